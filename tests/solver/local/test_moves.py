"""The moves among an alphabet's codes, against evaluating each code afresh."""

import numpy as np
import pytest
from cases import matrix, values
from constrained import random_limits
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import uqplib as uqp
from uqplib._core.problem import Problem
from uqplib._solver.local.moves import Turns, best_rounding


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 8]), st.integers(0, 2), st.booleans())
def test_no_global_phase_rounds_better(seed, m, form, minimize):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((210, 6)).view(complex)
    R, z = X @ X.conj().T, np.exp(2j * np.pi * rng.random(210))
    problem = Problem([R, sparse.csr_array(R), uqp.Factor(X)][form], alphabet=m, minimize=minimize)
    steps = np.angle(z) * m / (2 * np.pi)
    roundings = np.exp(2j * np.pi * np.floor(steps[:, None] - steps + 1e-9) / m)
    best = (problem.sign * values(R, roundings)).max()
    s = problem.feasible(best_rounding(problem, z))
    assert problem.sign * values(R, s) == pytest.approx(best)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([2, 3, 4, 16]), st.booleans())
def test_any_turn_stays_allowed_and_reaches_the_value_foretold(seed, m, limited):
    rng = np.random.default_rng(seed)
    limits = random_limits(rng, 6, m) if limited else None
    problem = Problem(matrix("indefinite", 6, seed), alphabet=m, phase_bounds=limits)
    walk = Turns(problem, problem.project(rng.standard_normal((6, 6)).view(complex)))
    for k in rng.integers(6, size=(20, 3)):
        foretold, before = walk.neighbours()[range(3), k], walk.S.copy()
        walk.move(k)
        moved = (abs(walk.S - before) > 1e-9).sum(1)
        assert (moved == np.isfinite(foretold)).all()
        reached = np.array([problem.value(problem.feasible(s)) for s in walk.S])
        assert np.allclose(walk.values, reached) and np.allclose(
            reached[moved > 0], foretold[moved > 0]
        )
