"""Simulated annealing for large alphabet problems: with Numba if it is there, else in NumPy.

A sweep offers every entry a turn to a neighbouring value, and takes it by Metropolis's rule. The
heat falls in a straight line from sweep to sweep (Kirkpatrick, Gelatt and Vecchi, Science 220,
1983). The codes of several runs are joined by partition crossover (Tinós, Whitley and Chicano,
FOGA 2015).
"""

import sys
import time
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.factor import FactoredMatrix
from ..._core.problem import Problem, times
from ..._numerics.tabu import MARGIN
from ..._search import Search

HOT, COLD = 0.8, 0.08  # in units of the typical |(Cs)ₖ| at a random code: molten, and frozen
QUENCH = 15  # rounds with no heat at the end of a run, after which no single turn gains
FINEST = 16  # on a finer alphabet, single steps wander too slowly to melt a code
SPARSE_SHARE = 0.25  # with fewer nonzeros than this, indexed updates beat whole rows
NOISES, DIRECTIONS = 2**16, 2**12  # random numbers are drawn once, and read from random offsets

# Effort is counted in visits to an entry, so that runs repeat exactly.
VISITS = 2e8  # without `prove`: about a second
MOST_SWEEPS, RUN_SWEEPS, MOST_RUNS = 50, 4, 8  # the sweeps are for each entry: in all, and in a run
DENSE_UPDATES, SPARSE_UPDATES = 30, 10  # nonzeros that cost one visit, as few binary turns are made
MOST_TURNS = 6  # with m phases about m − 1 times as many are made, up to this
NUMPY_SLOWDOWN = 10  # of a sweep without Numba
BURST = 3e6  # visits between looks at the clock
COMPILE_SECONDS = 4.0  # to import Numba and compile, with a margin
QUENCH_SECONDS = 0.1  # past a time limit: a code that is left hot is worthless


def applies(search: Search) -> bool:
    """Tell whether entries turn freely, and sweeps are fast: in NumPy, that takes a sparse C."""
    problem = search.problem
    if not problem.free_phase or isinstance(problem.C, FactoredMatrix):
        return False
    return (problem.alphabet or 0) <= FINEST and (_is_sparse(problem) or bool(_compiled(search)))


def anneal(search: Search, S: np.ndarray, effort: float) -> None:
    """Offer the codes of a few runs from the columns of S, and their crossovers with the best."""
    problem, n = search.problem, search.problem.n
    chain = Metropolis(problem, search.rng, _compiled(search))
    updates = chain.data.size / (DENSE_UPDATES if chain.dense else SPARSE_UPDATES)
    visits = n + updates * min(chain.m - 1, MOST_TURNS)
    slowdown = 1 if chain.kernel else NUMPY_SLOWDOWN
    sweeps = effort * min(VISITS / visits, MOST_SWEEPS * n) / slowdown
    runs = min(1 + int(sweeps / (RUN_SWEEPS * n)), MOST_RUNS)
    heats = np.linspace(chain.hot, chain.cold, int(sweeps / runs) + 1)
    for run in range(runs):
        if not search.running():
            break
        chain.start(S[:, run % S.shape[1]])
        with search.share_of_time(1 / (runs - run)):
            for some in _paced(search, heats, 1 + int(BURST / visits / slowdown)):
                chain.sweep(some)
        for _ in range(QUENCH):
            if search.remaining > -QUENCH_SECONDS:
                chain.quench()
        search.offer_code(chain.s)
        if not chain.dense and search.in_time():
            search.offer_code(crossover(problem, chain.C, search.s, chain.s))


def _paced(search: Search, heats: np.ndarray, longest: int) -> Iterator[np.ndarray]:
    """Yield the heats in bursts, skipping as many as it takes to leave time for the quench."""
    done, burst, pace = 0, 1, 0.0
    while done < len(heats) and search.in_time(QUENCH * pace):
        affordable = max(search.remaining / pace - 2 * QUENCH, 1) if pace else np.inf
        stride = 1 + int((len(heats) - done) / affordable)
        some, begin = heats[done::stride][:burst], time.perf_counter()
        yield some
        done, pace = done + stride * len(some), (time.perf_counter() - begin) / len(some)
        burst = min(2 * burst, longest)


def crossover(problem: Problem, C: Any, s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return s with those patches of t, at any global phase, that improve it.

    Where the codes differ, the graph of C falls into connected patches whose gains simply add.
    """
    from scipy.sparse.csgraph import connected_components

    for turn in problem.arcs.point(np.arange(problem.alphabet or 0)):
        change = turn * t - s
        differ = np.flatnonzero(abs(change) > 1 / FINEST)
        patches = connected_components(abs(C[differ][:, differ]), directed=False)[1]
        gains = (change.conj() * times(C, 2 * s + change)).real[differ]
        taken = differ[np.bincount(patches, gains)[patches] > MARGIN]
        s = s + change * np.isin(np.arange(len(s)), taken)
    return s


class Metropolis:
    """A code s that moves at a given heat, by the compiled `kernel` or else in NumPy."""

    def __init__(self, problem: Problem, rng: np.random.Generator, kernel: Any) -> None:
        self.rng, self.kernel, self.dense = rng, kernel, not _is_sparse(problem)
        self.C = problem.C if self.dense else sparse.csr_array(problem.C)
        n, self.m = problem.n, problem.alphabet or 0
        self.data = self.C.ravel() if self.dense else self.C.data
        self.data = self.data.conj().astype(float if self.m == 2 else complex, copy=False)
        field, softness = np.linalg.norm(self.data) / np.sqrt(n), np.sin(np.pi / self.m)
        # A small turn costs little, so it freezes late.
        self.hot, self.cold = HOT * softness * field, COLD * softness**2 * field
        self.noise = rng.standard_exponential(n + NOISES)
        turns = problem.arcs.point(rng.choice([-1, 1], n + DIRECTIONS))
        self.turns = turns.real.copy() if self.m == 2 else turns
        self.start(np.zeros(n))
        self._sweep(np.zeros(1), self.turns)  # compile or colour now, to time only later sweeps

    def start(self, s: np.ndarray) -> None:
        self.s = (s.real if self.m == 2 else s).astype(self.data.dtype)
        self.pull = times(self.C, self.s)

    def sweep(self, heats: np.ndarray) -> None:
        """At each heat, offer every entry a turn in a random direction."""
        self._sweep(heats, self.turns)

    def quench(self) -> None:
        """Offer every entry a turn each way, with no heat."""
        for turn in (self.turns[0], self.turns[0].conjugate()):
            self._sweep(np.zeros(1), np.full_like(self.turns, turn))

    def _sweep(self, heats: np.ndarray, turns: np.ndarray) -> None:
        s, offsets = self.s, self.rng.integers([NOISES, DIRECTIONS], size=(len(heats), 2))
        if self.kernel:
            self.kernel(self.rows, s, self.pull, turns, heats.copy(), self.noise, offsets)
            return
        for heat, (i, j) in zip(heats, offsets, strict=True):
            for entries, rows in self.colours:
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
    def colours(self) -> list[tuple[np.ndarray, Any]]:
        """Sets of entries that do not touch, and so may move together (Jones and Plassmann)."""
        C, colours = self.C, []
        rank = 1.0 + self.rng.permutation(C.shape[0])
        owners = np.repeat(np.arange(len(rank)), np.diff(C.indptr))
        others = C.indices
        while rank.any():
            chosen = rank > 0
            chosen[owners[rank[others] > rank[owners]]] = False
            rank[chosen] = 0
            colours.append((np.flatnonzero(chosen), C[np.flatnonzero(chosen)]))
            waiting = (rank[owners] > 0) & (rank[others] > 0)
            owners, others = owners[waiting], others[waiting]
        return colours


def _is_sparse(problem: Problem) -> bool:
    return not problem.dense or int(np.count_nonzero(problem.C)) < SPARSE_SHARE * problem.n**2


def _compiled(search: Search) -> Any:
    """Return the compiled loop, or None without Numba or the time that loading it may take."""
    module, real = sys.modules.get(f"{__package__}.annealing_kernel"), search.problem.alphabet == 2
    signatures = getattr(getattr(module, "sweeps", None), "signatures", [])
    loaded = any(("complex" in str(types[1])) != real for types in signatures)
    if search.remaining < COMPILE_SECONDS and not loaded:
        return None
    try:
        from .annealing_kernel import sweeps
    except ImportError:
        return None
    return sweeps
