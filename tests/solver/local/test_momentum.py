"""The step on the weights of the relaxation's factor."""

import numpy as np
import pytest

from uqplib._core.problem import Problem
from uqplib._solver.local.momentum import Slope, rebalance, row_products, unit_rows
from uqplib.experiments import random_matrix


def duality_gap(problem, bursts, balanced):
    """Climb, and return the relative gap that an eigenvalue proves."""
    C, n = problem.C, problem.n
    slope, move = Slope(C, problem.row_sums), 0.0
    V = unit_rows(np.random.default_rng(0).standard_normal((n, 24)).view(complex))
    for k in range(bursts):
        V, move, G = slope.spheres(V, move, range(12 * k, 12 * k + 12))
        y = row_products(G, V)[:, 0]
        if balanced:
            V, move = rebalance(V, move, y[:, None] * V - G, abs(y) + slope.load[:, 0])
    return -n * np.linalg.eigvalsh(np.diag(y) - C)[0] / y.sum()


def test_rebalancing_settles_the_small_weights():
    problems = [Problem(random_matrix(256, rng=seed)) for seed in range(6)]
    balanced, plain = (max(duality_gap(p, 7, choice) for p in problems) for choice in (True, False))
    assert balanced < plain / 10


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_rebalancing_is_stable_on_a_flat_optimum_with_steep_sides(rank):
    X = np.exp(2j * np.pi * np.random.default_rng(rank).random((300, rank)))
    assert duality_gap(Problem(X @ X.conj().T, minimize=True), 30, balanced=True) < 1e-7
