"""`verify` accepts whatever `solve` returns, for every form of the same R."""

import numpy as np
import pytest
from constrained import random_limits
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import uqplib as uqp
from uqplib._certificates.dual import DualCertificate
from uqplib._core.problem import Problem


def forms(X):
    R = X @ X.conj().T
    return {"dense": R, "sparse": sparse.csr_array(R), "factor": uqp.Factor(X)}


def check(X, form, **options):
    sol = uqp.solve(forms(X)[form], **options)
    for R in forms(X).values():
        assert uqp.verify(R, sol) == pytest.approx(
            sol.bound, rel=1e-6, abs=1e-8 * abs(X).sum() ** 2
        )
    return sol


def gaussian(seed, n, d):
    return np.random.default_rng(seed).standard_normal((n, 2 * d)).view(complex)


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 9), st.sampled_from([1, 2, 5, 40, 300])),
    form=st.sampled_from(["dense", "sparse", "factor"]),
    alphabet=st.sampled_from([None, 2, 3, 8, 512]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
    tol=st.sampled_from([0, 1e-6, 0.1]),
    size=st.sampled_from([1e-100, 1, 1e100]),
)
def test_small_problems_with_any_options(seed, shape, form, alphabet, flags, tol, size):
    minimize, limited, prove = flags
    limits = random_limits(np.random.default_rng(seed), shape[0], alphabet) if limited else None
    options = {"minimize": minimize, "alphabet": alphabet, "phase_bounds": limits, "tol": tol}
    check(size * gaussian(seed, *shape), form, prove=prove, time_limit=0.2, **options)


@pytest.mark.parametrize("form", ["dense", "sparse", "factor"])
@pytest.mark.parametrize(
    "options", [{}, {"minimize": True}, {"phase_bounds": (-0.5, 0.5)}, {"time_limit": 0}], ids=str
)
def test_problems_large_enough_to_keep_their_form(form, options):
    check(gaussian(0, 201, 2), form, **options)


def test_a_dense_proof_that_uses_more_than_the_factors_sign():
    X = gaussian(0, 201, 1)
    X[0] = 1000
    assert check(X, "dense", minimize=True).optimal


@pytest.mark.parametrize("form", ["dense", "factor"])
def test_a_proof_by_cones_with_a_faint_remainder(form):
    X = gaussian(0, 201, 8) * np.r_[1, 1, np.full(6, 1e-3)]
    assert check(X, form, prove=True, tol=1e-4).certificate.kind == "cones"


@pytest.mark.parametrize("form", ["dense", "sparse", "factor"])
def test_a_noiseless_graph(form):
    rng, k = np.random.default_rng(0), np.arange(3 * 201)
    X = np.zeros((201, len(k)), complex)
    X[k % 201, k] += 1
    X[rng.integers(201, size=len(k)), k] -= 1
    X *= np.exp(2j * np.pi * rng.random((201, 1))) * rng.uniform(1, 10, len(k))
    assert check(X, form, minimize=True).optimal


def test_a_diagonal_product_whose_couplings_are_all_rounding():
    check(np.linalg.qr(gaussian(0, 100, 6))[0].T, "factor")


@pytest.mark.parametrize("seed", range(4))
def test_limits_a_thousand_turns_away(seed):
    far = 2000 * np.pi
    check(gaussian(seed, 5, 2), "dense", phase_bounds=(far - 1, far + 1.5), tol=0, time_limit=0.1)


def test_a_huge_factor_with_no_couplings():
    R = forms(1e60 * np.eye(201, 1))
    sol = uqp.solve(R["factor"], minimize=True, alphabet=7)
    assert sol.bound <= uqp.verify(R["dense"], sol) <= sol.value


@pytest.mark.parametrize("minimize", [False, True])
def test_quick_multipliers_for_a_factor_must_be_fit_for_its_product(minimize):
    X = gaussian(0, 201, 1)
    factor, dense = (Problem(R, minimize=minimize) for R in (uqp.Factor(X), X @ X.conj().T))
    size = abs(X[:, 0])
    short = DualCertificate(0.9 * (size**2 if minimize else size * (size.sum() - size)))
    assert short.bound(factor, quick=True) == np.inf
    assert dense.scale * short.bound(dense) <= factor.scale * short.bound(factor) < np.inf
