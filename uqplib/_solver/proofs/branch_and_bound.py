"""Bounds that know the alphabet and the arcs, and proofs by best-first branch and bound.

A node is a box: an arc for each entry. Its bound comes from `box_relaxation`, or from
`box_interior` where that stalls. See Lu, Liu and Zhou, arXiv:1902.04287.
"""

import copy
import heapq
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._certificates.tree import TreeCertificate, box_bounds, cut, roots, rows
from ..._core.arcs import Arcs
from ..._core.problem import Problem
from ..._search import Search
from ..local import discrete, newton
from ..local.momentum import Objective
from . import sphere_decoding
from .box_interior import interior_boxes
from .box_relaxation import Hulls, multipliers
from .tree_budget import Budget, fits

# What is tried.
QUICK_SECONDS = 0.08  # for the tree without `prove`
BRANCHING_SIZE = 100  # above it, the few cuts made without `prove` gain nothing
DENSE_SIZE = 1000  # a sparse or factored matrix is multiplied out up to here
PROOF_SIZE, CODE_SHARE = 150, 0.6  # above this n a proof is unlikely, so codes get this of the time
# The tree.
CUTOFF = 0.9  # of the tolerance; the rest is left for rounding in the check
NUDGE, ANCHORS = 1e-3, 64  # radians by which a code must be free to turn; the most roots
ROOT_ACCURACY, ACCURACY = 0.02, 0.8  # the root's bound may be the answer; others only guide cuts
NARROWEST = 1e-8  # radians: over a shorter arc the value changes by rounding
TIE_BREAK = 1e-6  # lets a long arc be cut although the relaxation has no doubt about it
ROUNDING = 1e-9  # a relative difference that may be rounding
# The bound of a box.
RANK, NOISE = 0.5, 0.15  # columns of V over √n; noise that revives those its parent left empty
STEPS = (16, 32, 64, 128, 256)  # the gradient steps after which a box is looked at
LOAD = 0.8  # of the load that is safe without hulls; all of it takes a tenth more steps
EXACT_SIZE = 300  # up to here, the best code's own multipliers are worth an eigensolve
INTERIOR_SIZE, INTERIOR_ALPHABET = 32, 16  # that method is dear above, and blind to fewer phases


def tighten(search: Search, prove: bool) -> None:
    """Tighten the bound: with a small fixed effort or, if `prove`, for as long as allowed."""
    problem, n = search.problem, search.problem.n
    sphere_decoding.tighten(search, prove)
    # With a free global phase the root adds little to the SDR, so only branching would help.
    worthwhile = prove or n <= BRANCHING_SIZE or not problem.free_phase
    dense = problem.dense or (n <= DENSE_SIZE and not problem.free_phase)
    if not (worthwhile and dense and search.running() and fits(search)):
        return
    tree = _Tree(search)
    tree.grow(QUICK_SECONDS)
    if prove:
        if problem.alphabet and n > PROOF_SIZE:
            with search.share_of_time(CODE_SHARE):
                discrete.persist(search)
        if len(tree.anchors) != len(_anchors(problem, search.s)):  # the best code has changed
            tree = _Tree(search)
        tree.grow(math.inf)


def _anchors(problem: Problem, s: np.ndarray) -> np.ndarray:
    """Choose the entries that take the global phase out of the tree.

    Several anchors repeat work. They pay only if the best code s can turn within its arcs, for
    then small boxes would have to cover the whole of its path.
    """
    limited = np.flatnonzero(~problem.arcs.whole)
    if len(limited) == 0:
        return np.array([problem.row_sums.argmax()])
    turned = np.outer(s, problem.arcs.point(np.array([-1, 1]) * (1 if problem.alphabet else NUDGE)))
    loose = (abs(problem.project(turned) - turned).max(0) < ROUNDING).any()
    return limited if len(limited) == 1 or (loose and problem.n <= ANCHORS) else limited[:0]


def _branching_rule(boxes: Arcs, x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return for each box the entry to cut (−1 if all are fixed), and where.

    It is the entry that the relaxation takes furthest inside the circle, by weight. The cut lies
    halfway between the middle of its arc and its relaxed phase.
    """
    width = np.minimum((boxes.high - boxes.low) * boxes.step, np.pi)
    doubt = np.clip(1 - abs(x) ** 2, 0, np.sin(width / 2) ** 2) + TIE_BREAK * width**2
    score = np.where(width > NARROWEST, doubt * (weights + TIE_BREAK**2), -1)
    chosen = np.arange(len(x)), score.argmax(1)
    low, high = boxes.low[chosen], boxes.high[chosen]
    middle, half = (low + high) / 2, (high - low) / 2
    offset = np.angle(x[chosen] * np.exp(-1j * boxes.step * middle)) / boxes.step
    return np.where(score[chosen] > 0, chosen[1], -1), middle + np.clip(offset, -half, half) / 2


@dataclass(eq=False, slots=True)
class _Node:
    """A box and its bound; where to cut it and start its halves from; then those halves."""

    box: np.ndarray
    bound: float = math.inf
    multipliers: Any = None
    entry: int = 0
    place: float = 0.0
    V: Any = None
    children: Any = None


class _Tree:
    def __init__(self, search: Search) -> None:
        self.search, self.problem = search, copy.copy(search.problem)
        problem, n = self.problem, self.problem.n
        self.C = problem.C = problem.C if problem.dense else problem.C.toarray()
        self.real = problem.alphabet == 2
        self.rank = int(RANK * math.sqrt(n * (1 + self.real))) + 2
        self.interior = n <= INTERIOR_SIZE and (problem.alphabet or math.inf) > INTERIOR_ALPHABET
        self.budget = Budget(search, self.rank, self.real)
        self.anchors = _anchors(problem, search.s)
        self.roots = [_Node(box) for box in roots(problem.arcs, self.anchors)]
        self.cuts: list[_Node] = []
        self.queue: list[tuple[float, int, _Node]] = []
        self.tickets = itertools.count()

    @property
    def cutoff(self) -> float:
        return self.search.value + CUTOFF * self.search.tolerance

    @property
    def open(self) -> bool:
        """Whether some box may still hold a better code."""
        return bool(self.queue) and -self.queue[0][0] > self.cutoff

    def grow(self, seconds: float) -> None:
        """Cut the boxes with the highest bounds until none can beat the best code."""
        offered = 0
        try:
            if not self.budget.spent and self.budget.allows_cut(0, seconds):
                self.bound_roots()
            while self.open and self.budget.allows_cut(len(self.cuts), seconds):
                self.branch(min(self.budget.batch, 2 + len(self.queue) // 2))
                if len(self.cuts) > 2 * offered:
                    offered = self.offer()
        finally:
            self.offer()

    def bound_roots(self) -> None:
        """Start from the best code, whose own multipliers are exact if the relaxation is tight."""
        S, boxes = self.search.s[:, None], self.boxes(self.roots)
        if len(self.anchors):
            S = S * (self.problem.arcs.point(boxes.low[0]) * S[:, 0].conj())[self.anchors]
        V = (S.real if self.real else S)[:, None] * np.eye(self.rank, 1)
        if len(S) <= EXACT_SIZE:
            self.record(self.roots, boxes, *multipliers(self.C, Hulls(boxes), V)[1:])
            self.offer()
        if self.search.running():
            self.load = LOAD * Objective(self.C, self.problem.row_sums).load[:, 0]
            self.bound(self.roots, V, ROOT_ACCURACY)

    def branch(self, count: int) -> None:
        """Cut up to `count` of the worst boxes, and bound their halves."""
        parents: list[_Node] = []
        while self.open and len(parents) < count:
            parents.append(heapq.heappop(self.queue)[2])
        V = np.stack([parent.V for parent in parents], axis=2).repeat(2, axis=2)
        for parent in parents:
            halves = cut(parent.box, parent.entry, parent.place, self.problem.alphabet)
            parent.V, parent.children = None, [_Node(box) for box in halves]
        self.cuts += parents
        self.bound([child for parent in parents for child in parent.children], V, ACCURACY)

    def bound(self, nodes: list[_Node], V: np.ndarray, accuracy: float) -> None:
        """Bound these boxes, starting from V, and queue those that may hold a better code.

        A box is done once it is beaten, or known within `accuracy` of its lead over the best code.
        """
        C, n, boxes, budget = self.C, len(self.C), self.boxes(nodes), self.budget

        def done(value: np.ndarray, bound: np.ndarray) -> np.ndarray:
            lead = bound - self.cutoff
            return (lead <= 0) | (bound - value < accuracy * lead) | budget.late(len(value))

        noise = self.search.rng.standard_normal((n, self.rank, 1 if self.real else 2))
        V, hulls = V + NOISE / math.sqrt(self.rank) * noise.view(V.dtype), Hulls(boxes)
        hulls.project(V)
        before = V
        for start, end in itertools.pairwise([0, *STEPS]):
            if interior := self.interior and end == STEPS[-1]:
                value, x, y, w, t = interior_boxes(C, boxes, done)
                budget.spend("interior", len(nodes))
            else:
                steps = budget.steps(start, end, len(nodes))
                V, before = hulls.ascend(C, self.load, V, before, steps)
                x, (value, y, w, t) = V[:, 0].T, multipliers(C, hulls, V)
            bounds, rounding = self.record(nodes, boxes, y, w, t)
            self.round(boxes.nearest(x), interior)
            # No cut can close a gap that is all rounding.
            alive = bounds - np.minimum(2 * rounding, ROUNDING * self.problem.mass) > self.cutoff
            finished = done(value, bounds) | (end == STEPS[-1])
            entries, places = _branching_rule(boxes, x, abs(y) * self.problem.row_sums)
            for i in np.flatnonzero(alive & finished & (entries >= 0)):
                node = nodes[i]
                node.entry, node.place, node.V = int(entries[i]), places[i], V[:, :, i].copy()
                heapq.heappush(self.queue, (-node.bound, next(self.tickets), node))
            if not len(going := np.flatnonzero(alive & ~finished)):
                break
            nodes, boxes = [nodes[i] for i in going], rows(boxes, going)
            V, before, hulls = V.take(going, 2), before.take(going, 2), Hulls(boxes)

    def boxes(self, nodes: list[_Node]) -> Arcs:
        both = np.array([node.box for node in nodes])
        return Arcs(both[:, 0], both[:, 1], self.problem.alphabet)

    def record(
        self, nodes: list[_Node], boxes: Arcs, y: np.ndarray, w: np.ndarray, t: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Keep the multipliers that improve their node; return `box_bounds` of them all."""
        bounds, rounding = box_bounds(self.C, boxes, y, w, t)
        self.budget.spend("bound", len(nodes))
        for i, (node, bound) in enumerate(zip(nodes, bounds.tolist(), strict=True)):
            if bound < node.bound:
                node.multipliers, node.bound = (y[i].copy(), w[i].copy(), t[i]), bound
        return bounds, rounding

    def round(self, S: np.ndarray, promising: bool) -> None:
        """Offer the best of the codes in the rows of S, if it is `promising` or a record."""
        search, values = self.search, ((S.conj() @ self.C) * S).real.sum(1)
        if promising or values.max() > search.value + ROUNDING * abs(search.value):
            s, m = S[values.argmax()], self.problem.alphabet
            search.offer_code(s if m else newton.newton(self.problem, s, search.deadline)[0])

    def offer(self) -> int:
        """Offer the smallest subtree that proves the best bound so far; return the cuts made."""
        best: dict[_Node, float] = {}
        for node in reversed(self.cuts):
            a, b = node.children
            best[node] = min(node.bound, max(best.get(a, a.bound), best.get(b, b.bound)))
        bound = max(best.get(root, root.bound) for root in self.roots)
        if bound < self.search.bound:
            kept = self.roots.copy()
            for node in kept:  # which grows as it is read
                if node.bound > bound:
                    kept += node.children
            parents = np.flatnonzero([node.bound > bound for node in kept])
            entries = np.array([kept[i].entry for i in parents], int)
            places = np.array([kept[i].place for i in parents], float)
            leaves = (node.multipliers for node in kept if node.bound <= bound)
            y, w, t = map(np.array, zip(*leaves, strict=True))
            scale = self.problem.scale
            certificate = TreeCertificate(self.anchors, parents, entries, places, y, w, t, scale)
            method = "branch and bound" if len(parents) else "SDR with cuts"
            self.search.offer_bound(certificate, method, bound)
        return len(self.cuts)
