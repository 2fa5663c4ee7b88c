"""Pruned enumeration, alone and in stacks, against brute force."""

import numpy as np
import pytest
from cases import KINDS, matrix
from constrained import best_value, random_limits

import uqplib as uqp
from uqplib._core.problem import Problem
from uqplib._solver.proofs.sphere_decoding import Decoder


@pytest.mark.parametrize(("m", "largest"), [(2, 13), (3, 8), (4, 7), (8, 5)])
def test_agrees_with_brute_force(m, largest):
    for seed in range(100):
        rng = np.random.default_rng([m, seed])
        n, sign = rng.integers(1, largest + 1), rng.choice([1, -1])
        R = matrix(KINDS[seed % len(KINDS)], n, seed)
        limits = random_limits(rng, n, m) if seed % 3 == 0 else None
        sol = uqp.solve(R, alphabet=m, phase_bounds=limits, minimize=sign < 0)
        best = best_value(sign * R, m, limits)
        assert sol.optimal and sign * uqp.verify(R, sol) >= best
        assert sign * sol.value == pytest.approx(best, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("m", [2, 3, 8])
@pytest.mark.parametrize("limited", [False, True])
def test_a_stack_agrees_with_brute_force(m, limited):
    Rs = np.array([matrix(KINDS[seed % len(KINDS)], 4, seed) for seed in range(28)] + [np.eye(4)])
    limits = random_limits(np.random.default_rng(m), 4, m) if limited else None
    for R, sol in zip(Rs, uqp.solve_many(Rs, alphabet=m, phase_bounds=limits), strict=True):
        assert sol.optimal and sol.value == pytest.approx(best_value(R, m, limits))
        assert uqp.verify(R, sol) == pytest.approx(sol.value)


def test_noiseless_detection_is_proven_at_value_zero():
    rng = np.random.default_rng(0)
    Q, s = rng.standard_normal((16, 32)).view(complex), 1j ** rng.integers(4, size=16)
    A = np.column_stack([-Q @ s, Q])
    sol = uqp.solve(A.conj().T @ A, alphabet=4, minimize=True)
    assert sol.optimal and (sol.s[1:] == s).all()


def test_only_the_problem_over_budget_is_given_up():
    problems = [Problem(R, alphabet=2) for R in (np.ones((16, 16)), -np.ones((16, 16)))]
    easy, tied = Decoder(np.array([p.C for p in problems]), problems[0].arcs).run(1000)
    assert tied is None  # all 6435 balanced codes are optimal
    assert 16 * 15 <= easy[0].bound(problems[0]) <= easy[1] < 16 * 15 + 1e-9


def test_estimate_is_near_the_count():
    problem = Problem(matrix("wishart", 32, 1), alphabet=4)
    decoder = Decoder(problem.C[None], problem.arcs)
    decoder.run(1e7)
    nodes = decoder.run(1e7)[0][0].nodes
    assert nodes > 5000 and 0.5 < decoder.estimate(np.random.default_rng(0)) / nodes < 2
    assert decoder.run(1e7, running=lambda: False) == [None]
