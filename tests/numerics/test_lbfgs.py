"""L-BFGS, against linear solves and Rosenbrock's valley."""

import itertools

import numpy as np
import pytest
from scipy import optimize

from uqplib._numerics import lbfgs


def path(function, x, steps):
    return list(itertools.islice(lbfgs.iterates(function, x, memory=6), steps))


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-2), (np.float64, 1e-6)])
def test_a_quadratic_is_solved_in_the_precision_of_the_start(dtype, error):
    rng = np.random.default_rng(0)
    X, b = rng.standard_normal((30, 60)).astype(dtype), rng.standard_normal(30).astype(dtype)
    A = X @ X.T
    x, _ = path(lambda x: (x @ A @ x / 2 - b @ x, A @ x - b), 0 * b, 80)[-1]
    exact = np.linalg.solve(A, b)
    assert x.dtype == dtype and np.linalg.norm(x - exact) < error * np.linalg.norm(exact)


def test_it_follows_a_curved_valley_and_never_climbs():
    steps = path(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), np.array([-1.2, 1]), 80)
    assert np.allclose(steps[-1][0], 1)
    assert np.diff([value for _, (value, _) in steps]).max() < 1e-14


def test_it_leaves_a_hilltop_in_a_few_steps():
    x, _ = path(lambda x: (np.cos(x).sum(), -np.sin(x)), np.array([1e-4]), 12)[-1]
    assert np.cos(x) == pytest.approx(-1)


@pytest.mark.parametrize("gradient", [0.0, np.nan])
def test_it_ends_where_there_is_no_way_down(gradient):
    assert len(path(lambda x: (1.0, np.full(2, gradient)), np.ones(2), 5)) == 1
