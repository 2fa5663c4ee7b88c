"""Unconnected blocks: against enumeration, closed forms, and the blocks solved one by one."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from cases import matrix, values
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

import uqplib as uqp
from uqplib._certificates.blocks import BlockCertificate
from uqplib._run.cli import main
from uqplib._solver import blocks, strategy

seeds = st.integers(0, 2**32)
ARBITRARY = "relative phases are arbitrary"


def shuffled(parts, seed=0):
    """Return the block-diagonal matrix with its entries in a random order, and each one's block."""
    labels = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    order = np.random.default_rng(seed).permutation(len(labels))
    return linalg.block_diag(*parts)[np.ix_(order, order)], labels[order]


def together(labels):
    return labels[:, None] == labels


def honest(R, sol):
    rounding = (8 + len(R) ** 0.5) * (len(R) + 8) * 2.0**-52 * abs(R).sum()
    return not sol.optimal or sol.gap <= sol.tol * abs(sol.value) + rounding


@given(st.integers(1, 12), st.floats(0, 0.5), seeds)
def test_blocks_are_the_entries_that_paths_join(n, density, seed):
    upper = np.triu(np.random.default_rng(seed).random((n, n)) < density, 1)
    R = 1j * upper - 1j * upper.T + np.eye(n)
    joined = np.linalg.matrix_power(abs(R), n) > 0
    for sol in uqp.solve(R), uqp.solve_many([R, R])[1], uqp.certify(R, np.ones(n)):
        assert (sol.blocks is None) == joined.all() == (ARBITRARY not in repr(sol))
        assert joined.all() or np.array_equal(together(sol.blocks), joined)
        uqp.verify(R, sol)


@given(
    st.lists(st.integers(1, 3), min_size=2, max_size=3),
    st.sampled_from([2, 3]),
    st.booleans(),
    st.booleans(),
    seeds,
)
def test_an_alphabet_meets_enumeration(sizes, m, minimize, limited, seed):
    rng = np.random.default_rng(seed)
    parts = [matrix("indefinite", n, seed + n) * 10.0 ** rng.integers(-2, 3) for n in sizes]
    R, n = shuffled(parts, seed)[0], sum(sizes)
    top = rng.integers(m, size=n) if limited else np.full(n, m - 1)
    steps = np.array(list(itertools.product(*(range(k + 1) for k in top)))).T
    found = values(R, np.exp(2j * np.pi * steps / m))
    best = found.min() if minimize else found.max()
    limits = (0, 2 * np.pi * top / m) if limited else None
    sol = uqp.solve(R, alphabet=m, minimize=minimize, phase_bounds=limits, prove=True)
    assert sol.optimal and honest(R, sol) and sol.value == pytest.approx(best)
    assert (1 - 2 * minimize) * (uqp.verify(R, sol) - best) >= 0


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, uqp.Factor])
def test_every_form_matches_its_blocks(form, minimize):
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((n, 4)).view(complex) for n in (205, 1, 7, 7, 20)]
    X = linalg.block_diag(*factors)
    R = X @ X.conj().T
    given_as = form(X if form is uqp.Factor else R)
    sol = uqp.solve(given_as, minimize=minimize)
    alone = [uqp.solve(Y @ Y.conj().T, minimize=minimize) for Y in factors]
    assert sol.value == pytest.approx(sum(part.value for part in alone), rel=1e-6, abs=1e-5)
    assert np.bincount(sol.blocks).tolist() == [205, 1, 7, 7, 20] and honest(R, sol)
    assert (sol.s[[0, 205, 206, 213, 220]] == 1).all()
    assert minimize or sol.certificate.kind == "dual"
    for other in R, sparse.csr_array(R), uqp.Factor(X):
        assert uqp.verify(other, sol) == pytest.approx(sum(p.bound for p in alone), 1e-5, 1e-5)


def test_a_faint_block_is_solved_as_well_as_a_strong_one():
    x = np.exp(1j * np.arange(20) ** 2)
    A = np.outer(x, x.conj())
    sol = uqp.solve(linalg.block_diag(A, 1e-30 * A.conj()))
    assert sol.optimal and np.allclose(sol.s, np.r_[x, x.conj()], atol=1e-6)


@pytest.mark.parametrize("prove", [False, True])
def test_values_that_cancel_are_proven_more_closely(prove):
    A, B = matrix("wishart", 6, 1), matrix("indefinite", 5, 2)
    tops = [uqp.solve(part, prove=True, tol=1e-9).value for part in (A, B)]
    R = linalg.block_diag(A, B - (sum(tops) - 0.01) / 5 * np.eye(5))
    sol = uqp.solve(R, prove=prove, tol=1e-3)
    assert honest(R, sol) and uqp.verify(R, sol) >= 0.01 - 1e-7
    assert not prove or (sol.optimal and sol.value == pytest.approx(0.01, rel=1e-3))


def test_noiseless_blocks_are_all_proven():
    Xs = np.random.default_rng(0).standard_normal((25, 8, 4)).view(complex)
    nulls = np.exp(1j * np.arange(200).reshape(25, 8, 1) ** 2)
    Xs -= nulls * (nulls.conj() * Xs).mean(1, keepdims=True)
    R = linalg.block_diag(*(X @ X.conj().T for X in Xs), [[1]])
    sol = uqp.solve(R, minimize=True)
    assert sol.optimal and uqp.verify(R, sol) <= 1 <= sol.value + 1e-12 < 1 + 2e-6


def test_only_blocks_that_can_turn_are_called_arbitrary():
    R = linalg.block_diag(*(matrix("indefinite", 3, seed) for seed in range(3)))
    sol = uqp.solve(R, phase_bounds=(0.2, 1))
    assert sol.blocks is None and ARBITRARY not in repr(sol)
    with pytest.raises(ValueError, match="not arbitrary"):
        uqp.verify(R, replace(sol, blocks=np.arange(9) // 3))
    sol = uqp.solve(R, phase_bounds=(0.2, np.where(np.isin(range(9), [1, 8]), 1, 7)))
    assert sol.blocks.tolist() == [0, 0, 0, 1, 1, 1, 0, 0, 0]
    uqp.verify(R, replace(sol, s=sol.s * np.exp(2j * sol.blocks)))
    for wrong in np.arange(9) // 4, np.arange(3), "many":
        with pytest.raises(ValueError, match="blocks"):
            uqp.verify(R, replace(sol, blocks=wrong))


@pytest.mark.parametrize("alphabet", [None, 4])
def test_thousands_of_pairs_are_solved_in_stacks(alphabet, monkeypatch, tmp_path):
    monkeypatch.setattr(strategy, "run", None)
    z = np.random.default_rng(0).standard_normal(2400).view(complex)
    upper = sparse.coo_array((z, (np.arange(1200), np.arange(1200, 2400))), (2400, 2400))
    R = upper + upper.conj().T
    best = 2 * (np.maximum(abs(z.real), abs(z.imag)) if alphabet else abs(z)).sum()
    uqp.save(uqp.solve(R, alphabet=alphabet), tmp_path / "sol.npz")
    sol = uqp.load(tmp_path / "sol.npz")
    assert sol.optimal and sol.value == pytest.approx(best) and "1200 unconnected" in repr(sol)
    assert best <= uqp.verify(R, sol) < best * (1 + 1e-6)


HARD = shuffled([matrix("wishart", n, n) for n in (60, 70, 80)])[0]


@pytest.mark.parametrize("limit", [0, 0.01, 0.3])
def test_a_time_limit_leaves_a_valid_answer(limit, capsys):
    best = uqp.solve(HARD)
    sol = uqp.solve(HARD, prove=True, time_limit=limit, start=best.s, progress=True)
    assert sol.status is uqp.Status.TIME_LIMIT and sol.value >= best.value * (1 - 1e-12)
    assert uqp.verify(HARD, sol) >= best.value and "solve" in capsys.readouterr().err
    seconds, value, bound = sol.history.values()
    assert (np.diff(seconds) >= 0).all() and (np.diff(bound) <= 0).all()
    assert bound[-1] == sol.bound and value[-1] == pytest.approx(sol.value)


def test_blocks_that_a_time_limit_never_reaches_have_a_fair_code(monkeypatch):
    best = uqp.solve(HARD)
    monkeypatch.setattr(blocks.Apart, "_turns", lambda self, blocks: [])
    sol = uqp.solve(HARD, time_limit=600)
    assert 0.9 * best.value < sol.value < best.bound < uqp.verify(HARD, sol)


def test_ctrl_c_keeps_the_blocks_that_were_done(monkeypatch):
    def interrupted(search, prove, run=strategy.run):
        if search.problem.n == 70:
            raise KeyboardInterrupt
        run(search, prove)

    best, plain = uqp.solve(HARD), uqp.solve(HARD, time_limit=0)
    monkeypatch.setattr(strategy, "run", interrupted)
    sol = uqp.solve(HARD)
    assert sol.status is uqp.Status.INTERRUPTED
    assert plain.value < sol.value < best.value < uqp.verify(HARD, sol) < plain.bound


def test_the_history_follows_a_block_while_it_is_solved(monkeypatch):
    monkeypatch.setattr(blocks, "REPORT_EVERY", 0)
    history = uqp.solve(HARD).history
    assert len(set(history["value"])) >= 4 and len(set(history["bound"])) >= 4


def test_the_command_line_says_so(tmp_path, capsys):
    np.save(tmp_path / "R.npy", np.kron(np.eye(2), [[0, 1j], [-1j, 0]]))
    assert main(["solve", str(tmp_path / "R.npy")]) == 0 and ARBITRARY in capsys.readouterr().out
    assert main(["solve", str(tmp_path / "R.npy"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["blocks"] == [0, 0, 1, 1]


SMALL = shuffled([matrix("indefinite", n, n) for n in (3, 4, 1)])[0]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, uqp.Factor])
def test_a_certificate_pays_for_the_terms_between_its_blocks(form):
    X = np.kron(np.eye(2), np.ones((120, 1)))
    X = np.c_[X, np.full(240, 0.1)]
    R = form(X if form is uqp.Factor else X @ X.T)
    part, sol = uqp.solve(np.full((120, 120), 1.01)).certificate, uqp.solve(R)
    halves = BlockCertificate.of(np.arange(240) // 120, [part, part])
    assert uqp.verify(R, replace(sol, certificate=halves)) >= 2 * 120**2 + 24**2


@given(st.data())
def test_a_damaged_certificate_is_refused_or_still_true(data):
    sol = uqp.solve(SMALL, alphabet=4)
    proof, text = sol.certificate, sol.certificate.layout
    k = data.draw(st.integers(0, len(text) - 1))
    junk = st.sampled_from([None, "", "[[]]", "[" * 10**4, 3, 2.5, np.zeros((2, 2)), [None] * 8])
    floats = st.tuples(st.integers(0, len(proof.numbers) - 1), st.floats())
    changes = {
        "labels": st.lists(st.integers(-3, 3), min_size=8, max_size=8).map(np.array),
        "layout": st.sampled_from([*'019-.fic"[]', "", "99999999999"]).map(
            lambda new: text[:k] + new + text[k + 1 :]
        ),
        "numbers": floats.map(
            lambda pair: np.where(np.arange(len(proof.numbers)) == pair[0], pair[1], proof.numbers)
        ),
    }
    name = data.draw(st.sampled_from(list(changes)))
    damaged = replace(proof, **{name: data.draw(changes[name] | junk)})
    try:
        bound = uqp.verify(SMALL, replace(sol, certificate=damaged))
    except ValueError:
        return
    assert bound >= sol.value
