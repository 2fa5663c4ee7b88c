"""The relaxation with Gaussian rounding."""

import numpy as np
import pytest

import uqplib as uqp
from uqplib.experiments import random_matrix

HARD = random_matrix(8, 8, 1)


def test_bound_and_draws_match_a_convex_solver():
    cp = pytest.importorskip("cvxpy")
    S = cp.Variable((8, 8), hermitian=True)
    objective = cp.Maximize(cp.real(cp.trace(HARD @ S)))
    optimum = cp.Problem(objective, [S >> 0, cp.diag(S) == 1]).solve()
    values, vectors = np.linalg.eigh(S.value)
    noise = np.random.default_rng(0).standard_normal((8, 40_000)).view(complex)
    codes = np.exp(1j * np.angle(vectors * np.sqrt(values.clip(0)) @ noise))
    expected = (codes.conj() * (HARD @ codes)).real.sum(axis=0)

    sol = uqp.sdr(HARD, draws=20_000)
    assert sol.bound == pytest.approx(optimum, rel=1e-4)
    assert len(sol.history["value"]) == 20_000
    assert sol.history["value"].mean() == pytest.approx(expected.mean(), abs=expected.std() / 20)
    assert sol.value == pytest.approx(sol.history["value"].max()) == sol.history["best"][-1]


def test_one_draw_is_not_polished():
    values = [uqp.sdr(HARD, draws=1, rng=seed).value for seed in range(5)]
    assert np.ptp(values) > 0.1


def test_a_quarter_of_pi_needs_a_semidefinite_matrix():
    R = random_matrix(32, 32, 0)
    sol = uqp.sdr(R)
    assert sol.history["value"].mean() > np.pi / 4 * sol.bound
    shifted = uqp.sdr(R - 0.9 * sol.value / 32 * np.eye(32))
    assert shifted.history["value"].mean() < np.pi / 4 * shifted.value


def test_gamma_sdr_follows_the_papers_formula():
    merit = uqp.merit(HARD, record_every=1000)
    sol = uqp.sdr(HARD, bound_from=merit)
    assert sol.gamma == pytest.approx(merit.gamma * sol.value / merit.value)
    assert uqp.verify(HARD, sol) == pytest.approx(merit.bound)


def test_a_bound_for_another_question_is_refused():
    with pytest.raises(ValueError, match="another question"):
        uqp.sdr(HARD, bound_from=uqp.power_method(HARD, minimize=True))
    with pytest.raises(ValueError, match="different matrix"):
        uqp.sdr(HARD, bound_from=uqp.power_method(2 * HARD))
