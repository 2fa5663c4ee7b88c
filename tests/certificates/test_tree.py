"""Tree certificates: no choice of their numbers gives a false bound."""

from dataclasses import replace

import numpy as np
import pytest
from cases import matrix
from constrained import all_codes, best_value, random_limits
from hypothesis import given
from hypothesis import strategies as st

import uqplib as uqp
from uqplib._certificates.tree import TreeCertificate
from uqplib._core.problem import Problem

R = matrix("wishart", 12, 3)
LIMITS, NONE = (-1.0, 1.0), np.zeros(0, int)


@pytest.fixture(scope="module")
def proof():
    sol = uqp.solve(R, phase_bounds=LIMITS, prove=True)
    assert sol.optimal and len(sol.certificate.parents) >= 3
    return sol


def refused(sol, match, **changes):
    with pytest.raises(ValueError, match=match):
        uqp.verify(R, replace(sol, certificate=replace(sol.certificate, **changes)))


def arbitrary_tree(rng, n, cuts, anchors=NONE):
    """Any cuts at all, also outside their arcs, and with parents cut twice."""
    tops = max(1, len(anchors))
    parents = rng.integers(2 * np.arange(cuts) + tops)
    leaves = 2 * cuts + tops - len(set(parents))
    y, w = rng.normal(2, 2, (leaves, n)), rng.standard_normal((leaves, 2 * n)).view(complex)
    entries, places = rng.integers(n, size=cuts), rng.uniform(-4, 9, cuts)
    return TreeCertificate(anchors, parents, entries, places, y, w, rng.normal(2, 2, leaves))


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 4, 8]), st.integers(0, 30))
def test_leaves_of_any_tree_hold_every_code(seed, m, cuts):
    rng = np.random.default_rng(seed)
    limits = random_limits(rng, 3, m)
    leaves = arbitrary_tree(rng, 3, cuts).leaves(
        Problem(np.eye(3), alphabet=m, phase_bounds=limits)
    )
    for s in all_codes(3, m, limits).T:
        assert (abs(leaves.nearest(np.tile(s, (len(leaves.low), 1))) - s).max(1) < 1e-12).any()


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 4, 8]), st.integers(0, 30))
def test_anchored_leaves_hold_a_turn_of_every_code(seed, m, cuts):
    rng = np.random.default_rng(seed)
    limits = random_limits(rng, 3, m)
    problem = Problem(np.eye(3), alphabet=m, phase_bounds=limits)
    anchors = np.union1d(np.flatnonzero(~problem.arcs.whole), [seed % 3])
    leaves = arbitrary_tree(rng, 3, cuts, anchors).leaves(problem)
    for s in all_codes(3, m, limits).T:
        turns = np.tile(np.outer(s, all_codes(1, m)), (len(leaves.low), 1, 1))
        assert (abs(leaves.nearest(turns) - turns).max(1) < 1e-12).any()


@given(st.integers(0, 10**6), st.sampled_from([None, 2, 3, 8]), st.integers(0, 8))
def test_arbitrary_multipliers_give_a_valid_bound(seed, m, cuts):
    rng, A = np.random.default_rng(seed), matrix("indefinite", 3, seed)
    limits = random_limits(rng, 3, m)
    problem = Problem(A, alphabet=m, phase_bounds=limits)
    bound = problem.outer_bound(arbitrary_tree(rng, 3, cuts).bound(problem))
    assert bound >= best_value(A, m, limits)


def test_minimising_the_check_itself_cannot_pass_the_optimum():
    from scipy.optimize import minimize

    A, limits = matrix("indefinite", 3, 1), ([0.3, -1, 2], [0.3, 1, 4])
    problem = Problem(A, phase_bounds=limits)

    def bound(x):
        parts = x[None, :3], x[None, 3:9].copy().view(complex), x[9:]
        return problem.outer_bound(
            TreeCertificate(NONE, NONE, NONE, 1.0 * NONE, *parts).bound(problem)
        )

    best = best_value(A, None, limits, 400)
    assert best <= minimize(bound, np.ones(10), method="SLSQP").fun < best + 0.02 * abs(best)


def test_a_dropped_leaf_or_cut_is_refused(proof):
    tree = proof.certificate
    refused(proof, "y must be .* shape", y=tree.y[1:], w=tree.w[1:], t=tree.t[1:])
    shorter = {name: getattr(tree, name)[:-1] for name in ("parents", "entries", "places")}
    refused(proof, "y must be .* shape", **shorter)
    refused(proof, "proves a bound", **shorter, y=tree.y[:-1], w=tree.w[:-1], t=tree.t[:-1])


def test_tampered_numbers_are_refused(proof):
    tree = proof.certificate
    refused(proof, "proves a bound", y=0.9 * tree.y)
    refused(proof, "proves a bound", t=tree.t - 1)
    refused(proof, "proves a bound", places=tree.places + 5)
    refused(proof, "finite", w=tree.w * np.nan)
    refused(proof, "finite", y=tree.y * 1e200)
    refused(proof, "finite real", y=tree.y + 0j)


def test_malformed_cuts_are_refused(proof):
    tree = proof.certificate
    for changes in (
        {"parents": tree.parents + 1},
        {"parents": tree.parents - 1},
        {"parents": 1.0 * tree.parents},
        {"entries": tree.entries + 12},
        {"entries": tree.entries[1:]},
        {"places": tree.places * np.nan},
    ):
        refused(proof, "(parents|entries|places) must", **changes)


def test_anchors_may_not_leave_out_a_limited_entry(proof):
    for anchors in ([0], np.arange(11), np.arange(13), np.arange(-1, 11), np.arange(12.0), 0):
        refused(proof, "anchors must", anchor=anchors)


def test_a_proof_does_not_carry_over_to_wider_arcs(proof):
    with pytest.raises(ValueError, match="proves a bound"):
        uqp.verify(R, replace(proof, phase_bounds=(-2.0, 2.0)))
