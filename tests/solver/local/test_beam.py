"""Beam search, against enumeration and dynamic programming."""

import numpy as np
import pytest
from cases import matrix, values
from constrained import all_codes, random_limits
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import uqplib as uqp
from uqplib import radar
from uqplib._core.arcs import Arcs
from uqplib._solver.local import beam


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 8), st.booleans())
def test_a_beam_that_drops_nothing_finds_the_best_binary_code(seed, n, limited):
    Z = matrix("wishart", n, seed) + np.eye(n)
    limits = random_limits(np.random.default_rng(seed), n, 2) if limited else None
    s = beam.beam_search(beam.cholesky_rows(Z), Arcs.of(n, 2, limits), 2**n, lambda: True)
    assert values(Z, s) == pytest.approx(values(Z, all_codes(n, 2, limits)).min(), rel=1e-5)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([3, 4, 8, 256]))
def test_a_planted_code_is_found_within_any_arcs_that_hold_it(seed, m):
    rng = np.random.default_rng(seed)
    phases = 2 * np.pi * rng.integers(m, size=12) / m
    below, above = rng.choice([0, 0.9, 3], (2, 12))
    planted, arcs = np.exp(1j * phases), Arcs.of(12, m, (phases - below, phases + above))
    arcs.low[-1] = arcs.high[-1] = round(phases[-1] / arcs.step)
    Z = 12.000001 * np.eye(12) - np.outer(planted, planted.conj())
    assert np.allclose(beam.beam_search(beam.cholesky_rows(Z), arcs, 2, lambda: True), planted)


def test_a_band_has_the_same_factor_in_either_form():
    Z = matrix("banded", 9, 0) + 20 * np.eye(9)
    U = linalg.cholesky(Z)
    for k, row in enumerate(beam.cholesky_rows(sparse.csr_array(Z))):
        assert np.allclose(row[: 9 - k], U[k, k : k + 3])


def test_the_greedy_order_takes_the_best_predicted_entry_next():
    Z = matrix("wishart", 7, 0)
    order = beam.greedy_order(Z)
    for k in range(1, 7):  # the entries from k on are chosen; the diagonal gives the precisions
        variances = np.linalg.inv(Z[np.ix_(order[:k], order[:k])]).diagonal().real
        assert variances.argmin() == k - 1


def viterbi(R, m):
    """The optimum for a matrix with two diagonals on either side."""
    roots = np.exp(2j * np.pi * np.arange(m) / m)
    pairs = np.outer(roots.conj(), roots)
    best = 2 * (R[0, 1] * pairs).real
    for k in range(2, R.shape[0]):
        best = (best[:, :, None] + 2 * (R[k - 2, k] * pairs).real[:, None]).max(0)
        best += 2 * (R[k - 1, k] * pairs).real
    return best.max() + R.diagonal().sum().real


@pytest.mark.parametrize(("n", "m", "form"), [(150, 4, np.array), (500, 5, sparse.csr_array)])
def test_a_slow_drift_along_a_shuffled_band_reaches_the_optimum(n, m, form):
    R = linalg.toeplitz(np.r_[0, np.exp(0.55j), 0.7 * np.exp(1.1j), np.zeros(n - 3)])
    order = np.random.default_rng(0).permutation(n)
    assert uqp.solve(form(R[order][:, order]), alphabet=m).value == pytest.approx(viterbi(R, m))


@pytest.mark.parametrize(("m", "doppler"), [(3, 0.07), (4, 0.21), (8, 0.33)])
def test_no_rounded_ramp_beats_a_radar_code(m, doppler):
    R = radar.snr_matrix(radar.clutter_model(2, 160), doppler)
    ramps = np.exp(2j * np.pi * np.round(m * np.outer(range(160), np.linspace(0, 1, 2001))) / m)
    assert uqp.solve(R, alphabet=m).value >= values(R, ramps).max() - 1e-9


def test_a_notch_is_as_deep_as_that_of_a_sigma_delta_modulator():
    n, lags = 200, np.subtract.outer(np.arange(200), np.arange(200))
    R = 0.1 * np.sinc(0.1 * lags) * np.exp(2j * np.pi * 0.13 * lags)
    s, error = np.zeros(n, complex), 0j
    for k in range(n):  # first order, with its zero in the middle of the notch
        error *= np.exp(2j * np.pi * 0.13)
        s[k] = 1j ** round(np.angle(-error) * 2 / np.pi)
        error += s[k]
    assert uqp.solve(R, minimize=True, alphabet=4).value <= values(R, s)
