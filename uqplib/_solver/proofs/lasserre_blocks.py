"""The order-2 relaxation in factored form, so that its N×N matrices are never built.

The moment matrix is VVᴴ, with a row of V for each product sᵢsⱼ. Its only constraint is that the
Gram blocks Gⱼ, of the rows that hold sⱼ, all agree. The dual blocks Aⱼ may change in any way that
keeps their sum, and the aim is to raise the least eigenvalue of the Z that they add up to. Each
round of the augmented Lagrangian method minimises ⟨Z, VVᴴ⟩ + (σ/2)‖PG‖² over ‖V‖ = 1, where P
takes the part of G on which the blocks disagree, and then adds σPG to A. See Burer and Monteiro,
"A Nonlinear Programming Algorithm for Solving Semidefinite Programs via Low-Rank Factorization".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._certificates.moments import products
from ..._numerics import lanczos, lbfgs

STEPS, MEMORY = 70, 4  # of L-BFGS in a round, and those it remembers: rounds need not be exact
COLUMNS, MAX_COLUMNS = 4, 128  # V starts with that many, and one more for that many pivots
SPARE = 3e-5  # a column with less than this share of ‖V‖² is spare
LEAST_SPARE, MORE = 3, 8  # with fewer spare columns the rank may be too low, so V gets MORE
EARLY = 0.75  # Lanczos's error is guessed from its gain since this share of its steps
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
        self.isometry = sparse.csr_array((1 / np.sqrt(copies[rows]), (np.arange(len(rows)), rows)))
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
        """Return the blocks in double precision, Hermitian, and back on their constraints.

        Rounding leaves them a skew part. Kept, it would make the certificate's Z miss Zm = 0.
        """
        change = [A[0] - self.slack, A[1].astype(complex)]
        blocks, corners = self.project([(G + G.conj().transpose(0, 2, 1)) / 2 for G in change])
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

    def advance(self, sigma: float, go: Callable[[], bool]) -> tuple[float, float]:
        """Do one round. Return ⟨Z, VVᴴ⟩ at the new blocks, and the part that their change added."""
        V, weight = self.V, sigma * self.n
        if not V.size:
            V = self.noise(min(self.N, COLUMNS + self.k // COLUMNS))
        energy, axes = np.linalg.eigh(V.conj().T @ V / np.vdot(V, V).real)
        V, energy = V @ axes / np.linalg.norm(V), energy.clip(0)
        if energy[:LEAST_SPARE].max() > SPARE:
            more = min(MORE, min(self.N, MAX_COLUMNS) - len(energy))
            V, energy = np.pad(V, ((0, 0), (more, 0))), np.pad(energy, (more, 0))
        # Spare columns die out, and noise revives them to find new negative directions of Z.
        V = self.deflate(V + self.noise(len(energy)) * np.sqrt((SPARE - energy).clip(0)))
        scales = 1 / np.sqrt(1 + 2 * sigma * energy)  # the penalty is stiffer on the long columns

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
        for step, (_, evaluation) in enumerate(lbfgs.iterates(lagrangian, start, MEMORY)):
            state = evaluation[2]
            if step == STEPS or not go():
                break
        self.A, self.V, level, rise = state
        return level, rise

    def lowest(self, A: Stacks, steps: int) -> tuple[float, float]:
        """Return Lanczos's estimate of λmin(Z), off m if pinned, and a guess at its error."""
        alphas, betas = lanczos.tridiagonalise(
            lambda q: self.apply(A, self.slices(q)) + (q - self.deflate(q)), self.noise(1), steps
        )
        early, last = (lanczos.ritz_values(alphas[:t], betas) for t in (int(EARLY * steps), steps))
        return float(last[0]), float(early[0] - last[0] + 2 * np.finfo(self.real).eps * last[-1])


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b).real)
