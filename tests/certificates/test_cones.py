"""The low-rank certificate: any tree gives a true bound, and a damaged one is refused."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqplib as uqp
from uqplib._certificates.cones import ConeCertificate, Cones, directions
from uqplib._core.problem import Problem


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def random_tree(X, rng, depth):
    """Return splits chosen at random, senseless ones included, and the leaves with their bounds."""
    cones, splits, leaves = Cones.orthants(X), [], []
    for level in range(depth + 1):
        count, m = cones.heights.shape
        splits.append(rng.integers(m * m if level < depth else 1, size=count))
        ended = splits[-1] == 0
        leaves += zip(cones.vertices[ended], cones.ceilings(ended), strict=True)
        cones = cones.split(splits[-1])
    return np.concatenate(splits), leaves


@pytest.fixture(scope="module")
def proven():
    X = gaussian(np.random.default_rng(0), 80, 2)
    sol = uqp.solve(R := X @ X.conj().T, prove=True)
    assert sol.optimal and sol.method == "low rank"
    return R, sol


@given(seed=st.integers(0, 2**32), d=st.integers(1, 3), depth=st.integers(0, 5))
def test_every_direction_is_in_a_leaf_and_under_its_ceiling(seed, d, depth):
    rng = np.random.default_rng(seed)
    X, points = gaussian(rng, 7, d), rng.standard_normal((200, 2 * d - 1))
    points[:, 0] = abs(points[:, 0])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    heights, covered = abs(directions(points) @ X.T).sum(1), np.zeros(200, bool)
    for vertices, ceiling in random_tree(X, rng, depth)[1]:
        inside = (np.linalg.solve(vertices.T, points.T) >= 0).all(0)
        assert (heights[inside] <= ceiling).all()
        covered |= inside
    assert covered.all()


@given(seed=st.integers(0, 2**32), noise=st.floats(0, 2), error=st.sampled_from([0, 0.01, 1]))
def test_a_wrong_factor_or_noise_level_still_bounds_every_code(seed, noise, error):
    rng = np.random.default_rng(seed)
    X = gaussian(rng, 4, 2)
    problem, claimed = Problem(X @ X.conj().T), X * (1 - error * rng.random(X.shape))
    grid = np.exp(2j * np.pi * np.indices((1, 24, 24, 24)).reshape(4, -1) / 24)
    best = (grid.conj() * (problem.C @ grid)).real.sum(0).max()
    certificate = ConeCertificate(claimed, random_tree(X, rng, 8)[0], noise)
    assert best <= certificate.bound(problem) < np.inf


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("shrink", [1, 0.999, 0])
def test_the_offset_holds_for_a_factored_matrix(shrink, minimize):
    rng = np.random.default_rng(1)
    X = gaussian(rng, 300, 2)
    problem = Problem(uqp.Factor(X), minimize=minimize)
    certificate = ConeCertificate(shrink * X, np.zeros(4, int), 0.0)
    for s in np.exp(1j * np.angle(np.hstack([X, gaussian(rng, 300, 5)]))).T:
        explained = np.linalg.norm(shrink * X.conj().T @ s) ** 2 / problem.scale
        assert problem.value(s) - explained <= certificate.offset(problem)


FORGERIES = {
    "last leaf cut": lambda c: replace(c, splits=c.splits[:-1]),
    "an orthant dropped": lambda c: replace(c, splits=c.splits[1:]),
    "no tree": lambda c: replace(c, splits=c.splits[:0]),
    "roots only": lambda c: replace(c, splits=np.zeros(4, int)),
    "a leaf too many": lambda c: replace(c, splits=np.append(c.splits, 0)),
    "other edges": lambda c: replace(c, splits=np.minimum(c.splits, 1)),
    "no such vertex": lambda c: replace(c, splits=c.splits * 9),
    "negative splits": lambda c: replace(c, splits=-c.splits.astype(int)),
    "fractional splits": lambda c: replace(c, splits=c.splits / 2),
    "smaller factor": lambda c: replace(c, X=c.X * 0.9999),
    "smaller factor, called noise": lambda c: replace(c, X=c.X * 0.99, noise=1e-9),
    "negative noise": lambda c: replace(c, X=c.X * 0.99, noise=-1e3),
    "NaN noise": lambda c: replace(c, X=c.X * 0.99, noise=np.nan),
    "zero factor": lambda c: replace(c, X=0 * c.X),
    "tiny factor": lambda c: replace(c, X=1e-170 * c.X),
    "NaN factor": lambda c: replace(c, X=np.nan * c.X),
    "a column dropped": lambda c: replace(c, X=c.X[:, :1], splits=np.zeros(1, int)),
    "a row dropped": lambda c: replace(c, X=c.X[1:]),
    "too many columns": lambda c: replace(c, X=np.tile(c.X, 20)),
}


@pytest.mark.parametrize("forge", FORGERIES.values(), ids=FORGERIES)
def test_a_tampered_certificate_is_refused(proven, forge):
    R, sol = proven
    with pytest.raises(ValueError, match="certificate"):
        uqp.verify(R, replace(sol, certificate=forge(sol.certificate)))
