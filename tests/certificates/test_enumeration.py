"""Enumeration certificates: the check finds whatever a forger leaves out."""

from dataclasses import replace

import numpy as np
import pytest
from cases import matrix
from constrained import best_value, random_limits
from hypothesis import given
from hypothesis import strategies as st

import uqplib as uqp
from uqplib._certificates.enumeration import EnumerationCertificate
from uqplib._core.problem import Problem

R = matrix("wishart", 14, 0)


@pytest.fixture(scope="module")
def proof():
    sol = uqp.solve(R, alphabet=4)
    assert sol.optimal and sol.method == "enumeration"
    return sol


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 4, 8]), st.booleans())
def test_any_multipliers_order_and_low_cutoff_give_the_optimum(seed, m, limited):
    rng, A = np.random.default_rng(seed), matrix("indefinite", 5, seed)
    limits = random_limits(rng, 5, m) if limited else None
    problem = Problem(A, alphabet=m, phase_bounds=limits)
    y = problem.row_sums + rng.uniform(0.01, 3, 5)
    certificate = EnumerationCertificate(y, rng.permutation(5), -30.0, 10**5)
    bound = problem.outer_bound(certificate.bound(problem))
    assert 0 <= bound - best_value(A, m, limits) < 1e-10


def test_a_worse_code_cannot_be_passed_off_as_optimal(proof):
    s = proof.s * np.r_[np.ones(13), 1j]
    worse = uqp.certify(R, s, alphabet=4)
    assert not worse.optimal and worse.bound == pytest.approx(proof.value)
    certificate = replace(proof.certificate, cutoff=Problem(R).value(s), nodes=10**6)
    forged = replace(worse, certificate=certificate, bound=worse.value, gap=0.0, gamma=1.0)
    with pytest.raises(ValueError, match="proves a bound"):
        uqp.verify(R, forged)


@pytest.mark.parametrize(
    ("changes", "match"),
    [
        ({"y": np.zeros(14)}, "positive definite"),
        ({"y": np.full(14, np.nan)}, "finite"),
        ({"y": np.full(14, 20 + 0j)}, "finite real"),
        ({"y": np.full(13, 20.0)}, "finite real"),
        ({"y": np.full(14, 1e300)}, "too large"),
        ({"y": np.full(14, 1e6)}, "more codes"),
        ({"cutoff": np.nan}, "finite"),
        ({"y": np.full(14, 1e6), "nodes": 10**18}, "at most"),
        ({"order": np.zeros(14, int)}, "order"),
        ({"order": np.arange(13)}, "order"),
        ({"order": np.arange(14.0)}, "order"),
    ],
)
def test_malformed_certificates_are_refused(proof, changes, match):
    with pytest.raises(ValueError, match=match):
        uqp.verify(R, replace(proof, certificate=replace(proof.certificate, **changes)))


@pytest.mark.parametrize(("alphabet", "match"), [(None, "has none"), (8, "more codes|proves a")])
def test_a_proof_does_not_carry_over_to_a_larger_alphabet(proof, alphabet, match):
    with pytest.raises(ValueError, match=match):
        uqp.verify(R, replace(proof, alphabet=alphabet))
