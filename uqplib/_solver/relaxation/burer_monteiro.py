"""The semidefinite relaxation in low-rank form: maximise tr(VᴴCV) over V with unit rows.

At any V, yₖ = Re⟨vₖ, (CV)ₖ⟩ sums to that value, and Z = Diag(y) − C becomes semidefinite as V
converges. So one factorisation of a slightly shifted Z both stops the method and proves the bound.
"""

import copy
import math
import time
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._certificates.dual import DualCertificate
from ..._core.factor import FactoredMatrix
from ..._core.problem import EPS, times
from ..._core.solution import Status
from ..._numerics.lanczos import lowest_eigenvalue
from ..._search import Search
from ..local import ascent
from ..local.momentum import (
    Slope,
    positive_power,
    rebalance,
    row_products,
    unit_rows,
)
from . import graph
from .interior_point import interior_point

ACCURACY = 0.08  # the share of the tolerance by which the bound may exceed the relaxation's optimum
ROUNDINGS = 32
WARM_UP = 24  # steps after which V rounds to codes as good as those of the converged V


def columns(n: int) -> int:
    """Return a first guess at the rank of the solution, with a column or two to spare."""
    if n < 96:  # here columns cost little
        return int(0.55 * math.sqrt(n) + 2)
    return 4 * math.ceil(math.sqrt(n) / 8)  # BLAS works on four columns at a time


def relax(search: Search) -> np.ndarray:
    """Offer the relaxation's bound, and codes rounded from it. Return its factor V.

    Alphabets and arcs are ignored: the bound holds for them too.
    """
    return _Relaxation(search).run()


def bound_at(search: Search, V: np.ndarray, method: str) -> None:
    """Offer the bound that any V with unit rows supports, converged or not."""
    _Relaxation(search, method).settle(V)


class _Relaxation:
    def __init__(self, search: Search, method: str = "SDR") -> None:
        self.search, self.method, self.problem = search, method, copy.copy(search.problem)
        self.problem.constrained = False
        self.bytes, self.seconds = graph.factorisation_cost(self.problem.C)
        self.steps, self.pace = 0, 1e-9  # the pace is in seconds a step

    @cached_property
    def slope(self) -> Slope:
        return Slope(self.problem.C, self.problem.row_sums)

    def run(self) -> np.ndarray:
        search, problem = self.search, self.problem
        C, n = problem.C, problem.n
        if isinstance(C, FactoredMatrix) and C.sign < 0:  # XXᴴ ⪰ 0
            search.offer_bound(DualCertificate.of(problem, C.diagonal), self.method)
        if not isinstance(C, FactoredMatrix) and problem.alphabet != 2 and problem.mass < n * n / 8:
            grown = graph.aligned(C, search.deadline)
            if (
                problem.value(grown) > problem.mass / 5
                and (s := self.improve(grown[:, None], 0)) is not None
            ):
                return s
        V = unit_rows(self.noise(columns(n) if problem.dense else 8))
        V, value, _ = self.climb(V, WARM_UP)
        if (s := self.round(V, value)) is not None:
            return s
        # A dense C gets as many steps as an interior-point solve costs; others have no way out.
        limit = 150 + 4 * n if problem.dense and n < 1500 else min(6000, max(1500, 5_000_000 // n))
        V, value, converged = self.climb(V, 1500 if problem.constrained and limit > 1500 else limit)
        if not converged:
            V = self.rescue(V)
        # Round again if the SDR may be tight after all, or if V was slow to take its shape.
        if search.running() and (self.steps > 180 or search.bound - search.value < 2e-3 * value):
            patience = 1 + min(self.steps // 60, int(min(12, search.remaining / (100 * self.pace))))
            self.round(V, value, patience)
        return V

    def climb(self, V: np.ndarray, limit: int) -> tuple[np.ndarray, float, bool]:
        """Go on to step `limit`. Return V, its value, and whether a close bound is proven."""
        search, n = self.search, self.problem.n
        move: Any = 0.0
        value, burst, next_try = 0.0, 12 if n < 1000 else 1, math.inf
        next_look = 60 if n < 96 else 36
        next_balance = 12 if n > 48 else 96  # small problems mostly end before it would pay
        while self.steps < limit and search.in_time(self.reserve() + (burst + 20) * self.pace):
            begin, t = time.perf_counter(), self.steps + burst
            V, move, G = self.slope.spheres(V, move, range(self.steps, t))
            self.steps, self.pace = t, (time.perf_counter() - begin) / (burst + 1)
            burst = max(1, int(min(max(12, t // 8), limit - t, search.remaining / (8 * self.pace))))
            y = row_products(G, V)[:, 0]
            ZV, value = y[:, None] * V - G, float(y.sum())
            residual, budget = math.sqrt(n * np.vdot(ZV, ZV).real), self.budget(value)
            # Corrected multipliers err by the square of the residual, and plain ones linearly.
            correct = self.problem.dense and V.shape[1] <= 32
            near = max(30 * budget, correct * math.sqrt(2 * budget * abs(y).mean()))
            if t > WARM_UP and residual < min(next_try, near):
                change, lowest = _ritz(V, ZV, abs(y).mean() if correct else None)
                if (spent := change.sum()) - n * lowest < budget:
                    if self.certify(y + change, budget - spent):
                        return V, value, True
                    if search.status is Status.MEMORY_LIMIT:
                        break
                    next_try = residual / 3
            if t >= next_balance:
                V, move = rebalance(V, move, ZV, abs(y) + self.slope.load[:, 0])
                next_balance = t + 12
            if t >= next_look:
                next_look, spread, rank = 2 * t, np.linalg.eigvalsh(V.conj().T @ V), V.shape[1]
                room = V.size < 2**21 or 16 * V.nbytes < search.memory
                if spread[0] > 2e-3 * spread[-1] and rank**2 < 8 * n and room:  # none is spare
                    extra = 0.03 * self.noise(4 * (1 + rank // 16))
                    V, move = unit_rows(np.hstack([V, extra])), 0.0
        return V, value, False

    def noise(self, rank: int) -> np.ndarray:
        """Return Gaussian columns. A real C gets twice as many real ones, which cost the same."""
        shape = self.problem.n, 2 * rank
        return self.search.rng.standard_normal(shape).view(self.problem.C.dtype)

    def budget(self, value: float) -> float:
        """Return how far the bound may exceed the SDR's optimum. At small n, digits are cheap."""
        tolerance, rounding = self.problem.tolerance(value), 1e-11 * abs(value)
        share = ACCURACY * tolerance
        return share if self.problem.n > 32 else min(share, tolerance / 1000 + rounding)

    def reserve(self) -> float:
        """Return the seconds to keep for proving a bound, unless that leaves none for a code."""
        whole = self.search.deadline - self.search.started
        return min(2 * self.seconds, whole / 2) if self.seconds < whole / 2 else 0.0

    def affordable(self) -> bool:
        """Tell whether one more factorisation fits the time and the memory."""
        if self.bytes > 2**26 and self.bytes > self.search.memory:
            self.search.status = Status.MEMORY_LIMIT
            return False
        return self.search.in_time(self.seconds - 0.1)

    def certify(self, y: np.ndarray, excess: float) -> bool:
        """Try to prove the bound Σy + excess."""
        if not self.affordable():
            return False
        certificate = DualCertificate.of(self.problem, y + excess / len(y))
        bound = certificate.bound(self.problem, quick=True)
        self.search.offer_bound(certificate, self.method, bound)
        return bound <= y.sum() + excess + self.problem.tolerance(y.sum()) / 2

    def round(self, V: np.ndarray, value: float, patience: int = 1) -> np.ndarray | None:
        """`improve` on Gaussian roundings of V, which has this value."""
        count = max(4, min(ROUNDINGS, 2**18 // self.problem.n))
        S = ascent.rounded(V, count, self.search.rng)
        return None if self.problem.alphabet == 2 else self.improve(S, value, patience)

    def improve(self, S: np.ndarray, floor: float, patience: int = 1) -> np.ndarray | None:
        """Offer the best local maximum near the columns of S. Return it if the SDR is tight there.

        The SDR's optimum is at least `floor`, so a code below that needs no test.
        """
        search, problem = self.search, self.problem
        deadline = search.deadline - self.reserve()
        s = ascent.race(problem, S, self.slope, deadline, patience)
        promising = problem.value(s) >= floor - 1e-3 * abs(floor)
        factorise = promising and sparse.issparse(problem.C) and self.affordable()
        s = ascent.finish(problem, s, self.slope, deadline, factorise)
        search.offer_code(s)
        if search.proven and isinstance(problem.C, FactoredMatrix):
            return s[:, None]
        y = (s.conj() * times(problem.C, s)).real
        if y.sum() < floor - problem.tolerance(floor):
            return None
        # Z is singular at s. Shift it by rounding alone, or else by what the tolerance allows.
        least = min(self.budget(y.sum()), 4 * (problem.n + 2) ** 2 * EPS * float(abs(y).sum()))
        tight = self.certify(y, least) or self.certify(y, 0.45 * problem.tolerance(y.sum()))
        return s[:, None] if tight else None

    def settle(self, V: np.ndarray) -> None:
        """Prove what V supports, raising the shift from an estimate until Z factorises."""
        search, C, n = self.search, self.problem.C, self.problem.n
        if not self.affordable():
            return
        G = times(C, V)
        y = row_products(G, V)[:, 0]
        lowest = lowest_eigenvalue(lambda v: y * v - times(C, v), n, min(n, 30))
        excess = max(-1.2 * n * min(lowest, _ritz(V, y[:, None] * V - G)[1]), self.budget(y.sum()))
        while y.sum() + excess < search.bound and self.affordable() and not self.certify(y, excess):
            excess *= 4

    def rescue(self, V: np.ndarray) -> np.ndarray:
        """Where the steps did not converge, turn to the interior-point method if it fits."""
        search, problem = self.search, self.problem
        self.settle(V)
        if search.status is not Status.BOUNDED or search.proven:
            return V
        if not problem.dense or (problem.n > 500 and 7 * self.bytes > search.memory):
            search.status = Status.ITERATION_LIMIT
        elif search.in_time(100 * self.seconds):
            solved = interior_point(search, self.budget)
            return V if solved is None else solved
        return V


def _ritz(V: np.ndarray, ZV: np.ndarray, size: float | None = None) -> tuple[np.ndarray, float]:
    """Return a change to y, and then Z's least eigenvalue on the span of V, where any below 0 is.

    Given the typical `size` of y, it is the least change that makes Z vanish on the weighty part of
    that span and semidefinite on the rest. Such a change hardly alters Σy.
    """
    spread, axes = np.linalg.eigh(V.conj().T @ V)
    kept = spread > 1e-6 * spread[-1]
    basis, change = axes[:, kept] / np.sqrt(spread[kept]), np.zeros(len(V))
    U = V @ basis
    B = U.conj().T @ ZV @ basis
    if size is not None:
        wanted = (positive_power(B - np.diag(size / len(V) * spread[kept]), 1) - B).ravel()
        F = (U.conj()[:, :, None] * U[:, None, :]).reshape(len(U), -1)
        F = F.real + F.imag  # which determines a Hermitian matrix
        gram = F.T @ F + 1e-6 / len(V) * np.eye(B.size)
        change = F @ np.linalg.solve(gram, wanted.real + wanted.imag)
        B += (U.conj().T * change) @ U
    return change, float(np.linalg.eigvalsh(B)[0])
