"""Tighten the SDR by the order-2 relaxation: on a growing set of pivots, and then whole."""

import math
import time

import numpy as np
from scipy import linalg

from ..._certificates.dual import deficit, slack
from ..._certificates.moments import MomentCertificate
from ..._core.solution import Status
from ..._search import Search
from ..local import ascent
from ..relaxation import relax
from .lasserre_blocks import MAX_COLUMNS, Blocks, Stacks

STEPS = 70  # of L-BFGS, in a round
GLANCE, SCRUTINY = 120, 500  # Lanczos steps after a round, and before a certificate
MAX_ROUNDS = 200


def tighten(search: Search, V: np.ndarray | None = None) -> None:
    """Offer order-2 certificates, and better codes. V is the SDR's factor, if it is at hand."""
    n = search.problem.n
    if search.problem.constrained or not search.running():
        return
    V = relax(search) if V is None else V
    wanted = [k for k in (4, 8, 16, 32, 64) if 4 * k <= n and (k > 4 or n > 256)] + [n]
    sizes = [k for k in wanted if _bytes(n, k) <= search.memory]
    if sizes:
        search.status = Status.BOUNDED  # whatever stopped an earlier method
    pace = _pace() if search.remaining < math.inf else 0.0
    checks = [pace * _size(n, k) ** 3 + 1e-7 * k * n * n for k in sizes]  # seconds a certificate
    for k, check, following in zip(sizes, checks, [*checks[1:], math.inf], strict=False):
        pinned = k == n
        while not search.proven and search.in_time(1.5 * check):
            stage = Stage(search, V, k, pinned)
            stage.run(check, patience=2 if 3 * following < search.remaining else 10)
            if not pinned:
                break
            pinned = stage.beaten  # then the proof must be about the better code
    if n not in sizes and search.status is not Status.TIME_LIMIT:
        search.status = Status.MEMORY_LIMIT


def pivots(V: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Order the entries so that the first are heavy, and unlike each other in the SDR."""
    U, sizes, _ = np.linalg.svd(V, full_matrices=False)
    U = (U * sizes)[:, :10]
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
        return self.blocks.pinned and self.search.value > self.total + self.search.tolerance / 4

    def gap(self, eigenvalue: float) -> float:
        """Return the gap that would remain if this were the least eigenvalue of Z."""
        return self.total - self.stretch * eigenvalue - self.search.value

    def run(self, check: float, patience: int) -> None:
        """Do rounds until the gap closes, time runs short, or `patience` of them bring little."""
        search, blocks, pinned = self.search, self.blocks, self.blocks.pinned
        started = time.perf_counter()
        blocks.lowest(blocks.A, 4)
        reserve = check + (GLANCE + SCRUTINY) * (time.perf_counter() - started) / 6
        kept: Stacks | None = None  # the best blocks that are not yet certified
        sigma, best, hope, idle, work = 20.0 if pinned else 3.0, math.inf, 1e300, 0, 0.0
        for _ in range(MAX_ROUNDS):
            if search.proven or idle >= patience or not search.in_time(1.2 * reserve):
                break
            level, rise = blocks.advance(sigma, STEPS, lambda: search.in_time(reserve))
            self.round()
            if self.beaten:
                return
            gap, aim = self.gap(self.lowest(blocks.A, GLANCE)), self.gap(level)
            idle = 0 if gap < 0.9 * best or (pinned and aim < hope - 0.02 * abs(hope)) else idle + 1
            if gap < min(best, search.bound - search.value):
                kept = blocks.A
            best, hope = min(best, gap), min(hope, aim)
            work += 12 * STEPS * blocks.length * blocks.n * blocks.V.shape[1] / blocks.N**3
            worthwhile = work > 1 and aim > 0 and gap < (search.bound - search.value) / 2
            if kept and (worthwhile or gap < search.tolerance):
                self.certify(kept)
                kept, work, best = None, 0.0, search.bound - search.value
            if max(abs(aim), gap) < 1e-4 * self.total and blocks.dtype is np.complex64:
                blocks.set_precision(np.complex128)
            sigma = self.penalty(sigma, aim, gap - aim, self.stretch * rise, idle)
        if kept and not search.proven:
            self.certify(kept)

    def penalty(self, sigma: float, aim: float, error: float, gain: float, idle: int) -> float:
        """Return the next σ: a large one gains more in a round, and a small one errs less.

        An exact round would have left the gap `aim`. Below 0, that is room for error.
        """
        if self.blocks.pinned and aim < 0:
            if idle == 4 and -aim > 1e-5 * self.total:
                return 50.0  # go back for more room
            return max(sigma / 2, 1) if -aim > min(error / 3, 8 * gain) else sigma
        bold = 8 if self.blocks.pinned else 1  # a pinned stage needs accuracy only at its end
        if error > max(aim / 2, 2 * bold * gain):
            climbing = self.blocks.pinned and idle < 4 and aim > 1e-5 * self.total
            return max(sigma / 2, min(sigma, 60) if climbing else 0.1)
        return min(1.5 * sigma, 1000) if error < bold * gain else sigma

    def lowest(self, A: Stacks, steps: int) -> float:
        """Return a number that should be below λmin(Z), by enough for any machine to confirm."""
        estimate, error = self.blocks.lowest(A, steps)
        safe = min(estimate - error, 0 if self.blocks.pinned else math.inf)
        return safe - (0.01 * abs(self.gap(safe)) + 1e-10 * self.total) / self.stretch

    def round(self) -> None:
        """Offer the best code near some slices of V: each is sⱼ·s, if V holds the products of s."""
        search, blocks = self.search, self.blocks
        slices = blocks.slices(ascent.rounded(blocks.V, 8, search.rng).astype(blocks.dtype))[0]
        S = np.empty((blocks.n, 32), complex)
        S[self.order] = np.hstack(list(slices[search.rng.integers(blocks.k, size=4)]))
        if search.in_time():
            S *= self.frame[:, None]
            search.offer_code(ascent.polish(search.problem, S, search.deadline))

    def certify(self, A: Stacks) -> None:
        """Shift the blocks so that Z is semidefinite, and let the certificate's check decide."""
        lowest = self.lowest([stack.astype(self.blocks.dtype) for stack in A], SCRUTINY)
        if self.gap(lowest) >= self.search.bound - self.search.value:
            return
        stacks = self.blocks.exact(A)
        for stack in stacks:
            stack -= lowest * np.eye(stack.shape[1])
            stack *= self.search.problem.scale * self.unit / self.blocks.k
        stacks[0] *= np.outer(self.frame, self.frame.conj())
        self.search.offer_bound(MomentCertificate(self.order, *stacks), "order 2")


def _size(n: int, k: int) -> int:
    """Return N, the number of products that hold one of k pivots."""
    return k * n - k * (k - 1) // 2


def _bytes(n: int, k: int) -> int:
    """Return the peak memory: Z, copies of the blocks and of C, and the vectors of L-BFGS."""
    N = _size(n, k)
    return 16 * (N * N + (8 * k + 6) * n * n + 24 * N * min(N, MAX_COLUMNS))


def _pace() -> float:
    """Return the seconds per N³ of a small Cholesky factorisation. Large ones do better."""
    probe, started = np.eye(500, dtype=complex), time.perf_counter()
    deficit(probe, quick=True)
    return (time.perf_counter() - started) / 500**3
