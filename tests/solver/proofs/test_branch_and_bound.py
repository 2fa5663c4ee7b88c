"""Branch and bound against brute force, fine grids, CVXPY and published optima."""

import numpy as np
import pytest
from cases import KINDS, matrix
from constrained import best_value, random_limits
from scipy import sparse

import uqplib as uqp
from uqplib._certificates.tree import box_bounds
from uqplib._core import runtime
from uqplib._core.arcs import Arcs
from uqplib._core.problem import Problem
from uqplib._search import Search
from uqplib._solver.proofs import branch_and_bound, sphere_decoding
from uqplib._solver.proofs.box_interior import interior_boxes
from uqplib._solver.proofs.box_relaxation import Hulls, multipliers


def tree_alone(R, **question):
    """The tree, with no code or bound from any other method."""
    search = Search(Problem(R, **question))
    branch_and_bound._Tree(search).grow(np.inf)
    return search.solution()


@pytest.mark.parametrize(("m", "n"), [(2, 12), (3, 7), (4, 6), (8, 5), (40, 3)])
def test_alphabets_agree_with_brute_force(m, n):
    for seed in range(21):
        R, sign = matrix(KINDS[seed % len(KINDS)], n, seed), (-1) ** seed
        limits = random_limits(np.random.default_rng(seed), n, m) if seed % 3 == 0 else None
        sol = tree_alone(R, alphabet=m, phase_bounds=limits, minimize=sign < 0)
        best = best_value(sign * R, m, limits)
        assert sol.optimal and sign * uqp.verify(R, sol) >= best
        assert sign * sol.value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("n", "points"), [(2, 300), (3, 40), (4, 16), (5, 9)])
def test_arcs_agree_with_a_fine_grid(n, points):
    for seed in range(50):
        R, sign = matrix(KINDS[seed % len(KINDS)], n, seed), (-1) ** seed
        limits = random_limits(np.random.default_rng([n, seed]), n)
        sol = uqp.solve(R, phase_bounds=limits, minimize=sign < 0, prove=True)
        grid = best_value(sign * R, None, limits, points)
        assert sol.optimal and sign * uqp.verify(R, sol) >= grid
        coarseness = 2 * abs(R).sum() * (np.pi / (points - 1)) ** 2
        assert grid - 1e-6 * abs(grid) <= sign * sol.value <= grid + coarseness


@pytest.mark.parametrize("half", [0, 1e-12, 1e-7, 1e-4])
def test_very_short_arcs_are_proven(half):
    R, centre = matrix("indefinite", 10, 0), np.arange(10.0)
    sol = uqp.solve(R, phase_bounds=(centre - half, centre + half))
    assert sol.optimal and uqp.verify(R, sol) >= best_value(
        R, None, (centre - half, centre + half), 2
    )


def test_phase_one_clutter_is_proven_by_the_tree(shared_data):
    R = np.linalg.inv(uqp.load_matrix(shared_data / "measured" / "phase_one.mat", "R_KA"))
    R = (R + R.conj().T) / 2
    sol = tree_alone(R)
    assert sol.optimal and uqp.verify(R, sol) == pytest.approx(1697622.08, rel=2e-6)


def test_both_box_solvers_reach_the_relaxation_of_cvxpy():
    cp = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(0)
    C, centre = Problem(matrix("indefinite", 7, 0)).C, rng.uniform(-3, 3, 7)
    half = np.array([0, 0.3, 0.8, 1.2, 2, 2.8, np.pi])
    X = cp.Variable((7, 7), hermitian=True)
    inward = cp.real(cp.multiply(np.exp(1j * (centre[0] - centre)), X[:, 0]))
    constraints = [X >> 0, cp.diag(X) == 1, inward[1:] >= np.cos(half[1:])]
    expected = cp.Problem(cp.Maximize(cp.real(cp.trace(C @ X))), constraints).solve("CLARABEL")

    box = Arcs((centre - half)[None], (centre + half)[None])
    hulls, V = Hulls(box), rng.standard_normal((7, 4, 2)).view(complex)
    V, _ = hulls.ascend(C, abs(C).sum(1), V, V, range(1500))
    interior = interior_boxes(C, box, lambda value, bound: bound - value < 1e-7)
    for found in (multipliers(C, hulls, V), interior):
        assert box_bounds(C, box, *found[-3:])[0][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_ill_conditioned_steering_is_tightly_bounded(seed):
    rng, k = np.random.default_rng(seed), np.arange(14)
    waves = np.exp(1j * np.outer(k, [0.3, 1.5, -1.4]) + 0.05j * rng.standard_normal((14, 3)))
    R = np.linalg.inv(1e4 * waves @ waves.conj().T + np.eye(14))
    R = (R + R.conj().T) / 2
    sol = uqp.solve(R, minimize=True, phase_bounds=(0.1 * k, 0.5 * k))
    assert uqp.verify(R, sol) > 0.9 * sol.value


@pytest.mark.parametrize("options", [{"alphabet": 2}, {"alphabet": 4}, {"phase_bounds": (-1, 1)}])
def test_default_bound_knows_the_constraint_and_repeats(options):
    R = matrix("wishart", 70, 0)
    sol, again = uqp.solve(R, **options), uqp.solve(R, **options)
    plain = uqp.solve(R.real if options.get("alphabet") == 2 else R)
    assert sol.value < uqp.verify(R, sol) < 0.999 * plain.bound
    assert (sol.s == again.s).all() and sol.bound == again.bound


def test_arcs_bound_a_sparse_matrix_as_they_do_a_dense_one():
    R = sparse.csr_array(matrix("banded", 220, 0))
    sol = uqp.solve(R, phase_bounds=(-0.2, 0.2))
    assert uqp.verify(R, sol) == pytest.approx(uqp.verify(R.toarray(), sol))
    assert sol.gap < 0.02 * uqp.solve(R).bound


def test_time_limit_leaves_a_valid_tree():
    R = matrix("wishart", 48, 0)
    sol = uqp.solve(R, phase_bounds=(-1, 1), prove=True, time_limit=0.5)
    assert sol.status is uqp.Status.TIME_LIMIT and uqp.verify(R, sol) == pytest.approx(sol.bound)
    assert (np.diff(sol.history["bound"]) <= 0).all()


@pytest.mark.parametrize(("calls", "method"), [(0, "SDR"), (16, "branch and bound")])
def test_ctrl_c_leaves_a_valid_tree(monkeypatch, calls, method):
    left = iter(range(calls))

    def interrupted(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return box_bounds(*arguments)

    monkeypatch.setattr(branch_and_bound, "box_bounds", interrupted)
    R = matrix("wishart", 40, 0)
    sol = uqp.solve(R, phase_bounds=(-1, 1), prove=True)
    assert sol.status is uqp.Status.INTERRUPTED and uqp.verify(R, sol) == pytest.approx(sol.bound)
    assert sol.method == method


def test_tree_stops_at_its_memory_budget(monkeypatch):
    monkeypatch.setattr(runtime, "memory_budget", lambda: 0)
    monkeypatch.setattr(sphere_decoding, "MAX_SIZE", 0)
    R = matrix("wishart", 48, 0)
    sol = uqp.solve(R, alphabet=4, prove=True)
    assert sol.status is uqp.Status.MEMORY_LIMIT and uqp.verify(R, sol) == pytest.approx(sol.bound)
