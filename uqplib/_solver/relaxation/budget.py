"""What the relaxation may spend: accuracy, steps, time and memory. It holds no mathematics."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.solution import Status
from ..._search import Search
from ..local.momentum import TINY_N

ACCURACY = 0.08  # the share of the tolerance by which the bound may exceed the relaxation's optimum
CHEAP_DIGITS, FINE, FINEST = 32, 1e-3, 1e-11  # up to this n, a finer share, but no finer than this
ALWAYS_FITS = 2**26  # bytes that are taken without asking the system
SHORT = 0.1  # seconds by which a factorisation may overrun a time limit
CODE_SHARE = 0.2  # of a time limit, kept from the relaxation for rounding it
FACTOR_COPIES = 16  # of V, at the peak of a step after widening
INTERIOR_COPIES = 5  # of a dense C, at the peak of the interior-point method
INTERIOR_FACTORISATIONS = 30  # the time of its first four iterations; fewer gain nothing
INTERIOR_STEPS, INTERIOR_STEPS_A_ROW = 100, 0.6  # its usual run, in steps on a dense C (measured)
TINY_INTERIOR_STEPS = 200  # the same up to TINY_N, where a step costs a third as much
ROW_COST, SPARSE_COST = 120, 4  # a step's work on a row, and on a stored entry, in dense entries
# Burer–Monteiro's step limit is WORK/n, within these ends: a few seconds, or more at large n.
WORK, FEWEST_STEPS, MOST_STEPS = 5_000_000, 1500, 6000

DENSE_RATE = 6e10  # n³ a second, for a real Cholesky factorisation on one slow core
SPARSE_RATE, SPARSE_ROW, ORDERING_ROW = 5e9, 1.5e-6, 4e-6  # SuperLU: flops a second; seconds a row
COMPLEX_COST = 4  # real operations in a complex one
FILL_BLOCKS, FILL_ENTRIES, WORK_BLOCKS = 40, 8, 20  # nested dissection's constants, rounded up
ENTRY_COPIES, INDEX_BYTES = 6, 4  # SuperLU's two factors, their exports, and their moduli


class Budget:
    """The limits of one relaxation within a `Search`."""

    def __init__(self, search: Search) -> None:
        self.search, self.problem = search, search.problem
        self.bytes, self.seconds = factorisation_cost(self.problem.C)
        whole = search.deadline - search.started
        reserve = min(2 * self.seconds, whole / 2) if self.seconds < whole / 2 else 0.0
        #: Codes stop here, which keeps time for a bound unless that would leave none for a code.
        self.code_deadline = search.deadline - reserve
        spare = max(0.0, search.remaining - reserve) if math.isfinite(whole) else 0.0
        self._kept = reserve + CODE_SHARE * spare
        self.climb_deadline = search.deadline - self._kept

    def accuracy(self, value: float) -> float:
        """Return how far the bound may exceed the relaxation's optimum."""
        tolerance = self.problem.tolerance(value)
        fine = FINE * tolerance + FINEST * max(abs(value), self.problem.mass * FINE)
        return min(ACCURACY * tolerance, fine if self.problem.n <= CHEAP_DIGITS else math.inf)

    def can_climb(self, seconds: float = 0.0) -> bool:
        """Tell whether so much more work on the relaxation leaves time to round and prove it."""
        return self.search.in_time(seconds + self._kept)

    def can_widen(self, V: np.ndarray) -> bool:
        return self._fits(FACTOR_COPIES * V.nbytes)

    def can_factorise(self) -> bool:
        """Tell whether one more factorisation fits; record the limit if not."""
        if not self._fits(self.bytes):
            self.search.status = Status.MEMORY_LIMIT
            return False
        return self.search.in_time(self.seconds - SHORT)

    def step_limit(self) -> int:
        """Return the steps after which Burer–Monteiro gives up."""
        most = FEWEST_STEPS if self.problem.constrained else MOST_STEPS  # the bound is loose there
        return min(most, max(FEWEST_STEPS, WORK // self.problem.n))

    def interior_steps(self) -> float:
        """Return how many steps of Burer–Monteiro cost as much as the interior-point method.

        Infinity rules that method out: a sparse or factored C is too large to make dense.
        """
        C, n = self.problem.C, self.problem.n
        steps = TINY_INTERIOR_STEPS if n <= TINY_N else INTERIOR_STEPS + INTERIOR_STEPS_A_ROW * n
        if self.problem.dense:
            return steps
        stored = C.nnz if sparse.issparse(C) else C.X.size
        steps *= max(1, n * n / (ROW_COST * n + SPARSE_COST * stored))
        return steps if steps <= self.step_limit() else math.inf

    def can_run_interior_point(self) -> bool:
        C, n = self.problem.C, self.problem.n
        return (
            self.interior_steps() < math.inf
            and self.search.remaining > INTERIOR_FACTORISATIONS * _dense_seconds(C) + self._kept
            and self._fits(INTERIOR_COPIES * n * n * C.dtype.itemsize)
        )

    def _fits(self, size: float) -> bool:
        return size <= ALWAYS_FITS or size <= self.search.memory


def factorisation_cost(C: Any) -> tuple[float, float]:
    """Estimate, on the safe side, the bytes and seconds to factorise Diag(y) − C once."""
    if isinstance(C, np.ndarray):
        return 2.0 * C.nbytes, _dense_seconds(C)
    if not sparse.issparse(C):
        return 0.0, 0.0
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # The envelope of a banded ordering holds all fill. Its widest point separates the graph, and
    # a good ordering fills in no more than some tens of such blocks.
    n = C.shape[0]
    rank = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(C), symmetric_mode=True))
    entries, reach = C.tocoo(), np.arange(n)
    np.minimum.at(reach, rank[entries.row], rank[entries.col])
    front = np.cumsum(np.bincount(reach, minlength=n) - 1.0) + 1
    block = front.max() ** 2
    fill = min(front.sum(), FILL_BLOCKS * block + FILL_ENTRIES * C.nnz)
    work = min(front @ front, WORK_BLOCKS * block * front.max())
    seconds = _arithmetic(C) * (work / SPARSE_RATE + SPARSE_ROW * n) + ORDERING_ROW * n
    return fill * ENTRY_COPIES * (C.dtype.itemsize + INDEX_BYTES), seconds


def _dense_seconds(C: Any) -> float:
    return _arithmetic(C) * C.shape[0] ** 3 / DENSE_RATE


def _arithmetic(C: Any) -> int:
    return COMPLEX_COST if C.dtype.kind == "c" else 1
