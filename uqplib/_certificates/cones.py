"""The low-rank certificate: a factor X, and a tree of cones that covers a small sphere.

The largest ‖Xᴴs‖ over codes is the largest g(c) = ‖Xc‖₁ over unit c in ℂᵈ. A common phase changes
nothing, so c₀ ≥ 0 and c has m = 2d − 1 real coordinates. As g is convex and homogeneous, a linear
function that is above g at the vertices of a cone is above it throughout the cone.
"""

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.factor import FactoredMatrix
from .._core.problem import EPS, Problem
from .dual import deficit

MAX_RANK = 6
CHUNK = 2**16  # numbers in a temporary array


@dataclass(frozen=True, eq=False)
class ConeCertificate:
    """A proof for a matrix that is XXᴴ off its diagonal, up to a small residual E.

    Attributes
    ----------
    X : (n, d) ndarray
        The factor, in the units of R.
    splits : integer ndarray
        One number for each cone, level by level from the orthants: 0 for a leaf, or i·m + j to
        halve the edge between vertices i and j. Whatever the numbers, the leaves cover the sphere.
    noise : float
        Zero, or a number above the eigenvalues of E, in the units of R.
    """

    kind: ClassVar[str] = "cones"
    X: np.ndarray
    splits: np.ndarray
    noise: float

    def bound(self, problem: Problem) -> float:
        """Replay the tree, and return the bound on sᴴCs that its highest leaf gives."""
        X, splits = self.factor(problem), np.asarray(self.splits)
        m = 2 * X.shape[1] - 1
        if splits.ndim != 1 or splits.dtype.kind not in "iu" or (splits // m**2).any():
            raise ValueError(f"The certificate's splits must be integers from 0 to {m * m - 1}.")
        cones, top = Cones.orthants(X), 0.0
        while count := len(cones.heights):
            level, splits = splits[:count], splits[count:]
            if len(level) < count:
                raise ValueError("The certificate's tree stops before its cones cover the sphere.")
            top = float(cones.ceilings(level == 0).max(initial=top))
            cones = cones.split(level)
        if len(splits):
            raise ValueError("The certificate holds more splits than its tree has cones.")
        return top**2 + self.offset(problem)

    def factor(self, problem: Problem) -> np.ndarray:
        """Return X in the units of C."""
        X = np.asarray(self.X)
        shaped = X.ndim == 2 and len(X) == problem.n and 1 <= X.shape[1] <= MAX_RANK
        if not (shaped and X.dtype.kind in "fc" and (abs(X) < 1e50 * problem.scale**0.5).all()):
            raise ValueError(
                f"The certificate's X must be finite, with {problem.n} rows and at most "
                f"{MAX_RANK} columns."
            )
        return X.astype(complex) / math.sqrt(problem.scale)

    def offset(self, problem: Problem) -> float:
        """Return an upper bound on sᴴCs − ‖Xᴴs‖² over all codes."""
        X, C, n = self.factor(problem), problem.C, problem.n
        norms = np.linalg.norm(X, axis=1)
        rounding = 8 * (n + MAX_RANK) * EPS * (float(norms.sum()) ** 2 + problem.mass)
        if isinstance(C, FactoredMatrix):  # ±YYᴴ − XXᴴ has the eigenvalues of a small matrix
            T = np.asarray(np.linalg.qr(np.hstack([C.X, X]), mode="r"))
            signs = np.repeat([C.sign, -1], [C.X.shape[1], X.shape[1]])
            top = np.linalg.eigvalsh((T * signs) @ T.conj().T)[-1]
            top += 8 * (n + 2) * len(T) * EPS * np.linalg.norm(T) ** 2
            return n * max(float(top), 0.0) - C.sign * float(C.diagonal.sum()) + rounding
        Z = X @ X.conj().T
        Z -= C if problem.dense else C.toarray()
        np.fill_diagonal(Z, 0)  # now Z = −E
        residual, noise = float(abs(Z).sum()), float(self.noise) / problem.scale
        if 0 < n * noise < residual:
            np.fill_diagonal(Z, noise)
            residual = min(residual, n * (noise + deficit(Z, quick=True)))
        return residual * (1 + 4 * n * EPS) - float(norms @ norms) + rounding


@dataclass(frozen=True, eq=False)
class Cones:
    """One level of the tree: vertices[t, i] spans cone t, and heights[t, i] is g there."""

    X: np.ndarray
    vertices: np.ndarray
    heights: np.ndarray
    depth: int

    @classmethod
    def orthants(cls, X: np.ndarray) -> "Cones":
        m = 2 * X.shape[1] - 1
        signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=m - 1)])
        heights = np.tile(_heights(X, np.eye(m)), (len(signs), 1))
        return cls(X, signs[:, :, None] * np.eye(m), heights, 0)

    def split(self, splits: np.ndarray) -> "Cones":
        """Return the next level: both halves of each cone whose number is not 0."""
        parents = np.flatnonzero(splits)
        i, j = np.divmod(splits[parents].astype(int), self.heights.shape[1])
        u, v = self.vertices[parents, i], self.vertices[parents, j]
        p, q = (np.linalg.norm(w, axis=1, keepdims=True) for w in (v, u))
        middles = (p * u + q * v) / (p + q)  # on the edge, so rounding errors add but never grow
        twice, replaced = np.tile(parents, 2), (np.arange(2 * len(i)), np.concatenate([i, j]))
        vertices, heights = self.vertices[twice], self.heights[twice]
        vertices[replaced] = np.tile(middles, (2, 1))
        heights[replaced] = np.tile(_heights(self.X, middles), 2)
        return Cones(self.X, vertices, heights, self.depth + 1)

    def ceilings(self, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return an upper bound on g over the unit vectors of each chosen cone.

        Take any unit a with a·uᵢ > 0 at every vertex uᵢ. Then g(c) ≤ ρ a·c ≤ ρ throughout the cone,
        with ρ = max g(uᵢ)/(a·uᵢ). The a that interpolates g is the best, but it need not be exact.
        """
        U, g = self.vertices[chosen], self.heights[chosen]
        mass = float(abs(self.X).sum())  # bounds g, and its slope
        error = 4 * (self.depth + 4 * MAX_RANK) * EPS  # in a vertex, and in a product with one
        with np.errstate(all="ignore"):
            try:
                a = np.linalg.solve(U, g[:, :, None])
            except np.linalg.LinAlgError:
                return np.full(len(U), math.inf)
            a /= np.linalg.norm(a, axis=1, keepdims=True)
            along = (U @ a)[:, :, 0] - error
            ratios = np.where(along > 0, (g + (error + len(self.X) * EPS) * mass) / along, math.inf)
        return np.minimum(ratios.max(1) * (1 + 4 * MAX_RANK * EPS), 2 * mass)


def directions(u: np.ndarray) -> np.ndarray:
    """Convert rows of m real coordinates to rows c in ℂᵈ."""
    return np.concatenate([u[..., :1], u[..., 1::2] + 1j * u[..., 2::2]], axis=-1)


def _heights(X: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Return g at each row of u. Many cones share a vertex, so equal rows are computed once."""
    order = np.argsort(u @ np.cos(np.arange(u.shape[1])))
    new = np.diff(u[order], axis=0, prepend=np.inf).any(1)
    c, heights = directions(u[order[new]]), np.empty(len(u))
    parts = np.array_split(c, 1 + min(len(c), len(c) * len(X) // CHUNK))
    heights[order] = np.concatenate([abs(part @ X.T).sum(1) for part in parts])[new.cumsum() - 1]
    return heights
