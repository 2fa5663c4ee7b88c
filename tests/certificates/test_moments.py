"""The order-2 certificate, against brute force, and against people who would forge one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import uqplib as uqp
from uqplib._certificates.moments import MomentCertificate, products
from uqplib._core.problem import Problem


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.fixture(scope="module")
def proven():
    for seed in range(50):
        X = gaussian(np.random.default_rng(seed), 10, 10)
        sol = uqp.solve(R := X @ X.conj().T, prove=True)
        if sol.method == "order 2":
            return R, sol
    pytest.fail("The SDR was tight on every matrix.")


@pytest.mark.parametrize(("n", "k"), [(1, 1), (5, 1), (5, 3), (6, 6)])
def test_products_are_numbered_once_each(n, k):
    index, primes = products(n, k), np.array([2, 3, 5, 7, 11, 13])[:n]
    pairs = set(zip(index.ravel(), np.outer(primes[:k], primes).ravel(), strict=True))
    assert sorted(place for place, _ in pairs) == list(range(k * n - k * (k - 1) // 2))
    assert len({product for _, product in pairs}) == len(pairs)


@given(seed=st.integers(0, 2**32), k=st.integers(1, 4), minimize=st.booleans())
def test_blocks_that_nobody_solved_for_still_bound_every_code(seed, k, minimize):
    rng, n = np.random.default_rng(seed), 4
    R = gaussian(rng, n, n)
    problem, order = Problem(R + R.conj().T, minimize=minimize), rng.permutation(n)
    C = problem.scale * problem.C[np.ix_(order, order)]
    blocks, corners = 0.1 * gaussian(rng, k, n, n) - C / k, 0.1 * gaussian(rng, n - k, k, k)
    grid = np.exp(2j * np.pi * np.indices((1, 24, 24, 24)).reshape(n, -1) / 24)
    best = (grid.conj() * (problem.C @ grid)).real.sum(0).max()
    bounds = [
        MomentCertificate(order, blocks + t * np.eye(n), corners + t * np.eye(k)).bound(problem)
        for t in np.linspace(0, 12, 40) / k
    ]
    assert best <= min(bounds) < np.inf
    assert bounds[0] == np.inf


def test_the_bound_is_the_trace_and_holds_for_any_form_of_the_matrix(proven):
    R, sol = proven
    trace = np.trace(R + sol.certificate.blocks.sum(0)).real
    assert uqp.verify(R, sol) == pytest.approx(trace, rel=1e-9)
    assert uqp.verify(sparse.csr_array(R), sol) == pytest.approx(trace, rel=1e-9)


def swap_two(order):
    return order[[1, 0, *range(2, len(order))]]


FORGERIES = {
    "lower trace": lambda c: replace(c, blocks=c.blocks - 1e-5 * np.eye(10)),
    "scaled down": lambda c: replace(c, blocks=c.blocks * 0.999),
    "zero": lambda c: replace(c, blocks=0 * c.blocks),
    "averaged, as in the SDR": lambda c: replace(c, blocks=0 * c.blocks + c.blocks.mean(0)),
    "conjugated": lambda c: replace(c, blocks=c.blocks.conj()),
    "lower triangle only": lambda c: replace(c, blocks=np.tril(c.blocks)),
    "upper triangle only": lambda c: replace(c, blocks=np.triu(c.blocks)),
    "a block missing": lambda c: replace(c, blocks=c.blocks[1:]),
    "no blocks": lambda c: replace(c, blocks=c.blocks[:0]),
    "NaN": lambda c: replace(c, blocks=c.blocks + np.diag([np.nan] + 9 * [0])),
    "huge": lambda c: replace(c, blocks=c.blocks + 1e308 * np.eye(10)),
    "text": lambda c: replace(c, blocks=c.blocks.astype(str)),
    "reordered": lambda c: replace(c, order=swap_two(c.order)),
    "an entry twice": lambda c: replace(c, order=np.maximum(c.order, 1)),
    "stray corners": lambda c: replace(c, corners=np.ones((1, 10, 10))),
}


@pytest.mark.parametrize("forge", FORGERIES.values(), ids=FORGERIES)
def test_a_tampered_certificate_is_refused(proven, forge):
    R, sol = proven
    with pytest.raises(ValueError, match="certificate"):
        uqp.verify(R, replace(sol, certificate=forge(sol.certificate)))


def test_a_proof_for_one_matrix_gives_no_false_bound_for_a_neighbour(proven):
    R, sol = proven
    neighbour = Problem(R + 1e-3 * np.outer(sol.s, sol.s.conj()))
    assert sol.certificate.bound(neighbour) >= neighbour.value(sol.s)
