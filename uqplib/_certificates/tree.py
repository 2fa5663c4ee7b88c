"""A proof by cases: cut the allowed phases into boxes, and bound each box.

For real y and t and complex w, every code satisfies

    sᴴCs = Σy + t − 2 Re(wᴴs) − (s, 1)ᴴ M (s, 1),    M = [[Diag(y) − C, −w], [−wᴴ, t]].

On a box, the linear term is maximised entry by entry and λmin(M) bounds the last. Entries that the
box fixes are substituted first. The certificate lists cuts, not boxes, and both sides of every cut
are kept, so its leaves cover every allowed code whatever it holds.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._core.arcs import Arcs
from .._core.problem import EPS, Problem


@dataclass(frozen=True, eq=False)
class TreeCertificate:
    """A list of boxes that starts as `roots`, and to which each cut appends two more.

    `anchor` is one entry, several, or −1 for none.
    Cut i divides box ``parents[i]`` at ``places[i]`` (in radians, or steps of the alphabet) on the
    arc of entry ``entries[i]``. The boxes never cut are the leaves. Each has a row of `y`, `w` and
    `t`, in the units of the normalised matrix: R with a zero diagonal, over its largest entry.
    """

    kind: ClassVar[str] = "tree"
    anchor: np.ndarray | int
    parents: np.ndarray
    entries: np.ndarray
    places: np.ndarray
    y: np.ndarray
    w: np.ndarray
    t: np.ndarray

    def bound(self, problem: Problem) -> float:
        leaves = self.leaves(problem)
        y, w, t = np.asarray(self.y), np.asarray(self.w), np.asarray(self.t)
        if not y.shape == w.shape == leaves.low.shape or t.shape != y.shape[:1]:
            raise ValueError(f"The certificate must bound each of its {len(leaves.low)} leaves.")
        if y.dtype != float or t.dtype != float or w.dtype not in (float, complex):
            raise ValueError("The certificate's y and t must be real, and w real or complex.")
        if not all((abs(part) < 1e100).all() for part in (y, w, t)):
            raise ValueError("The certificate's multipliers must be finite, and below 1e100.")
        C = problem.C if problem.dense else problem.C.toarray()
        block = max(1, 2**20 // problem.n**2)
        parts = (slice(i, i + block) for i in range(0, len(t), block))
        return float(max(box_bounds(C, rows(leaves, i), y[i], w[i], t[i])[0].max() for i in parts))

    def leaves(self, problem: Problem) -> Arcs:
        """Return the boxes that were never cut, one to a row."""
        parents, entries, places = map(np.asarray, (self.parents, self.entries, self.places))
        boxes = roots(problem.arcs, np.ravel(self.anchor))
        if not (
            parents.shape == entries.shape == places.shape == (parents.size,)
            and _within(parents, len(boxes) + 2 * np.arange(parents.size))
            and _within(entries, problem.n)
            and places.dtype == float
            and np.isfinite(places).all()
        ):
            raise ValueError("Each cut must name an earlier box, an entry and a place.")
        for parent, entry, place in zip(parents, entries, places.tolist(), strict=True):
            boxes.extend(cut(boxes[parent], entry, place, problem.alphabet))
        leaves = np.delete(boxes, parents, axis=0)
        return Arcs(leaves[:, 0], leaves[:, 1], problem.alphabet)


def _within(indices: np.ndarray, end: np.ndarray | int) -> bool:
    return indices.dtype.kind in "iu" and bool(((indices >= 0) & (indices < end)).all())


def roots(arcs: Arcs, anchors: np.ndarray) -> list[np.ndarray]:
    """Return a box (low, high) for each anchor, with that entry fixed at the start of its arc.

    Turning a code keeps its value, and it can be turned back until an anchor stops it, provided
    that no other entry has limits. With no anchors, the one box is the whole problem.
    """
    n = len(arcs.low)
    if anchors.tolist() in ([], [-1]):
        return [np.array([arcs.low, arcs.high])]
    if not _within(anchors, n) or not np.delete(arcs.whole, anchors).all():
        raise ValueError("The certificate's anchors must be entries, and include each with limits.")
    return [np.array([arcs.low, np.where(np.arange(n) == k, arcs.low, arcs.high)]) for k in anchors]


def cut(box: np.ndarray, entry: int, place: float, alphabet: int | None) -> np.ndarray:
    """Return two boxes that together hold every code in `box`."""
    both, (low, high) = np.array([box, box]), box[:, entry].tolist()
    end = min(max(place // 1 if alphabet else place, low), high)
    both[0, 1, entry], both[1, 0, entry] = end, min(end + 1, high) if alphabet else end
    return both


def rows(boxes: Arcs, index: slice | np.ndarray) -> Arcs:
    return replace(boxes, low=boxes.low[index], high=boxes.high[index])


def box_bounds(
    C: np.ndarray, boxes: Arcs, y: np.ndarray, w: np.ndarray, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bound sᴴCs on each box. Return the bounds, and how much of each allows for rounding."""
    free = boxes.high > boxes.low
    y, w, fixed = y * free, w * free, boxes.point(boxes.low) * ~free
    if boxes.alphabet == 2:
        fixed = fixed.real
    pull = fixed @ C.T
    linear = -2 * (w.conj() * boxes.nearest(-w)).real.sum(1)

    # M has a row for each free entry, then padding up to a common size k, then the border. The
    # padding repeats the corner, which lies within the spectrum, so no box affects another's bound.
    rows, k = free.sum(1) + 1, int(free.sum(1).max())
    each, index = np.arange(len(y))[:, None], np.argsort(~free, axis=1, kind="stable")[:, :k]
    live, corner = free[each, index], t - (fixed.conj() * pull).real.sum(1)
    M = np.zeros((len(y), k + 1, k + 1), np.result_type(pull, w))
    M[:, :k, :k] = -C[index[:, :, None], index[:, None]] * (live[:, :, None] & live[:, None])
    M[:, range(k), range(k)] = np.where(live, y[each, index], corner[:, None])
    M[:, k, :k] = -(w + pull * free)[each, index].conj()
    M[:, k, k] = corner
    spectrum = np.linalg.eigvalsh(M, UPLO="L")

    size = abs(y).sum(1) + abs(t) + 2 * abs(w).sum(1) + 2 * abs(C).sum()
    size += 4 * rows * abs(spectrum).max(1)
    rounding = EPS * (len(C) + 16 + 4 * boxes.step * abs(boxes.low).max(1)) * size
    return y.sum(1) + t + linear - rows * spectrum[:, 0] + rounding, rounding
