"""Bounds that know the alphabet and the arcs, and proofs by branch and bound."""

import copy
import heapq
import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._certificates.tree import TreeCertificate, box_bounds, cut, roots, rows
from ..._core.arcs import Arcs
from ..._core.problem import Problem
from ..._core.solution import Status
from ..._search import Search
from ..local import ascent, discrete
from ..local.momentum import Slope
from . import sphere_decoding
from .box_interior import interior_boxes
from .box_relaxation import Hulls, multipliers

QUICK_CODES, MOST_CODES = 3e5, 5e8  # partial codes worth enumerating, without and with `prove`
QUICK_WORK = 0.08  # for the tree without `prove`: seconds by a formula, so that runs repeat exactly
STEPS = (16, 32, 64, 128, 256)  # the gradient steps after which a box is looked at
INTERIOR_SIZE = 32  # up to here, the interior-point method takes over from the last of them


def solve_if_small(search: Search) -> None:
    """Solve a small alphabet problem outright, if a short enumeration will do it."""
    if search.problem.n <= 40:
        sphere_decoding.decode(search, QUICK_CODES)


def tighten(search: Search, prove: bool) -> None:
    """Tighten the bound: with a small fixed effort or, if `prove`, for as long as allowed."""
    problem, n = search.problem, search.problem.n
    if sphere_decoding.applies(n, problem.alphabet) and (prove or n <= 64) and search.running():
        sphere_decoding.decode(search, MOST_CODES if prove else QUICK_CODES)
    # With a free global phase the root adds little to the SDR, so only branching would help.
    worthwhile = prove or n <= 100 if problem.free_phase else True
    fits = problem.dense or (n <= 1000 and not problem.free_phase)
    if not (worthwhile and fits and search.running()):
        return
    if n > 200 and 160 * n * n > search.memory:
        search.status = Status.MEMORY_LIMIT
        return
    tree = _Tree(search)
    tree.grow(QUICK_WORK)
    if prove:
        if problem.alphabet and n > 150:  # a proof is unlikely, and a better code is not
            with search.share_of_time(0.6):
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
    turned = np.outer(s, problem.arcs.point(np.array([-1, 1]) * (1 if problem.alphabet else 1e-3)))
    loose = (abs(problem.project(turned) - turned).max(0) < 1e-9).any()
    return limited if len(limited) == 1 or (loose and problem.n <= 64) else limited[:0]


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
        self.rank = int(0.5 * math.sqrt(n * (1 + self.real))) + 2
        # Rough seconds for one box.
        self.eigensolve = n**2 * (n + 300) * (1e-10 if self.real else 4e-10)
        self.stride = n * self.rank * (n + 200) * (3e-11 if self.real else 1e-10)
        self.anchors = _anchors(problem, search.s)
        self.tops = [_Node(box) for box in roots(problem.arcs, self.anchors)]
        self.cuts: list[_Node] = []
        self.queue: list[tuple[float, int, _Node]] = []
        self.work, self.tickets = 0.0, itertools.count()

    @property
    def cutoff(self) -> float:
        return self.search.value + 0.9 * self.search.tolerance

    def grow(self, effort: float) -> None:
        """Cut the boxes with the highest bounds until none can beat the best code."""
        search, n, offered = self.search, self.problem.n, 0
        cut_bytes = 32 * n * (self.rank + 6) + 3000
        most = max(1, min(2**15 // (n * self.rank), 2**20 // n**2))
        try:
            if not self.work and search.in_time(3 * self.eigensolve):
                self.plant()
            while self.queue and -self.queue[0][0] > self.cutoff and self.work < effort:
                held = len(self.cuts) * cut_bytes
                if held > 2**20 and held > search.memory:
                    search.status = Status.MEMORY_LIMIT
                    break
                if not search.in_time(2e-5 * len(self.cuts) + 4 * self.eigensolve):
                    break
                self.branch(min(most, 2 + len(self.queue) // 2))
                if len(self.cuts) > 1.3 * offered + 100:
                    offered = self.offer()
        finally:
            self.offer()

    def plant(self) -> None:
        """Bound the roots. The best code's own multipliers are exact if the relaxation is tight."""
        S, boxes = self.search.s[:, None], self.boxes(self.tops)
        if len(self.anchors):
            S = S * (self.problem.arcs.point(boxes.low[0]) * S[:, 0].conj())[self.anchors]
        V = (S.real if self.real else S)[:, None] * np.eye(self.rank, 1)
        if len(S) <= 300:
            self.record(self.tops, boxes, *multipliers(self.C, Hulls(boxes), V)[1:])
            self.offer()
        if self.search.running():
            self.load = 0.8 * Slope(self.C, self.problem.row_sums).load[:, 0]
            self.solve(self.tops, V, 0.02)

    def branch(self, count: int) -> None:
        """Cut up to `count` of the worst boxes, and solve their halves."""
        parents: list[_Node] = []
        while self.queue and -self.queue[0][0] > self.cutoff and len(parents) < count:
            parents.append(heapq.heappop(self.queue)[2])
        V = np.stack([parent.V for parent in parents], axis=2).repeat(2, axis=2)
        for parent in parents:
            halves = cut(parent.box, parent.entry, parent.place, self.problem.alphabet)
            parent.V, parent.children = None, [_Node(box) for box in halves]
        self.cuts += parents
        self.solve([child for parent in parents for child in parent.children], V, 0.8)

    def solve(self, nodes: list[_Node], V: np.ndarray, accuracy: float) -> None:
        """Bound these boxes, starting from V, and queue those that may hold a better code.

        A box is done once it is beaten, or known within `accuracy` of its lead over the best code.
        """
        search, C, n, boxes = self.search, self.C, len(self.C), self.boxes(nodes)

        def done(value: np.ndarray, bound: np.ndarray) -> np.ndarray:
            lead, late = bound - self.cutoff, not search.in_time(self.eigensolve)
            return late | (lead <= 0) | (bound - value < accuracy * lead)

        noise = search.rng.standard_normal((n, self.rank, 1 if self.real else 2)).view(V.dtype)
        V, hulls = V + 0.15 / math.sqrt(self.rank) * noise, Hulls(boxes)
        hulls.project(V)
        before, step, pace = V, 0, 0.0
        for end in (end for end in STEPS if end >= min(n // 8, STEPS[-1])):
            last = end == STEPS[-1]
            exact = last and n <= INTERIOR_SIZE and (self.problem.alphabet or math.inf) > 16
            if exact:
                value, x, y, w, t = interior_boxes(C, boxes, done)
                self.work += 5e-3 + 12 * self.eigensolve * len(nodes)
            else:
                while step < end and search.in_time(len(nodes) * self.eigensolve + 8 * pace):
                    begin = time.perf_counter()
                    V, before = hulls.climb(C, self.load, V, before, range(step, step + 4))
                    step, pace = step + 4, (time.perf_counter() - begin) / 4
                    self.work += 4 * (3e-5 + self.stride * len(nodes))
                x, (value, y, w, t) = V[:, 0].T, multipliers(C, hulls, V)
                last |= step < end
            bounds, rounding = self.record(nodes, boxes, y, w, t)
            self.round(boxes.nearest(x), exact)
            # No cut can close a gap that is all rounding.
            alive = bounds - np.minimum(2 * rounding, 1e-9 * self.problem.mass) > self.cutoff
            ripe = done(value, bounds) | last
            entries, places = self.choose(boxes, x, y)
            for i in np.flatnonzero(alive & ripe & (entries >= 0)):
                node = nodes[i]
                node.entry, node.place, node.V = int(entries[i]), places[i], V[:, :, i].copy()
                heapq.heappush(self.queue, (-node.bound, next(self.tickets), node))
            going = np.flatnonzero(alive & ~ripe)
            if not len(going):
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
        self.work += 3e-4 + self.eigensolve * len(nodes)
        for i, (node, bound) in enumerate(zip(nodes, bounds.tolist(), strict=True)):
            if bound < node.bound:
                node.multipliers, node.bound = (y[i].copy(), w[i].copy(), t[i]), bound
        return bounds, rounding

    def choose(self, boxes: Arcs, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for each box the entry to cut (−1 if all are fixed), and where.

        It is the entry that the relaxation takes furthest inside the circle, by weight. The cut
        lies between the middle of its arc and its relaxed phase.
        """
        width = np.minimum((boxes.high - boxes.low) * boxes.step, np.pi)
        doubt = np.clip(1 - abs(x) ** 2, 0, np.sin(width / 2) ** 2) + 1e-6 * width**2
        score = np.where(width > 1e-8, doubt * (abs(y) * self.problem.row_sums + 1e-12), -1)
        chosen = np.arange(len(x)), score.argmax(1)
        low, high = boxes.low[chosen], boxes.high[chosen]
        middle, reach = (low + high) / 2, (high - low) / 4
        offset = np.angle(x[chosen] * np.exp(-1j * boxes.step * middle)) / boxes.step
        entries = np.where(score[chosen] > 0, chosen[1], -1)
        return entries, middle + np.clip(offset / 2, -reach, reach)

    def round(self, S: np.ndarray, promising: bool) -> None:
        """Offer the best of the codes in the rows of S, if it is `promising` or a record."""
        search, values = self.search, ((S.conj() @ self.C) * S).real.sum(1)
        if promising or values.max() > search.value + 0.01 * search.tolerance:
            s, continuous = S[values.argmax()], self.problem.alphabet is None
            search.offer_code(ascent.newton(self.problem, s, search.deadline) if continuous else s)

    def offer(self) -> int:
        """Offer the smallest subtree that proves the best bound so far; return the cuts made."""
        best: dict[_Node, float] = {}
        for node in reversed(self.cuts):
            a, b = node.children
            best[node] = min(node.bound, max(best.get(a, a.bound), best.get(b, b.bound)))
        bound = max(best.get(top, top.bound) for top in self.tops)
        if bound < self.search.bound:
            kept = self.tops.copy()
            for node in kept:  # which grows as it is read
                if node.bound > bound:
                    kept += node.children
            parents = np.flatnonzero([node.bound > bound for node in kept])
            entries = np.array([kept[i].entry for i in parents], int)
            places = np.array([kept[i].place for i in parents], float)
            leaves = (node.multipliers for node in kept if node.bound <= bound)
            y, w, t = map(np.array, zip(*leaves, strict=True))
            certificate = TreeCertificate(self.anchors, parents, entries, places, y, w, t)
            method = "branch and bound" if len(parents) else "SDR with cuts"
            self.search.offer_bound(certificate, method, bound)
        return len(self.cuts)
