import itertools
import tracemalloc

import numpy as np
import pytest
from cases import KINDS, matrix, noisy_grid, sdp_optimum, values
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import uqplib as uqp
from uqplib._core import runtime
from uqplib._solver.local.momentum import Objective

seeds = st.integers(0, 2**32)
METHODS = {
    "solve": uqp.solve,
    "solve_many": lambda R, **options: uqp.solve_many([R, R], **options)[1],
    "certify": lambda R, **options: uqp.certify(R, np.ones(len(R)), **options),
    "prove": lambda R, **options: uqp.solve(R, prove=True, **options),
    "local_search": uqp.local_search,
    "power_method": uqp.power_method,
    "merit": lambda R, **options: uqp.merit(R, max_iter=30, **options),
    "sdr": uqp.sdr,
}


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
class TestEveryMethod:
    def test_fields_mean_what_they_say(self, method, minimize):
        R = matrix("wishart", 7, 1)
        R.flags.writeable = False
        sol = method(R, minimize=minimize)
        assert sol.s[0] == 1 and abs(sol.s) == pytest.approx(1, abs=1e-14)
        assert sol.value == pytest.approx(values(R, sol.s), rel=1e-12)
        assert sol.gap == abs(sol.bound - sol.value)
        assert sol.optimal == (sol.status is uqp.Status.OPTIMAL)
        assert sol.optimal == (sol.gap <= 1e-6 * min(sol.value, abs(sol.value - R.trace().real)))
        assert (sol.bound <= sol.value) if minimize else (sol.bound >= sol.value)
        assert "\n" not in repr(sol) and "<table>" in sol._repr_html_()
        assert (1 - 2 * minimize) * (uqp.verify(R, sol) - sol.bound) <= 1e-9
        assert np.array_equal(method(R, minimize=minimize).s, sol.s)

    @pytest.mark.parametrize("R", [[[3.0]], np.zeros((4, 4)), np.diag([1.0, -2, 5])])
    def test_every_code_is_optimal_for_a_diagonal_matrix(self, method, minimize, R):
        sol = method(R, minimize=minimize)
        assert sol.optimal and sol.value == np.trace(R)
        assert uqp.verify(R, sol) == pytest.approx(np.trace(R), abs=1e-9)

    def test_bound_holds_on_a_fine_grid(self, method, minimize):
        R, phases = matrix("indefinite", 4, 3), np.exp(2j * np.pi * np.arange(40) / 40)
        found = values(R, np.array([(1, *s) for s in itertools.product(phases, repeat=3)]).T)
        sol = method(R, minimize=minimize)
        assert sol.bound <= found.min() if minimize else sol.bound >= found.max()


@given(st.sampled_from(KINDS), st.integers(2, 24), seeds, st.booleans(), st.integers(-30, 30))
def test_no_code_beats_the_bound(kind, n, seed, minimize, exponent):
    R = matrix(kind, n, seed) * 10.0**exponent
    sol, sign = uqp.solve(R, minimize=minimize), 1 - 2 * minimize
    assert uqp.verify(R, sol) == pytest.approx(sol.bound, rel=1e-9, abs=1e-9 * abs(R).max())
    # Rivals by coordinate ascent, from the answer's neighbourhood and from far away.
    spread = np.logspace(-6, 1, 40) * np.random.default_rng(seed).standard_normal((n, 40))
    S, C = sol.s[:, None] * np.exp(1j * spread), sign * (R - np.diag(R.diagonal()))
    for k in list(range(n)) * 15:
        S[k] = np.exp(1j * np.angle(C[k] @ S))
    assert (sign * values(R, S)).max() <= sign * sol.bound


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_bound_is_the_sdp_optimum(kind, minimize):
    R, sign = matrix(kind, 14, 5), 1 - 2 * minimize
    # The absolute term is CVXPY's own accuracy, where the optimum is near zero.
    expected = pytest.approx(sign * sdp_optimum(sign * R), rel=1e-6, abs=3e-7 * abs(R).max())
    assert uqp.solve(R, minimize=minimize).bound == expected
    assert uqp.solve_many([R], minimize=minimize)[0].bound == expected


@pytest.mark.parametrize("name", ["mcp100", "mcp250-1", "mcp500-1", "maxG11"])
def test_sdplib_to_its_published_digits(shared_data, name):
    known = dict(line.split(",") for line in (shared_data / "sdplib/known.csv").read_text().split())
    rows = np.loadtxt(shared_data / f"sdplib/{name}.dat-s", skiprows=4)
    _, _, i, j, entries = rows[rows[:, 0] == 0].T
    upper = sparse.coo_array((entries, (i.astype(int) - 1, j.astype(int) - 1)), (int(j.max()),) * 2)
    R = upper + sparse.triu(upper, 1).T
    sol = uqp.solve(R.toarray() if name == "mcp250-1" else R)
    assert uqp.verify(R, sol) == pytest.approx(float(known[name]), abs=1e-4)


def test_phase_one_clutter(shared_data):
    M = uqp.load_matrix(shared_data / "measured/phase_one.mat", "R_KA")
    sol = uqp.radar.design_code(M, 0.0)
    assert round(sol.value, 2) == 1_697_622.08 and 1_701_587.7 < sol.bound <= 1_701_587.76


@pytest.mark.parametrize("n", [5, 16, 40, 110])
@pytest.mark.parametrize("kind", [*KINDS, 1, 2, 3])
def test_scaling_and_loading_change_nothing(kind, n):
    radar = uqp.radar
    R = matrix(kind, n, n) if kind in KINDS else radar.snr_matrix(radar.clutter_model(kind, n), 0.1)
    sol = uqp.solve(R)
    for other in map(uqp.solve, (1e-14 * R, 1e14 * R, R + 1e6 * np.eye(n))):
        assert other.optimal == sol.optimal
        assert abs(other.s - sol.s).max() < 1e-5


def test_loading_cannot_fake_optimality():
    R = matrix("wishart", 32, 0)
    assert not uqp.solve(R + 1e18 * np.eye(32)).optimal


def test_any_array_like_gives_the_same_code():
    R = matrix("indefinite", 6, 0).astype(np.complex64)
    wide = np.repeat(R.astype(complex), 2, axis=1)
    for form in (R.tolist(), np.asfortranarray(R), wide[:, ::2], sparse.coo_matrix(R)):
        assert uqp.solve(form).s == pytest.approx(uqp.solve(R).s, abs=1e-9)
    assert np.array_equal(wide[:, ::2], R)


def test_certify_keeps_the_code_and_bounds_the_best():
    R = matrix("wishart", 20, 2)
    best, s = uqp.solve(R), np.exp(1j * np.arange(1, 21))
    sol = uqp.certify(R, s)
    assert np.array_equal(sol.s, s) and s.flags.writeable and not sol.optimal
    assert uqp.verify(R, sol) == pytest.approx(best.bound, rel=1e-6)
    assert uqp.certify(R, 1j * best.s, prove=True).optimal


def test_start_is_never_made_worse():
    R = matrix("indefinite", 60, 4)
    good = uqp.local_search(R, n_starts=500)
    assert uqp.solve(R, start=good.s, time_limit=0).value >= good.value - 1e-9


@pytest.mark.parametrize("limit", [0, 1e-3, 0.02])
def test_bound_is_valid_after_a_time_limit(limit):
    R = matrix("wishart", 150, 0)
    sol = uqp.solve(R, time_limit=limit, prove=True)
    assert sol.status is uqp.Status.TIME_LIMIT
    assert uqp.verify(R, sol) >= uqp.solve(R).value


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    def interrupted(self, V, before, steps, *deadline, climb=Objective.climb_factor):
        if steps.start > 20:
            raise KeyboardInterrupt
        return climb(self, V, before, steps, *deadline)

    R = matrix("wishart", 64, 0)
    best = uqp.solve(R).value
    monkeypatch.setattr(Objective, "climb_factor", interrupted)
    for sol in (uqp.solve(R), *uqp.solve_many([R, R])):
        assert sol.status is uqp.Status.INTERRUPTED and uqp.verify(R, sol) >= best
    assert uqp.solve(R).value == pytest.approx(best)


def peak_bytes(run):
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_sparse_synchronisation_is_proven_without_a_dense_matrix():
    R, phases = noisy_grid(70, 0.3, 1)
    sol, peak = peak_bytes(lambda: uqp.solve(R))
    assert sol.optimal and uqp.verify(R, sol) == pytest.approx(sol.value)
    assert abs(np.vdot(sol.s, np.exp(1j * phases))) > 0.9 * 4900
    assert peak < 2 * 4900**2


@pytest.mark.parametrize("minimize", [False, True])
def test_sparse_and_factored_agree_with_dense(minimize):
    X = np.random.default_rng(0).standard_normal((230, 8)).view(complex)
    grid = noisy_grid(15, 1.5, 0)[0]
    for form, R in ((uqp.Factor(X), X @ X.conj().T), (grid, grid.toarray())):
        sol, dense = uqp.solve(form, minimize=minimize), uqp.solve(R, minimize=minimize)
        assert sol.bound == pytest.approx(dense.bound, rel=1e-6, abs=1e-5)
        assert sol.value == pytest.approx(values(R, sol.s), abs=1e-8)
        assert uqp.verify(R, sol) == pytest.approx(uqp.verify(form, sol), abs=1e-5)


def test_long_rank_one_factor_meets_its_closed_form():
    x = np.random.default_rng(0).standard_normal(2 * 20_000).view(complex)
    sol, peak = peak_bytes(lambda: uqp.solve(uqp.Factor(x)))
    assert sol.optimal and sol.value == pytest.approx(abs(x).sum() ** 2) and peak < 1e8


def test_a_factorisation_that_will_not_fit_is_not_started(monkeypatch):
    monkeypatch.setattr(runtime, "memory_budget", lambda: 10**7)
    i, j = np.random.default_rng(0).integers(2500, size=(2, 10_000))
    upper = sparse.coo_array((np.ones(len(i)), (i, j)), shape=(2500, 2500))
    sol = uqp.solve(upper + upper.T, minimize=True, tol=0.1)
    assert sol.status is uqp.Status.MEMORY_LIMIT and sol.method == "row sums"


@pytest.mark.parametrize("minimize", [False, True])
def test_solve_many_agrees_with_a_loop(minimize):
    Rs = np.array([matrix(kind, 12, seed) * 100.0**seed for kind in KINDS for seed in range(6)])
    for R, sol in zip(Rs, uqp.solve_many(Rs, minimize=minimize), strict=True):
        alone = uqp.solve(R, minimize=minimize)
        assert uqp.verify(R, sol) == pytest.approx(alone.bound, rel=1e-6, abs=1e-9 * abs(R).max())
        assert sol.optimal == alone.optimal


def test_solve_many_passes_its_options_on():
    Rs = np.array([matrix("indefinite", 9, seed) for seed in range(8)])
    assert all(sol.optimal for sol in uqp.solve_many(Rs, prove=True))
    for options in ({"alphabet": 3}, {"phase_bounds": (0, 1), "prove": True}):
        for R, sol in zip(Rs[:3], uqp.solve_many(Rs[:3], **options), strict=True):
            assert uqp.verify(R, sol) == pytest.approx(uqp.solve(R, **options).value, rel=1e-5)
    assert uqp.solve_many([]) == []
    Rs[5, 0, 1] += 1
    with pytest.raises(ValueError, match=r"Rs\[5\] is not Hermitian"):
        uqp.solve_many(Rs)


def test_uncoupled_entries_are_one_and_leave_the_rest_alone():
    R = matrix("indefinite", 9, 0)
    padded = np.insert(np.insert(R, [0, 4], 0, axis=0), [0, 4], 0, axis=1)
    expected = np.insert(uqp.solve(R, prove=True).s, [0, 4], 1)
    assert np.allclose(uqp.solve(padded, prove=True).s, expected, atol=1e-6)
