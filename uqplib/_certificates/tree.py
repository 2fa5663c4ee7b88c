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
from .._core.problem import Problem, sum_error
from . import parts

CHUNK = 2**20  # numbers in the matrices M that are held at once


@dataclass(frozen=True, eq=False)
class TreeCertificate:
    """A list of boxes that starts as `roots`, and to which each cut appends two more.

    `anchor` is one entry, several, or −1 for none.
    Cut i divides box ``parents[i]`` at ``places[i]`` (in radians, or steps of the alphabet) on the
    arc of entry ``entries[i]``. The boxes never cut are the leaves. Each has a row of `y`, `w` and
    `t`, in units of `scale`. If that is None, it is the `scale` of the problem being checked, which
    differs between a Factor and its product.
    """

    kind: ClassVar[str] = "tree"
    anchor: np.ndarray | int
    parents: np.ndarray
    entries: np.ndarray
    places: np.ndarray
    y: np.ndarray
    w: np.ndarray
    t: np.ndarray
    scale: float | None = None

    def bound(self, problem: Problem) -> float:
        leaves, C, unit = self.leaves(problem), parts.dense(problem), 1.0
        if self.scale is not None:
            unit = float(parts.numbers(self.scale, "scale", (), problem.scale))
        if not unit > 1 / parts.LARGEST:
            raise ValueError("The certificate's scale must be positive, and of the size of R.")
        y = parts.numbers(self.y, "y", leaves.low.shape, 1 / unit)
        w = parts.numbers(self.w, "w", y.shape, 1 / unit, "fc")
        t = parts.numbers(self.t, "t", y.shape[:1], 1 / unit)
        block = max(1, CHUNK // problem.n**2)
        blocks = (slice(i, i + block) for i in range(0, len(t), block))
        return float(max(box_bounds(C, rows(leaves, i), y[i], w[i], t[i])[0].max() for i in blocks))

    def leaves(self, problem: Problem) -> Arcs:
        """Return the boxes that were never cut, one to a row."""
        n, places = problem.n, parts.numbers(self.places, "places", (None,))
        shape = () if np.isscalar(self.anchor) else (None,)
        anchors = parts.indices(self.anchor, "anchors", shape, n, start=-1).ravel()
        parts.require_memory((len(anchors) + len(places)) * n)
        boxes = roots(problem.arcs, anchors)
        earlier = len(boxes) + 2 * np.arange(len(places))
        parents = parts.indices(self.parents, "parents", places.shape, earlier)
        entries = parts.indices(self.entries, "entries", places.shape, n)
        for parent, entry, place in zip(parents, entries, places.tolist(), strict=True):
            boxes.extend(cut(boxes[parent], entry, place, problem.alphabet))
        leaves = np.delete(boxes, parents, axis=0)
        return Arcs(leaves[:, 0], leaves[:, 1], problem.alphabet)


def roots(arcs: Arcs, anchors: np.ndarray) -> list[np.ndarray]:
    """Return a box (low, high) for each anchor, with that entry fixed at the start of its arc.

    Turning a code keeps its value, and it can be turned back until an anchor stops it, provided
    that no other entry has limits. With no anchors, the one box is the whole problem.
    """
    n = len(arcs.low)
    if anchors.tolist() in ([], [-1]):
        return [np.array([arcs.low, arcs.high])]
    if anchors.min() < 0 or not np.delete(arcs.whole, anchors).all():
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
    order, k = free.sum(1) + 1, int(free.sum(1).max())
    each, index = np.arange(len(y))[:, None], np.argsort(~free, axis=1, kind="stable")[:, :k]
    live, corner = free[each, index], t - (fixed.conj() * pull).real.sum(1)
    M = np.zeros((len(y), k + 1, k + 1), np.result_type(pull, w))
    M[:, :k, :k] = -C[index[:, :, None], index[:, None]] * (live[:, :, None] & live[:, None])
    M[:, range(k), range(k)] = np.where(live, y[each, index], corner[:, None])
    M[:, k, :k] = -(w + pull * free)[each, index].conj()
    M[:, k, k] = corner
    spectrum = np.linalg.eigvalsh(M, UPLO="L")

    size = abs(y).sum(1) + abs(t) + 2 * abs(w).sum(1) + 2 * abs(C).sum()
    rounding = (sum_error(len(C)) + boxes.precision) * size
    rounding += order * sum_error(order) * abs(spectrum).max(1)  # for the eigenvalue
    return y.sum(1) + t + linear - order * spectrum[:, 0] + rounding, rounding
