"""Tighten the SDR by order 2 of Lasserre's hierarchy: on a growing set of pivots, and then whole.

Each stage runs the augmented Lagrangian method of `lasserre_blocks`, rounds its factor to codes,
and shifts its dual blocks into a certificate. See Lasserre, "Global Optimization with Polynomials
and the Problem of Moments", SIAM Journal on Optimization, 2001.
"""

import math
import time
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..._certificates.dual import deficit, slack
from ..._certificates.moments import MomentCertificate
from ..._core.solution import Status
from ..._search import Search
from ..local import ascent
from ..relaxation import relax
from .lasserre_blocks import MAX_COLUMNS, STEPS, Blocks, Stacks

# For each number of pivots, the least n at which its early bound is worth delaying the whole.
SUBSETS = {4: 257, 8: 48, 16: 64, 32: 128, 64: 256}
FEATURES = 10  # directions of the SDR's factor by which the pivots are told apart
CODES, SLICES = 8, 4  # random combinations of V's columns, and slices of each, polished in a round
ROUGH_STEPS, FINE_STEPS = 120, 500  # of Lanczos: after a round, and before a certificate
SAFETY, ROUNDING = 0.01, 1e-10  # shares of the gap and of the value given up, so that checks pass
SINGLE = 1e-4  # below this relative gap, single precision is too coarse
MAX_ROUNDS, PATIENCE = 200, 10  # in a stage, and in a row without progress if no stage follows
PROGRESS, PINNED_PROGRESS = 0.1, 0.02  # relative falls that count: in the gap, and in its aim
# The penalty σ. A large one gains more in a round, and a small one errs less.
SIGMA, PINNED_SIGMA, RESTART_SIGMA = 3.0, 20.0, 60.0  # to start from
LEAST_SIGMA, MOST_SIGMA, GROWTH = 0.1, 1000, 1.5  # it rises more slowly than it halves
BOLDNESS, STALL, CLOSE, ROOM = 8, 4, 1e-5, 3  # see `penalty`
# The costs of a stage.
VECTORS, BLOCK_COPIES = 24, 9  # of V's size in L-BFGS; and of the blocks, with those of C
ENTRY_SECONDS = 3e-7  # for each entry of the blocks, in Lanczos's method and the check
PROBE = 500  # rows of a factorisation that is timed to predict the check's; larger ones do better
STEP_COST = 12  # of a multiplication in a step of L-BFGS, against 1 for each N³ of a check
MARGIN = 1.5  # a stage starts only with the time for this many checks


def tighten(search: Search, V: np.ndarray | None = None) -> None:
    """Offer order-2 certificates, and better codes. V is the SDR's factor, if it is at hand."""
    if search.problem.constrained or not search.running():
        return
    V = relax(search) if V is None else V
    for k, check, patience in _affordable_stages(search):
        while not search.proven and search.in_time(MARGIN * check):
            stage = Stage(search, V, k, pinned=k == search.problem.n)
            stage.run(check, patience)
            if not stage.beaten:  # otherwise the proof must be about the better code
                break


def pivots(V: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Order the entries so that the first are heavy, and unlike each other in the SDR."""
    U, sizes, _ = np.linalg.svd(V, full_matrices=False)
    U = (U * sizes)[:, :FEATURES]
    features = (U[:, :, None] * U.conj()[:, None, :]).reshape(len(U), -1) * y[:, None]
    return linalg.qr(features.T, mode="r", pivoting=True)[1]


class Stage:
    """The work on k pivots. It starts from the SDR's multipliers or, if pinned, the best code's."""

    def __init__(self, search: Search, V: np.ndarray, k: int, pinned: bool) -> None:
        problem, n = search.problem, search.problem.n
        C = problem.C if problem.dense else problem.C.toarray()
        if pinned:
            search.offer_code(ascent.polish(problem, search.s, search.deadline))
            V = search.s[:, None]
        y = (V.conj() * (C @ V)).real.sum(1)
        self.search, self.total = search, float(y.sum())
        self.unit = float(abs(y).mean()) or 1.0
        self.order = np.arange(n) if k == n else pivots(V, y)
        self.frame = search.s if pinned else np.ones(n, complex)
        Z = slack(C, y)[np.ix_(self.order, self.order)] * np.outer(self.frame.conj(), self.frame)
        self.blocks = Blocks(Z / self.unit, k, pinned, search.rng)
        self.stretch = self.blocks.length * self.unit / k  # from an eigenvalue of Z to the bound

    @property
    def beaten(self) -> bool:
        """Whether a code has turned up that is better than the pinned one."""
        return self.blocks.pinned and self.search.value > self.total + self.search.tolerance / 2

    def gap(self, eigenvalue: float) -> float:
        """Return the gap that would remain if this were the least eigenvalue of Z."""
        return self.total - self.stretch * eigenvalue - self.search.value

    def run(self, check: float, patience: int) -> None:
        """Do rounds until the gap closes, `check` seconds remain, or `patience` bring little."""
        search, blocks, pinned = self.search, self.blocks, self.blocks.pinned
        kept: Stacks | None = None  # the best blocks that are not yet certified
        sigma, best, best_aim = PINNED_SIGMA if pinned else SIGMA, math.inf, math.inf
        idle = unchecked = 0  # rounds since progress, and since a certificate
        for _ in range(MAX_ROUNDS):
            if search.proven or idle >= patience or not search.in_time(check):
                break
            level, rise = blocks.advance(sigma, lambda: search.in_time(check))
            self.round()
            if self.beaten:
                return
            gap, aim = self.gap(self.lowest(blocks.A, ROUGH_STEPS)), self.gap(level)
            nearer = pinned and aim + PINNED_PROGRESS * abs(aim) < best_aim
            # A gap that looks closed either ends the stage or was misjudged, so it is no progress.
            idle = 0 if nearer or search.tolerance <= gap < (1 - PROGRESS) * best else idle + 1
            if gap < min(best, search.bound - search.value):
                kept = blocks.A
            best, best_aim, unchecked = min(best, gap), min(best_aim, aim), unchecked + 1
            halved = aim > 0 and gap < (search.bound - search.value) / 2
            if kept and (gap < search.tolerance or (halved and _worth_a_check(blocks, unchecked))):
                self.certify(kept)
                kept, unchecked, best = None, 0, search.bound - search.value
            if max(abs(aim), gap) < SINGLE * self.total and blocks.dtype is np.complex64:
                blocks.set_precision(np.complex128)
            sigma = self.penalty(sigma, aim, gap - aim, self.stretch * rise, idle)
        if kept and not search.proven:
            self.certify(kept)

    def penalty(self, sigma: float, aim: float, error: float, gain: float, idle: int) -> float:
        """Return the next σ, which balances a round's error against its gain.

        An exact round would have left the gap `aim`. A pinned stage needs accuracy only at its end,
        so it is BOLDNESS times as tolerant, and keeps σ high until it has idled for STALL rounds.
        Below 0, its aim is room for error. Within CLOSE of 0, optima are tied and there is no room.
        """
        bold, clear = BOLDNESS if self.blocks.pinned else 1, abs(aim) > CLOSE * self.total
        if self.blocks.pinned and aim < 0:
            if idle == STALL and clear:
                return RESTART_SIGMA  # go back for more room
            return max(sigma / 2, 1) if -aim > min(error / ROOM, bold * gain) else sigma
        if error > max(aim / 2, 2 * bold * gain):
            climbing = self.blocks.pinned and idle < STALL and clear
            return max(sigma / 2, min(sigma, RESTART_SIGMA) if climbing else LEAST_SIGMA)
        return min(GROWTH * sigma, MOST_SIGMA) if error < bold * gain else sigma

    def lowest(self, A: Stacks, steps: int) -> float:
        """Return a number that should be below λmin(Z), by enough for any machine to confirm."""
        estimate, error = self.blocks.lowest(A, steps)
        safe = min(estimate - error, 0 if self.blocks.pinned else math.inf)
        return safe - (SAFETY * abs(self.gap(safe)) + ROUNDING * self.total) / self.stretch

    def round(self) -> None:
        """Offer the best code near some slices of V: each is sⱼ·s, if V holds the products of s."""
        search, blocks = self.search, self.blocks
        slices = blocks.slices(ascent.rounded(blocks.V, CODES, search.rng).astype(blocks.dtype))[0]
        S = np.hstack(list(slices[search.rng.integers(blocks.k, size=SLICES)]))
        if search.in_time():
            S = S[np.argsort(self.order)] * self.frame[:, None]
            search.offer_code(ascent.polish(search.problem, S, search.deadline))

    def certify(self, A: Stacks) -> None:
        """Shift the blocks so that Z is semidefinite, and let the certificate's check decide."""
        lowest = self.lowest([stack.astype(self.blocks.dtype) for stack in A], FINE_STEPS)
        if self.gap(lowest) >= self.search.bound - self.search.value:
            return
        stacks = self.blocks.exact(A)
        for stack in stacks:
            stack -= lowest * np.eye(stack.shape[1])
            stack *= self.search.problem.scale * self.unit / self.blocks.k
        stacks[0] *= np.outer(self.frame, self.frame.conj())
        self.search.offer_bound(MomentCertificate(self.order, *stacks), "order 2")


def _affordable_stages(search: Search) -> Iterator[tuple[int, float, int]]:
    """Yield each number of pivots that fits in memory, its check's seconds, and its patience."""
    n, pace = search.problem.n, _pace() if search.remaining < math.inf else 0.0
    wanted = [k for k, least in SUBSETS.items() if n >= least] + [n]
    sizes = [k for k in wanted if _bytes(n, k) <= search.memory]
    if sizes:
        search.status = Status.BOUNDED  # whatever stopped an earlier method
    checks = [pace * _size(n, k) ** 3 + ENTRY_SECONDS * k * n * n for k in sizes]
    for k, check, following in zip(sizes, checks, [*checks[1:], math.inf], strict=False):
        yield k, check, 2 if 2 * MARGIN * following < search.remaining else PATIENCE
    if n not in sizes and search.status is not Status.TIME_LIMIT:
        search.status = Status.MEMORY_LIMIT


def _worth_a_check(blocks: Blocks, rounds: int) -> bool:
    """Tell whether these rounds have cost more than a certificate would."""
    return STEP_COST * STEPS * rounds * blocks.length * blocks.n * blocks.V.shape[1] > blocks.N**3


def _size(n: int, k: int) -> int:
    """Return N, the number of products that hold one of k pivots."""
    return k * n - k * (k - 1) // 2


def _bytes(n: int, k: int) -> int:
    """Return the peak memory: Z, copies of the blocks, and the vectors of L-BFGS."""
    N = _size(n, k)
    entries = N * N + BLOCK_COPIES * k * n * n + VECTORS * N * min(N, MAX_COLUMNS)
    return entries * np.dtype(complex).itemsize


def _pace() -> float:
    """Return the seconds for each N³ of a Cholesky factorisation."""
    probe, started = np.eye(PROBE, dtype=complex), time.perf_counter()
    deficit(probe, quick=True)
    return (time.perf_counter() - started) / PROBE**3
