"""Gradient ascent with momentum on products of circles or spheres.

One iteration is one matrix product. It climbs the relaxation (each row of V is a unit vector),
many codes at once (each entry is on the unit circle), and stacks of either.
"""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._core.problem import times
from ..._numerics.lanczos import lowest_eigenvalue


def row_products(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return Re⟨a, b⟩ for each pair of rows, as a column."""
    real = A.real.dtype
    return np.einsum("...k,...k->...", A.view(real), B.view(real))[..., None]


def unit_rows(V: np.ndarray) -> np.ndarray:
    return V * (1 / np.sqrt(row_products(V, V) + 1e-300))


def rebalance(
    V: np.ndarray, move: np.ndarray, ZV: np.ndarray, stiffness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return V and its last move, after a step on the weights Λ of VVᴴ = UΛUᴴ.

    A gradient step on V changes a weight in proportion to its size, so small ones take most of the
    run to settle. A projected step on Λ itself has no such brake, and needs no product with C.
    `stiffness` bounds the curvature of each row.
    """
    spread, axes = np.linalg.eigh(V.conj().T @ V)
    spread = spread.clip(1e-12 * len(V))
    basis = axes / np.sqrt(spread)
    U, movable = V @ basis, np.diag(0.9 * spread)  # no column dies at once
    descent = -U.conj().T @ ZV @ basis
    step = positive_power(movable + 3.3 * len(V) / stiffness.mean() * descent, 1) - movable
    # What the step does to the lengths of the rows must be undone, and that is its curvature.
    curvature = stiffness @ row_products(U @ step, U)[:, 0] ** 2
    step *= np.clip(3.3 * np.vdot(descent, step).real / (curvature + 1e-200), 0, 1)
    change = basis @ positive_power(np.diag(spread) + step, 0.5) @ axes.conj().T
    return unit_rows(V @ change), (move.view(V.dtype) @ change).view(move.dtype)


def positive_power(A: np.ndarray, exponent: float) -> np.ndarray:
    """Return a power of the positive semidefinite part of A."""
    values, vectors = np.linalg.eigh(A)
    return (vectors * values.clip(0) ** exponent) @ vectors.conj().T


class Slope:
    """The function tr(VᴴCV), with the step lengths that are safe on it.

    Entry k moves by its gradient over |yₖ| + loadₖ, where C + Diag(load) ⪰ 0. The Hessian is at
    most Diag(y) − C, so this is stable however the rows of C are scaled.
    """

    def __init__(self, C: Any, row_sums: np.ndarray) -> None:
        self.C, self.n = C, row_sums.shape[-1]
        dense = isinstance(C, np.ndarray)
        self.mixed = dense and self.n >= 96  # single precision pays once products dominate
        self.small = dense and not self.mixed
        weights = row_sums + 1e-12
        d = weights**-0.5
        if dense and self.n <= 48:
            lowest = np.linalg.eigvalsh(C * (d[..., None] * d[..., None, :]))[..., :1]
        else:
            lowest = 1.05 * np.array(lowest_eigenvalue(lambda v: d * times(C, d * v), self.n, 10))
        self.load = (np.maximum(-lowest, 1e-9) * weights)[..., None]

    def subset(self, which: np.ndarray) -> Self:
        """Return the slope of some of a stack."""
        part = copy.copy(self)
        part.C, part.load = self.C[which], self.load[which]
        return part

    @cached_property
    def _single(self) -> np.ndarray:
        return self.C.astype(np.complex64 if self.C.dtype.kind == "c" else np.float32)

    def _rough(self, V: np.ndarray) -> np.ndarray:
        single = np.complex64 if V.dtype.kind == "c" else np.float32
        return times(self._single, V.astype(single, copy=False))

    def spheres(
        self, V: np.ndarray, move: Any, steps: range
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Climb with unit rows. Return V, its last move (to continue with), and CV.

        Momentum grows with the step number, so ill-conditioned problems get what they need. In
        mixed precision only the change in CV is computed roughly, so its error vanishes with it.
        """
        G, real = times(self.C, V), V.real.dtype
        least = min(0.6, 0.27 + 0.045 * math.log2(self.n))  # small problems are better conditioned
        while self.small and len(steps) and steps.start < 72:
            V, move = self._coast(V, move, G, least, len(steps[:6]))
            G, steps = times(self.C, V), steps[6:]
        for t in steps:
            beta = max(least, 1 - 25 / (t + 1))
            y = row_products(G, V)
            rate = 1.6 * (1 + beta) / (abs(y) + self.load)
            new = V.view(real) * (1 - rate * y)
            new += rate * G.view(real)
            new += beta * move
            new /= np.sqrt(row_products(new, new))
            move, V = new - V.view(real), new.view(V.dtype)
            G = G + self._rough(move.view(V.dtype)) if self.mixed else times(self.C, V)
        return V, move, G

    def _coast(
        self, V: np.ndarray, move: Any, G: np.ndarray, beta: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the steps of `spheres` with y held still, which needs a third of the NumPy calls."""
        y, real, k = row_products(G, V), V.real.dtype, np.arange(self.n)
        rate = 1.6 * (1 + beta) / (abs(y) + self.load)
        A = rate * self.C
        A[..., k, k] = (1 + beta - rate * y)[..., 0]
        now = V.view(real)
        before = now - move
        for _ in range(count):
            new = (A @ now.view(A.dtype)).view(real)
            new -= beta * before
            new /= np.sqrt(np.einsum("...k,...k->...", new, new))[..., None]
            now, before = new, now
        return now.view(V.dtype), now - before

    def circles(
        self, S: np.ndarray, steps: int, project: Callable | None = None, beta: float = 0.7
    ) -> tuple[np.ndarray, np.ndarray]:
        """Climb from each column of S, within `project` if given. Return them and their values."""
        rough = self.mixed or S.ndim > 2
        dtype: Any = np.complex64 if rough else np.complex128
        product = self._rough if rough else lambda S: times(self.C, S)
        S = before = S.astype(dtype)
        load = self.load.astype(S.real.dtype)
        for _ in range(steps):
            pull = product(S) * S.conj()
            turn = 1.6 * (1 + beta) * pull.imag / (abs(pull.real) + load)
            new = S * (1 + beta + 1j * turn) - beta * before
            new = new * (1 / abs(new)) if project is None else project(new).astype(dtype)
            S, before = new, S
        return S, (product(S) * S.conj()).real.sum(-2, dtype=float)
