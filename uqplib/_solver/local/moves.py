"""Ways to reach and change the codes of an alphabet, each with its exact effect on sᴴCs.

Changing s by d adds 2·Re(dᴴCs) + dᴴCd. As C has no diagonal, the last term vanishes for one entry.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.factor import FactoredMatrix
from ..._core.problem import Problem, times
from ..._numerics.tabu import MARGIN


def best_rounding(problem: Problem, z: np.ndarray) -> np.ndarray:
    """Return the best of the codes nearest to z·exp(jφ), over all φ if the global phase is free.

    As φ grows by one step of the alphabet, every entry moves up once. Sorting the angles at which
    they do lists all n roundings, and a running sum gives their values.
    """
    if not problem.free_phase:
        return problem.project(z)
    arcs = problem.arcs
    below, excess = np.divmod(np.angle(z) / arcs.step, 1)
    order = np.argsort(-excess)
    s = arcs.point(below)
    d = arcs.point(below + 1) - s
    pull = times(problem.C, s)[order] + _lower_times(problem.C, d, order)
    moved = order[: 1 + np.cumsum((d[order].conj() * pull).real).argmax()]
    s[moved] += d[moved]
    return s


def power_step(problem: Problem, S: np.ndarray, G: np.ndarray) -> bool:
    """Move all entries to their best values at once, in those columns of S where that gains.

    This is the paper's power iteration, with the nearest allowed value in place of the phase. S
    and G = CS are changed in place. Return whether any column gained.
    """
    new = problem.project(G)
    pull = times(problem.C, new)
    better = (new.conj() * pull - S.conj() * G).real.sum(0) > MARGIN
    S[:, better], G[:, better] = new[:, better], pull[:, better]
    return bool(better.any())


class Turns:
    """Codes, held as the rows of S, that move by turning one entry to a neighbouring value."""

    def __init__(self, problem: Problem, S: np.ndarray) -> None:
        self.problem, self.binary = problem, problem.alphabet == 2
        S = S.real if self.binary else S
        self.S, self.G = S.T.copy(), times(problem.C, S).T.copy()
        self.values = (self.S.conj() * self.G).real.sum(1)
        self.each, self.turn = np.arange(len(self.S)), np.exp(1j * problem.arcs.step)
        # Which ways each entry may turn follows from the values at the ends of its arc.
        arcs = problem.arcs
        self.ends = [np.where(arcs.whole, 0, arcs.point(end)) for end in (arcs.low, arcs.high)]
        self.fixed, self.apart = np.flatnonzero(arcs.low == arcs.high), abs(self.turn - 1) / 2

    def neighbours(self) -> np.ndarray:
        """Return the value after turning each entry the way that it is pulled, if it may."""
        if self.binary:
            self.reached = self.S * self.G
            self.reached *= 2 * (self.turn.real - 1)
        else:
            pull = self.S.conj() * self.G
            self.torque, across = pull.imag, abs(pull.imag)
            if not self.problem.free_phase:
                at_low, at_high = (abs(self.S - end) < self.apart for end in self.ends)
                self.torque = np.where(at_low, 1, np.where(at_high, -1, np.copysign(1, pull.imag)))
                across = self.torque * pull.imag
            self.reached = 2 * (self.turn.real - 1) * pull.real + 2 * self.turn.imag * across
        self.reached += self.values[:, None]
        self.reached[:, self.fixed] = -np.inf
        return self.reached

    def move(self, k: np.ndarray) -> None:
        where = self.each, k
        old, reached = self.S[where], self.reached[where]
        if self.binary:
            new = -old
        else:
            new = old * np.where(self.torque[where] > 0, self.turn, self.turn.conjugate())
        if len(self.fixed):  # a search whose other entries are all held stands still
            stuck = np.isinf(reached)
            new[stuck], reached[stuck] = old[stuck], self.values[stuck]
        self.S[where], self.values = new, reached
        self.G += (new - old)[:, None] * _columns(self.problem.C, k)


def _columns(C: Any, k: np.ndarray) -> np.ndarray:
    """Return columns k of C, as rows."""
    if isinstance(C, FactoredMatrix):
        columns = C.sign * (C.X[k].conj() @ C.X.T)
        columns[np.arange(len(k)), k] = 0
        return columns
    return (C[k] if isinstance(C, np.ndarray) else C[k].toarray()).conj()


def _lower_times(C: Any, d: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Put the entries in this order, and return the part of C below its diagonal times d."""
    d = d[order]
    if isinstance(C, FactoredMatrix):
        X = C.X[order]
        terms = X.conj() * d[:, None]
        return C.sign * (X * (np.cumsum(terms, 0) - terms)).sum(1)
    if sparse.issparse(C):
        return sparse.tril(C[order][:, order]) @ d
    return np.array([C[j, order[:k]] @ d[:k] for k, j in enumerate(order)])
