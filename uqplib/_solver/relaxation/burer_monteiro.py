"""Burer and Monteiro's method: maximise tr(VᴴCV) over a thin V with unit rows.

At any V, yₖ = Re⟨vₖ, (CV)ₖ⟩ sums to that value, and Z = Diag(y) − C becomes semidefinite as V
converges. So one factorisation of a slightly shifted Z both stops the method and proves the bound.
A step is one matrix product, and a well-conditioned matrix needs about fifty.

See S. Burer and R. Monteiro, "A nonlinear programming algorithm for solving semidefinite programs
via low-rank factorization", Mathematical Programming 95, 2003.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..local.momentum import SMALL_N, TINY_N, Objective, row_products, unit_rows

BURST = 12  # steps between two looks at V; a look costs about two steps
STRETCH = 8  # a long run is looked at each time that it grows by one part in so many
RANK = 0.55  # times √n: the rank of the solution for a random matrix, with some to spare
BLOCK = 4  # BLAS works on four columns at a time
FIRST_WIDENING = 60  # the step by which a spare column has shrunk; then each time the run doubles
SPARE = 2e-3  # a column is spare below this share of the largest weight of VVᴴ
GROWTH, SEED = 16, 0.03  # V widens by a block, and another for each 16 columns; their first size
ENOUGH = 8  # past rank² = 8n no real or complex problem needs more (Barvinok–Pataki, doubled)
TINY_BALANCE = 96  # tiny problems mostly end by this step, before rebalancing would pay
BALANCE_STEP = 3.3  # the heavy ball's gain on a steady gradient, which rebalancing matches
MOVABLE = 0.9  # of each weight, so that no column dies at once
DEAD = 1e-6  # a direction with less than this share of the largest weight is only rounding
RIDGE = 1e-6  # regularises the least-squares correction of y


def columns(n: int) -> int:
    """Return a first guess at the rank of the solution."""
    return int(RANK * math.sqrt(n) + 2) if n < SMALL_N else BLOCK * math.ceil(n**0.5 / 2 / BLOCK)


def gaussian(C: Any, rank: int, rng: np.random.Generator) -> np.ndarray:
    """Return Gaussian columns. A real C gets twice as many real ones, which cost the same."""
    return rng.standard_normal((C.shape[0], 2 * rank)).view(C.dtype)


class Point:
    """A factor V after some steps, with its multipliers y, its value, and the residual ZV."""

    def __init__(self, V: np.ndarray, G: np.ndarray, steps: int = 0) -> None:
        """G is CV."""
        self.V, self.steps, self.y = V, steps, row_products(G, V)[:, 0]
        self.ZV, self.value = self.y[:, None] * V - G, float(self.y.sum())
        self.residual = math.sqrt(len(V) * np.vdot(self.ZV, self.ZV).real)

    @cached_property
    def span(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the weights Λ and axes Q of VᴴV = QΛQᴴ, the basis U = VQΛ^(−1/2), and UᴴZU."""
        weights, axes = np.linalg.eigh(self.V.conj().T @ self.V)
        weights = weights.clip(DEAD**2 * len(self.V))
        change = axes / np.sqrt(weights)
        U = self.V @ change
        return weights, axes, U, U.conj().T @ self.ZV @ change

    def rayleigh_ritz(self, correct: bool) -> tuple[np.ndarray, float]:
        """Return y, and Z's least eigenvalue on the span of V, which is where any below 0 lies.

        If `correct`, y first gets the least change that makes Z vanish on the weighty part of that
        span, and semidefinite on the rest. This hardly alters Σy, and squares the error of y.
        """
        weights, _, U, B = self.span
        alive, y, n = weights > DEAD * weights[-1], self.y, len(U)
        U, B = U[:, alive], B[alive][:, alive]
        if correct:
            wanted = (
                _positive_power(B - np.diag(abs(y).mean() / n * weights[alive]), 1) - B
            ).ravel()
            F = (U.conj()[:, :, None] * U[:, None, :]).reshape(n, -1)
            F = F.real + F.imag  # which determines a Hermitian matrix
            gram = F.T @ F + RIDGE / n * np.eye(B.size)
            change = F @ np.linalg.solve(gram, wanted.real + wanted.imag)
            y, B = y + change, B + (U.conj().T * change) @ U
        return y, float(np.linalg.eigvalsh(B)[0])

    def rebalancing(self, load: np.ndarray) -> np.ndarray:
        """Return the matrix T for which VT takes a projected gradient step on the weights Λ.

        A step on V changes a weight in proportion to its size, so small ones would take most of
        the run to settle. A step on Λ itself has no such brake, and needs no product with C.
        """
        weights, axes, U, B = self.span
        stiffness, movable = abs(self.y) + load, np.diag(MOVABLE * weights)
        step = _positive_power(movable - BALANCE_STEP * len(U) / stiffness.mean() * B, 1) - movable
        # What the step does to the lengths of the rows must be undone, and that is its curvature.
        curvature = stiffness @ row_products(U @ step, U)[:, 0] ** 2
        gain = -BALANCE_STEP * np.vdot(B, step).real
        if gain < curvature:
            step *= gain / curvature if gain > 0 else 0
        return (
            axes / np.sqrt(weights) @ _positive_power(np.diag(weights) + step, 0.5) @ axes.conj().T
        )


def iterates(
    objective: Objective,
    rank: int,
    rng: np.random.Generator,
    deadline: float,
    fits: Callable[[np.ndarray], bool],
) -> Iterator[Point]:
    """Climb from a random V for ever. It widens while no column is spare, and it `fits`."""
    C, n = objective.C, objective.n
    V = before = unit_rows(gaussian(C, rank, rng))
    t, next_widening = 0, FIRST_WIDENING if n < SMALL_N else FIRST_WIDENING // 2
    while True:
        steps = range(t, t := t + max(BURST, t // STRETCH))
        V, before, G = objective.climb_factor(V, before, steps, deadline)
        yield (point := Point(V, G, t))
        if n > TINY_N or t >= TINY_BALANCE:
            T = point.rebalancing(objective.load[:, 0])
            V, move = unit_rows(V @ T), (V - before) @ T
            before = V - move
        if t >= next_widening:
            next_widening, weights, rank = 2 * t, point.span[0], V.shape[1]
            if weights[0] > SPARE * weights[-1] and rank**2 < ENOUGH * n and fits(V):
                extra = SEED * gaussian(C, BLOCK * (1 + rank // GROWTH), rng)
                V = before = unit_rows(np.hstack([V, extra]))


def _positive_power(A: np.ndarray, exponent: float) -> np.ndarray:
    """Return a power of the positive semidefinite part of A."""
    values, vectors = np.linalg.eigh(A)
    return (vectors * values.clip(0) ** exponent) @ vectors.conj().T
