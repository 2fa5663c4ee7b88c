"""The power iteration and RUQP, and what the paper's three methods have in common."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import uqplib as uqp
from uqplib import theory
from uqplib.experiments import random_matrix

quick = settings(max_examples=30, deadline=None, derandomize=True)
sizes, seeds = st.integers(2, 10), st.integers(0, 10**6)


def test_it_is_the_printed_iteration():
    R, s = random_matrix(6, 6, 1), np.exp(1j * np.arange(6.0))
    history = uqp.ruqp(R, start=s, max_iter=5).history
    assert len(history["value"]) == 6
    for value, relaxed, step in zip(*history.values(), strict=True):
        new = np.exp(1j * np.angle(R @ s))
        assert value == pytest.approx(np.vdot(s, R @ s).real)
        assert relaxed == pytest.approx(np.vdot(new, R @ s).real)
        assert step == pytest.approx(np.linalg.norm(new - s))
        s = new


@quick
@given(sizes, seeds, st.booleans())
def test_it_climbs_to_a_hyper_point(n, seed, minimize):
    R = random_matrix(n, n, seed) - random_matrix(n, n, seed + 1)
    sol, sign = uqp.power_method(R, minimize=minimize, rng=seed), -1 if minimize else 1
    assert (sign * np.diff(sol.history["value"]) > -1e-10).all()
    assert theory.is_hyper_point(theory.diagonal_loading(sign * R), sol.s)
    assert sol.gap == pytest.approx(n**2 * theory.least_alpha0(sign * R, sol.s), abs=1e-6)


@quick
@given(sizes, seeds)
def test_ruqp_merges_its_codes_as_fast_as_the_paper_says(n, seed):
    R = random_matrix(n, 2 * n, seed)
    history = uqp.ruqp(R, rng=seed).history
    gain = np.diff(history["relaxed_value"])
    assert (history["step"][:-1] ** 2 <= 2 * gain / np.linalg.eigvalsh(R)[0] + 1e-9).all()
    assert history["step"][-1] < 1e-9


def test_ruqp_can_stay_apart_on_an_indefinite_matrix():
    history = uqp.ruqp(-random_matrix(6, 6, 0)).history
    assert history["step"][-1] > 1
    assert history["relaxed_value"][-1] > 0 > history["value"][-1]


def test_it_never_leaves_a_local_maximum():
    R = random_matrix(40, 40, 0)
    ends = [uqp.power_method(R, rng=seed) for seed in range(12)]
    poor = min(ends, key=lambda sol: sol.value)
    assert poor.value < 0.999 * max(sol.value for sol in ends)
    np.testing.assert_allclose(uqp.ruqp(R, start=poor.s).s, poor.s, atol=1e-7)


def test_a_zero_product_keeps_its_phase():
    R, start = np.diag([0.0, 1, 1]), np.array([1j, 1, -1])
    np.testing.assert_allclose(uqp.ruqp(R, start=start).s, start / 1j)


def test_loading_slows_it():
    R = random_matrix(8, 8, 2)
    steps = [len(uqp.power_method(R, loading=x).history["step"]) for x in (None, 500)]
    assert 5 * steps[0] < steps[1]


@pytest.mark.parametrize("method", [uqp.power_method, uqp.merit, uqp.sdr])
class TestEveryMethod:
    def test_rank_one_has_a_closed_form(self, method):
        x = np.array([1, 2j, -3, 1 + 1j])
        R = np.outer(x, x.conj())
        for sol, sign in (method(R), 1), (method(-R, minimize=True), -1):
            assert sol.optimal and sol.s[0] == 1
            assert sol.value == pytest.approx(sign * abs(x).sum() ** 2)
            assert uqp.verify(sign * R, sol) == pytest.approx(sol.bound)

    @pytest.mark.parametrize("R", [[[3.0]], np.zeros((3, 3)), np.diag([1.0, -2, 5])])
    def test_every_code_solves_a_diagonal_matrix(self, method, R):
        sol = method(R)
        assert sol.optimal and sol.value == pytest.approx(np.trace(R))
        assert uqp.verify(R, sol) == pytest.approx(np.trace(R), abs=1e-9)

    @pytest.mark.parametrize(("scale", "load"), [(1e-150, 0), (1e150, 0), (1, 1e6)])
    def test_scale_and_loading_change_nothing(self, method, scale, load):
        R = random_matrix(5, 2, 0)
        sol = method(scale * R + load * np.eye(5))
        assert sol.optimal
        np.testing.assert_allclose(sol.s, method(R).s, atol=1e-5)

    def test_other_forms_of_matrix(self, method):
        X = np.array([[1, 2], [0, 1j], [3, -1]])
        for R in uqp.Factor(X), sparse.csr_array(X @ X.conj().T):
            assert method(R).value == pytest.approx(method(X @ X.conj().T).value)

    def test_no_time_still_gives_a_bound(self, method):
        R = random_matrix(30, 30, 0)
        sol = method(R, time_limit=0)
        assert sol.status is uqp.Status.TIME_LIMIT
        assert uqp.verify(R, sol) >= uqp.solve(R).value

    def test_a_matrix_must_be_hermitian(self, method):
        with pytest.raises(ValueError, match="not Hermitian"):
            method([[1, 2], [3, 4]])
