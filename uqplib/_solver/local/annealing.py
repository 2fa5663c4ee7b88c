"""Simulated annealing for large alphabet problems: with Numba if it is there, else in NumPy."""

import sys
import time
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.problem import times
from ..._search import Search

COMPILE_SECONDS = 4.0  # to import Numba and compile, with a margin
HOT, COLD = 0.8, 0.08  # in units of the typical |(Cs)ₖ| at a random code


class Annealer:
    """Anneals codes for a dense or sparse C. Entries turn freely, so arcs are not supported."""

    def __init__(self, search: Search) -> None:
        self.search, problem = search, search.problem
        C, n, m = problem.C, problem.n, problem.alphabet or 0
        self.C = sparse.csr_array(C) if problem.dense and 4 * np.count_nonzero(C) < n * n else C
        self.dense, self.dtype = isinstance(self.C, np.ndarray), float if m == 2 else complex
        self.kernel = _compiled(search.remaining, m == 2)
        data = self.C.ravel() if self.dense else self.C.data
        self.field = np.linalg.norm(data) / np.sqrt(n)
        updates = len(data) * min(m - 1, 6) / (30 if self.dense else 10)
        self.cost = n + updates  # of a sweep, in visits
        self.data = data.conj().astype(self.dtype, copy=False)
        self.noise = search.rng.standard_exponential(n + 2**16)
        turns = problem.arcs.point(search.rng.choice([-1, 1], n + 2**12))
        self.turns = turns.real.copy() if m == 2 else turns
        self.softness = np.sin(np.pi / m) ** 2  # a small turn costs little, so it freezes late
        if self.kernel or not self.dense:  # compile or colour now, so that `run` times only sweeps
            self.sweep(np.zeros(n, self.dtype), np.zeros(n, self.dtype), np.zeros(1), self.turns)

    def run(self, s: np.ndarray, count: int, seconds: float) -> np.ndarray:
        """Cool s over `count` sweeps, or over `seconds` if that ends sooner."""
        s = (s.real if self.dtype is float else s).astype(self.dtype)
        cold = COLD * self.softness * self.field
        heats = np.linspace(HOT * self.softness**0.5 * self.field, cold, count)
        g, done, burst, end = times(self.C, s), 0, 1, time.perf_counter() + seconds
        pace = 0.0
        while done < count and self.search.in_time(8 * pace):
            begin = time.perf_counter()
            stride = max(1, int((count - done) * pace / max(end - begin, 1e-9) + 0.9))
            chosen = heats[done::stride][:burst]
            self.sweep(s, g, chosen, self.turns)
            done, pace = done + stride * len(chosen), (time.perf_counter() - begin) / len(chosen)
            burst = min(2 * burst, 1 + int((3e6 if self.kernel else 3e5) / self.cost))
        for share in (0.5, 0.2, 0.1, *[0] * 12):  # quench, trying each entry both ways
            if self.search.remaining > 2 * pace - 0.1:
                for turns in (self.turns[0], self.turns[0].conjugate()):
                    self.sweep(s, g, np.array([share * cold]), np.full_like(self.turns, turns))
        return s

    def merge(self, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Return s with those patches of t that improve it.

        Where the codes differ, the graph falls into connected patches whose gains simply add.
        """
        from scipy.sparse.csgraph import connected_components

        m = self.search.problem.alphabet or 0
        for turn in self.search.problem.arcs.point(np.arange(0 if self.dense else m)):
            change = turn * t - s
            differ = np.flatnonzero(abs(change) > 1e-6)
            patches = connected_components(abs(self.C[differ][:, differ]), directed=False)[1]
            gains = (change.conj() * times(self.C, 2 * s + change)).real[differ]
            taken = differ[np.bincount(patches, gains)[patches] > 1e-9]
            s = s + change * np.isin(np.arange(len(s)), taken)
        return s

    def sweep(self, s: np.ndarray, g: np.ndarray, heats: np.ndarray, turns: np.ndarray) -> None:
        """Offer each entry of s one of `turns` at each heat. Only the compiled loop updates g."""
        offsets = self.search.rng.integers([2**16, 2**12], size=(len(heats), 2))
        if self.kernel:
            self.kernel(self.rows, s, g, turns, heats.copy(), self.noise, offsets)
            return
        for heat, (i, j) in zip(heats, offsets, strict=True):
            for entries, rows in self.classes:
                old, size = s[entries], len(entries)
                change = old * turns[j : j + size] - old
                gain = (change * (rows @ s).conj()).real
                s[entries] = old + change * (gain > -heat * self.noise[i : i + size])
                i, j = i + size, j + size

    @cached_property
    def rows(self) -> tuple[np.ndarray, ...]:
        starts, indices = ([], []) if self.dense else (self.C.indptr, self.C.indices)
        return np.asarray(starts, np.uint64), np.asarray(indices, np.uint32), self.data

    @cached_property
    def classes(self) -> list[tuple[np.ndarray, Any]]:
        """Sets of entries that do not touch one another, and so may move together."""
        C, classes = self.C, []
        rank = 1.0 + self.search.rng.permutation(C.shape[0])
        owners = np.repeat(np.arange(len(rank)), np.diff(C.indptr))
        others = C.indices
        while rank.any():
            chosen = rank > 0
            chosen[owners[rank[others] > rank[owners]]] = False
            rank[chosen] = 0
            classes.append((np.flatnonzero(chosen), C[np.flatnonzero(chosen)]))
            waiting = (rank[owners] > 0) & (rank[others] > 0)
            owners, others = owners[waiting], others[waiting]
        return classes


def _compiled(seconds: float, real: bool) -> Any:
    """Return the compiled loop, or None without Numba or the time that loading it may take."""
    module = sys.modules.get(f"{__package__}.annealing_kernel")
    loaded = getattr(getattr(module, "sweeps", None), "signatures", [])
    if seconds < COMPILE_SECONDS and not any(("complex" in str(s[1])) != real for s in loaded):
        return None
    try:
        from .annealing_kernel import sweeps
    except ImportError:
        return None
    return sweeps
