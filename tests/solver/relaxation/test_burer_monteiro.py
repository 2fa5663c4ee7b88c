"""The step on the weights of the relaxation's factor."""

from itertools import islice

import numpy as np
import pytest

from uqplib._core.problem import Problem
from uqplib._solver.local.momentum import Objective
from uqplib._solver.relaxation.burer_monteiro import Point, iterates
from uqplib.experiments import random_matrix


def duality_gap(problem, looks):
    """Climb, and return the relative gap that an eigenvalue proves."""
    objective, rng = Objective(problem.C, problem.row_sums), np.random.default_rng(0)
    *_, point = islice(iterates(objective, 12, rng, np.inf, lambda V: False), looks)
    return -problem.n * np.linalg.eigvalsh(np.diag(point.y) - problem.C)[0] / point.value


def test_rebalancing_settles_the_small_weights(monkeypatch):
    problems = [Problem(random_matrix(256, rng=seed)) for seed in range(6)]
    balanced = max(duality_gap(problem, 7) for problem in problems)
    monkeypatch.setattr(Point, "rebalancing", lambda point, load: np.eye(point.V.shape[1]))
    assert balanced < max(duality_gap(problem, 7) for problem in problems) / 10


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_rebalancing_is_stable_on_a_flat_optimum_with_steep_sides(rank):
    X = np.exp(2j * np.pi * np.random.default_rng(rank).random((300, rank)))
    assert duality_gap(Problem(X @ X.conj().T, minimize=True), 20) < 1e-7
