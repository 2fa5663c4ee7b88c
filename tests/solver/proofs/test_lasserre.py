"""The order-2 relaxation, against CVXPY, local search and a measured clutter matrix."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import io, sparse

import uqplib as uqp
from uqplib._core.problem import Problem
from uqplib._search import Search
from uqplib._solver.local import ascent
from uqplib._solver.proofs import lasserre
from uqplib._solver.proofs.lasserre_blocks import Blocks
from uqplib._solver.relaxation import relax


def random_matrix(n, seed):
    X = np.random.default_rng(seed).standard_normal((n, 2 * n)).view(complex)
    return X @ X.conj().T


def loose(n, count=1, **question):
    """Return matrices whose SDR leaves a gap of at least 0.3%."""
    matrices = (random_matrix(n, seed) for seed in range(1000))
    wanted = (R for R in matrices if uqp.solve(R, **question).gamma < 0.997)
    return list(itertools.islice(wanted, count))


def tightened(R, memory=2**30, **question):
    search = Search(Problem(R, **question))
    search.memory = memory
    with search.session():
        lasserre.tighten(search)
    sol = search.solution()
    assert uqp.verify(R, sol) == pytest.approx(sol.bound, rel=1e-11)
    return sol


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("n", [7, 14])
def test_it_proves_what_the_sdr_cannot(n, minimize):
    for R in loose(n, 3, minimize=minimize):
        sol = tightened(R, minimize=minimize)
        assert sol.optimal and sol.method == "order 2"
        rival = uqp.local_search(R, n_starts=300, minimize=minimize)
        assert sol.value == pytest.approx(rival.value, rel=1e-7)


def test_phase_one_clutter(shared_data):
    R = uqp.radar.snr_matrix(io.loadmat(shared_data / "measured/phase_one.mat")["R_KA"], 0.15)
    sol = uqp.solve(R, prove=True)
    assert not uqp.solve(R).optimal and sol.optimal
    assert uqp.verify(R, sol) == pytest.approx(1_697_622.08, abs=0.01)  # from plain ADMM


def test_a_subset_reaches_the_optimum_that_cvxpy_finds():
    cp = pytest.importorskip("cvxpy")
    n, k, (R,) = 8, 2, loose(8)
    search = Search(Problem(R))
    V = relax(search)
    stage, sdr = lasserre.Stage(search, V, k, pinned=False), search.bound
    stage.run(0, patience=10)

    # The textbook form: entries with the same difference of exponents are equal.
    unit = np.eye(n, dtype=int)
    exponents = [unit[i] + unit[j] for j in range(k) for i in range(j, n)]
    M, first, ties = cp.Variable((len(exponents),) * 2, hermitian=True), {}, []
    for (a, p), (b, q) in itertools.product(enumerate(exponents), repeat=2):
        if (place := first.setdefault(tuple(p - q), (a, b))) != (a, b):
            ties.append(M[a, b] == M[place])
    C = search.problem.C[np.ix_(stage.order, stage.order)]
    objective = cp.Maximize(cp.real(cp.trace(C @ M[:n, :n])))
    expected = cp.Problem(objective, [M >> 0, M[0, 0] == 1, *ties]).solve("SCS", eps=1e-7)
    assert expected < sdr * 0.999
    assert expected * (1 - 1e-6) <= search.bound <= expected * (1 + 1e-4)


@pytest.mark.parametrize(("k", "pinned"), [(2, False), (6, False), (6, True)])
def test_the_projection_is_orthogonal_and_meets_its_constraints(k, pinned):
    rng, n = np.random.default_rng(0), 6
    blocks = Blocks(np.zeros((n, n), complex), k, pinned, rng)
    blocks.set_precision(np.complex128)
    G = [W @ W.conj().transpose(0, 2, 1) for W in blocks.slices(blocks.noise(3))]
    P = blocks.project([stack.copy() for stack in G])
    assert abs(sum(np.vdot(p, g - p) for p, g in zip(P, G, strict=True))) < 1e-14
    assert abs(P[0].sum(0) + np.pad(P[1].sum(0), (0, n - k))).max() < 1e-14
    assert (abs(blocks.apply(P, blocks.slices(blocks.ones[:, None]))).max() < 1e-14) == pinned


def test_rounding_in_the_blocks_does_not_move_the_null_vector_of_a_certificate():
    rng, n = np.random.default_rng(0), 6
    blocks = Blocks(np.zeros((n, n), complex), n, True, rng)
    blocks.set_precision(np.complex128)
    errors = [rng.standard_normal((*A.shape, 2)) @ [1, 1j] for A in blocks.A]
    checked = [(A + A.conj().transpose(0, 2, 1)) / 2 for A in blocks.exact(errors)]
    assert abs(blocks.apply(checked, blocks.slices(blocks.ones[:, None]))).max() < 1e-14


def test_a_code_that_is_only_a_local_maximum_is_replaced():
    (R,), rng = loose(20), np.random.default_rng(0)
    problem, best = Problem(R), uqp.local_search(R).value
    codes = (ascent.polish(problem, np.exp(7j * rng.random(20))) for _ in range(200))
    search = Search(problem)
    search.offer_code(next(s for s in codes if np.vdot(s, R @ s).real < 0.999 * best))
    lasserre.tighten(search, search.s[:, None])
    assert search.proven and search.solution().value == pytest.approx(best)


def test_tied_optima():
    # Two separate blocks: the phase between them is free.
    (R,) = loose(6)
    both, optimum = sparse.block_diag([R, R]), 2 * tightened(R).value
    assert tightened(both).bound == pytest.approx(optimum, rel=2e-5)  # branching does the rest
    sol = uqp.solve(both, prove=True)
    assert sol.optimal and sol.value == pytest.approx(optimum)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_scale_and_loading_change_nothing(scale):
    (R,) = loose(10)
    sol = tightened(scale * (R + 1e3 * np.eye(10)))
    assert sol.optimal and sol.value / scale == pytest.approx(tightened(R).value + 1e4)


def test_it_is_repeatable_and_ends_when_the_tolerance_is_out_of_reach():
    (R,) = loose(7)
    first, second = tightened(R, tol=0), tightened(R, tol=0)
    assert first.bound == second.bound and first.gap < 1e-8 * first.value


def test_a_stage_whose_certificates_keep_failing_gives_up(monkeypatch):
    (R,), tries = loose(7), []
    monkeypatch.setattr(lasserre.Stage, "certify", lambda stage, blocks: tries.append(blocks))
    assert not tightened(R).optimal and 0 < len(tries) < lasserre.MAX_ROUNDS / 2


def test_it_keeps_to_its_memory_by_using_fewer_pivots():
    (R,), memory = loose(48), lasserre._bytes(48, 8)
    tracemalloc.start()
    sol = tightened(R, memory=memory)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory and len(sol.certificate.blocks) == 8
    assert sol.gap < uqp.solve(R).gap / 2
    assert tightened(R, memory=1000).status is uqp.Status.MEMORY_LIMIT


def test_ctrl_c_keeps_the_best_certificate(monkeypatch):
    # The widest gap of several, which no subset of the products closes.
    R, advance = min(loose(48, 10), key=lambda R: uqp.solve(R).gamma), Blocks.advance

    def interrupted(blocks, *arguments):
        if blocks.pinned:
            raise KeyboardInterrupt
        return advance(blocks, *arguments)

    monkeypatch.setattr(Blocks, "advance", interrupted)
    sol = tightened(R)
    assert sol.status is uqp.Status.INTERRUPTED and sol.method == "order 2"
    assert (np.diff(sol.history["bound"]) <= 0).all()


def test_it_stops_in_time_to_certify():
    # A clock that ticks at each look, so that the test does not depend on the machine.
    class Ticking(Search):
        left = 350.0

        @property
        def remaining(self):
            self.left -= 1
            return self.left

    (R,) = loose(48)
    search = Ticking(Problem(R))
    V = relax(Search(Problem(R)))
    search.offer_code(uqp.solve(R).s)
    lasserre.tighten(search, V)
    assert search.left > -10 and search.status is uqp.Status.TIME_LIMIT
    assert uqp.verify(R, search.solution()) < uqp.solve(R).bound
