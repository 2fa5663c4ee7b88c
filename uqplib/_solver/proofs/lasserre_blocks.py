"""The order-2 relaxation in factored form, so that its N×N matrices are never built.

The moment matrix is VVᴴ, with a row of V for each product sᵢsⱼ. Its only constraint is that the
Gram blocks Gⱼ, of the rows that hold sⱼ, all agree. The dual blocks Aⱼ may change in any way that
keeps their sum, and the aim is to raise the least eigenvalue of the Z that they add up to. Each
round of the augmented Lagrangian method minimises ⟨Z, VVᴴ⟩ + (σ/2)‖PG‖² over ‖V‖ = 1, where P
takes the part of G on which the blocks disagree, and then adds σPG to A.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._certificates.moments import products

MAX_COLUMNS = 128
SPARE = 3e-5  # a column with less than this share of ‖V‖² is spare
Stacks = list[np.ndarray]  # the pivots' blocks, (k, n, n), and the corners, (n − k, k, k)


class Blocks:
    """The dual blocks for k pivots, each starting from `slack` = Diag(y) − C, and the factor V.

    If `pinned`, then k = n and the slack annihilates the code of all ones. Z is made to keep
    annihilating that code's products m, and V to stay orthogonal to them. If the code is optimal,
    the least eigenvalue on the rest can usually rise well above 0, so rough work proves it exactly.
    """

    def __init__(self, slack: np.ndarray, k: int, pinned: bool, rng: np.random.Generator) -> None:
        self.slack, self.n, self.k, self.pinned, self.rng = slack, len(slack), k, pinned, rng
        index = products(self.n, k)
        rows = np.concatenate([index.ravel(), index.T[k:].ravel()])
        copies = np.bincount(rows)
        self.length, self.N = len(rows), len(copies)
        self.isometry = sparse.csr_array((copies[rows] ** -0.5, (np.arange(len(rows)), rows)))
        self.m = np.sqrt(copies / len(rows))
        self.A = [np.broadcast_to(slack, (k, self.n, self.n)), np.zeros((self.n - k, k, k))]
        self.V = np.zeros((self.N, 0))
        self.set_precision(np.complex64)

    def set_precision(self, dtype: Any) -> None:
        self.dtype, self.real = dtype, np.finfo(dtype).dtype
        self.A = [A.astype(dtype, order="C") for A in self.exact(self.A)]
        self.V = self.V.astype(dtype)
        self.spread = self.isometry.astype(self.real)
        self.gather, self.ones = self.spread.T.tocsr(), self.m.astype(dtype)

    def exact(self, A: Stacks) -> Stacks:
        """Return the blocks in double precision, with the drift from their constraints removed."""
        blocks, corners = self.project([A[0] - self.slack, A[1].astype(complex)])
        blocks += self.slack
        return [blocks, corners]

    def project(self, G: Stacks) -> Stacks:
        """Apply P in place: the nearest blocks that sum to zero and, if pinned, annihilate m."""
        (blocks, corners), n, k = G, self.n, self.k
        mean = blocks.sum(0)
        mean[:k, :k] = (mean[:k, :k] + corners.sum(0)) * (k / n)
        mean /= k
        blocks -= mean
        corners -= mean[:k, :k]
        if self.pinned:  # Zm = 0 says that the matrix of the blocks' row sums is antisymmetric
            sums = blocks @ np.ones(n, blocks.dtype)
            centred = sums - sums.mean(1, keepdims=True)
            change = (centred - centred.T) / 2 - sums
            change = (change - change.mean(1, keepdims=True) / 2) / n
            blocks += change[:, :, None]
            blocks += change.conj()[:, None, :]
        return G

    def slices(self, V: np.ndarray) -> Stacks:
        """Return, for each j, the rows of V that hold sⱼ."""
        n, k, W = self.n, self.k, (self.spread @ V.view(self.real)).view(self.dtype)
        return [W[: k * n].reshape(k, n, -1), W[k * n :].reshape(n - k, k, V.shape[1])]

    def apply(self, A: Stacks, slices: Stacks) -> np.ndarray:
        """Return ZV, from the blocks of Z and the slices of V."""
        parts = [(a @ w).reshape(-1, w.shape[2]) for a, w in zip(A, slices, strict=True)]
        return (self.gather @ np.concatenate(parts).view(self.real)).view(self.dtype)

    def deflate(self, V: np.ndarray) -> np.ndarray:
        return V - np.outer(self.ones, self.ones @ V) if self.pinned else V

    def noise(self, columns: int) -> np.ndarray:
        """Return random columns of about unit length."""
        noise = self.rng.standard_normal((self.N, 2 * columns)) / np.sqrt(2 * self.N)
        return self.deflate(noise.view(complex).astype(self.dtype))

    def advance(self, sigma: float, steps: int, go: Callable[[], bool]) -> tuple[float, float]:
        """Do one round. Return ⟨Z, VVᴴ⟩ at the new blocks, and the part that their change added."""
        V, weight = self.V, sigma * self.n
        if not V.size:
            V = self.noise(min(self.N, 4 + self.k // 4))
        energy, axes = np.linalg.eigh(V.conj().T @ V / np.vdot(V, V).real)
        V, energy = V @ axes / np.linalg.norm(V), energy.clip(0)
        if energy[:3].max() > SPARE:
            more = min(8, min(self.N, MAX_COLUMNS) - len(energy))
            V, energy = np.pad(V, ((0, 0), (more, 0))), np.pad(energy, (more, 0))
        # Spare columns die out, and noise revives them to find new negative directions of Z.
        V = self.deflate(V + self.noise(len(energy)) * np.sqrt((SPARE - energy).clip(0)))
        scales = (1 + 2 * sigma * energy) ** -0.5  # the penalty is stiffer on the long columns

        def lagrangian(x: np.ndarray) -> tuple[float, np.ndarray, Any]:
            V = x.view(self.dtype).reshape(self.N, -1) * scales
            norm, slices, rise = _dot(V, V), self.slices(V), 0.0
            G = self.project([W @ W.conj().transpose(0, 2, 1) for W in slices])
            for new, old in zip(G, self.A, strict=True):
                new *= weight / norm
                rise += _dot(new, new) / weight
                new += old
            ZV = self.deflate(self.apply(G, slices))
            level = _dot(V, ZV) / norm
            gradient = (ZV - level * V) * (scales * (2 / norm))
            return level - rise / 2, gradient.view(self.real).ravel(), (G, V, level, rise)

        start = (V / scales).view(self.real).ravel()
        self.A, self.V, level, rise = _descend(lagrangian, start, steps, go)
        return level, rise

    def lowest(self, A: Stacks, steps: int) -> tuple[float, float]:
        """Return Lanczos's estimate of λmin(Z), off m if pinned, and a guess at its error."""
        q, previous, beta = self.noise(1), np.zeros((self.N, 1), self.dtype), 0.0
        q /= np.linalg.norm(q)
        alphas: list[float] = []
        betas: list[float] = []
        while len(alphas) < steps and (beta > 1e-6 or not alphas):
            w = self.apply(A, self.slices(q)) + (q - self.deflate(q)) - beta * previous
            alphas.append(_dot(q, w))
            w -= alphas[-1] * q
            betas.append(beta := _dot(w, w) ** 0.5)
            previous, q = q, w / (beta or 1)
        early, last = (
            linalg.eigvalsh_tridiagonal(alphas[:t], betas[: t - 1])[0]
            for t in (min(len(alphas), 3 * steps // 4), len(alphas))
        )
        return float(last), float(early - last + 4 * np.finfo(self.real).eps * max(alphas))


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b).real)


def _descend(function: Callable, x: np.ndarray, steps: int, go: Callable[[], bool]) -> Any:
    """Run L-BFGS in the precision of x, which SciPy's cannot; return `function`'s third result."""
    axpy, noise = linalg.get_blas_funcs("axpy", (x,)), 10 * float(np.finfo(x.dtype).eps)
    value, gradient, state = function(x)
    pairs: deque = deque(maxlen=4)
    scale = 0.1
    for _ in range(steps):
        step, weights = -gradient, []
        for s, y, sy in reversed(pairs):
            weights.append(_dot(s, step) / sy)
            step = axpy(y, step, a=-weights[-1])
        step *= scale
        for (s, y, sy), weight in zip(pairs, reversed(weights), strict=True):
            step = axpy(s, step, a=weight - _dot(y, step) / sy)
        for _ in range(8):
            if not go():
                return state
            if (trial := function(x + step))[0] <= value + noise:
                break
            step /= 4
        else:
            break
        y = trial[1] - gradient
        x, (value, gradient, state) = x + step, trial
        if (sy := _dot(step, y)) > 0 and (yy := _dot(y, y)) > 0:
            pairs.append((step, y, sy))
            scale = sy / yy
    return state
