"""The relaxation on many boxes at once, by projected gradient ascent with Nesterov's momentum.

Entry k becomes a unit vector vₖ whose first component xₖ stands for sₖ, and xₖ must lie in the
convex hull of the values that the box allows (Lu, Liu and Zhou, arXiv:1902.04287). That hull is the
unit disc less some disjoint caps, so the projection has a closed form, which also yields the
multipliers. V has shape (n, rank, boxes): all the boxes share one product with C.
"""

from collections.abc import Iterable

import numpy as np

from ..._core.arcs import Arcs
from ..._core.problem import times

MOMENTUM, RISE = 0.7, 10  # at first; then 1 − RISE/t, as the boxes that last are ill-conditioned
MOST_Y = 300  # times a box's largest gradient: on a very short arc, more only costs in rounding
TINY = 1e-100  # keeps 0 out of a denominator


def products(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return Re⟨a, b⟩ for each entry of each box."""
    if A.dtype.kind != "c":
        return np.einsum("krb,krb->kb", A, B)
    both = np.einsum("krb,krb->kb", A.view(float), B.view(float))
    return both[:, ::2] + both[:, 1::2]


class Hulls:
    """The convex hulls of a stack of boxes."""

    def __init__(self, boxes: Arcs) -> None:
        self.alphabet, self.step = boxes.alphabet, boxes.step
        low, high = boxes.low.T.copy(), boxes.high.T.copy()
        half = (high - low) * self.step / 2
        self.free = high > low
        # The chord between the ends of each arc: its outward normal, distance and half-length.
        self.normal = -np.exp(1j * self.step * (low + high) / 2)
        self.distance = np.where(boxes.whole.T, 2, np.where(self.free, -np.cos(half), -1))
        self.length = np.sin(half)

    def project(self, G: np.ndarray) -> np.ndarray:
        """Replace each vector g of G by the allowed v that maximises Re⟨g, v⟩.

        Return multipliers y, for which yv − g is zero but for its first component.
        """
        g, rest = G[:, 0], products(G[:, 1:], G[:, 1:]) + TINY**2
        if self.alphabet == 2:
            y = np.sqrt(rest + g * g)
            x, shrink = np.where(self.free, g / y, -self.normal.real), self.free / y
        else:
            y = np.sqrt(rest + g.real**2 + g.imag**2)
            normal, distance, length = self.normal, self.distance, self.length
            seen = g * normal.conj()
            cut = seen.real >= distance * y
            if self.alphabet:  # otherwise x may be beyond the side of the polygon that faces it
                side = np.exp(1j * self.step * (np.floor(np.angle(g) / self.step) + 0.5))
                normal = np.where(cut, normal, side)
                distance = np.where(cut, distance, np.cos(self.step / 2))
                length = np.where(cut, length, np.sin(self.step / 2))
                seen = g * normal.conj()
                cut |= seen.real >= distance * y
            cut |= ~self.free
            along = np.sqrt(rest + seen.imag**2)
            shrink = np.where(cut, length / along, 1 / y)
            x = np.where(cut, distance, seen.real * shrink) + 1j * (seen.imag * shrink)
            capped = np.minimum(along / (length + TINY), MOST_Y * y.max(0))
            x, y = x * normal, np.where(cut, capped, y)
        G *= shrink[:, None]
        G[:, 0] = x
        return y

    def ascend(
        self, C: np.ndarray, load: np.ndarray, V: np.ndarray, before: np.ndarray, steps: Iterable
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take projected gradient steps with momentum, and return the last two iterates."""
        for t in steps:
            ahead = V - before
            ahead *= max(MOMENTUM, 1 - RISE / (t + 1))
            ahead += V
            before, V = V, _times(C, ahead)
            ahead *= load[:, None, None]
            V += ahead
            self.project(V)
        return V, before


def multipliers(C: np.ndarray, hulls: Hulls, V: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the relaxation's value at V, and the y, w and t that V suggests, box by box."""
    G = _times(C, V)
    value, x, g = products(G, V).sum(0), V[:, 0], G[:, 0].copy()
    y = hulls.project(G) * hulls.free
    w = y * G[:, 0] - g
    t = (x.conj() * np.where(hulls.free, w, g)).real.sum(0)
    return value, y.T, (w * hulls.free).T, t


def _times(C: np.ndarray, V: np.ndarray) -> np.ndarray:
    return times(C, V.reshape(len(V), -1)).reshape(V.shape)
