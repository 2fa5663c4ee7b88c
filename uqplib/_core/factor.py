"""Low-rank matrices, held as their factor."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import checks

EPS = float(np.finfo(float).eps)
LEAST_WIDTH = 32  # columns in a matrix product: with fewer, it waits on memory


class Factor:
    """The matrix R = XXᴴ, which `solve`, `certify` and `verify` use without forming it.

    Parameters
    ----------
    X : (n, d) array_like
        One column for each rank-one term. A vector is one column.

    Examples
    --------
    >>> import uqplib as uqp
    >>> round(uqp.solve(uqp.Factor([1, 2j, -3])).value, 6)  # (1 + 2 + 3)²
    36.0
    """

    def __init__(self, X: ArrayLike) -> None:
        X = checks.array(X, "X")
        if X.ndim not in (1, 2) or X.size == 0:
            raise ValueError(f"X has shape {X.shape}. Give an n×d factor of R = XXᴴ, not empty.")
        self.X = X.reshape(len(X), -1).copy()
        self.X.flags.writeable = False

    def __repr__(self) -> str:
        return "Factor({}×{})".format(*self.X.shape)


@dataclass(frozen=True, eq=False)
class FactoredMatrix:
    """The matrix sign · (XXᴴ − Diag(diagonal)), whose own diagonal is zero."""

    X: np.ndarray
    diagonal: np.ndarray
    sign: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.X), len(self.X)

    @property
    def dtype(self) -> np.dtype:
        return self.X.dtype

    def __matmul__(self, V: np.ndarray) -> np.ndarray:
        return self.sign * (self.X @ (self.X.conj().T @ V) - (self.diagonal * V.T).T)

    def least_mass(self) -> float:
        """Return a lower bound on the sum of the moduli: the value of one column's phases."""
        return max(0.0, float(abs(self.X).sum(0).max() ** 2 - self.diagonal.sum()))

    def toarray(self) -> np.ndarray:
        C = self.sign * gram(self.X)
        np.fill_diagonal(C, 0)
        return (C + C.conj().T) / 2


def gross(X: np.ndarray) -> float:
    """Return the sum of |X||X|ᴴ. It is the size of sᴴXXᴴs before anything cancels."""
    sums = abs(X).sum(0)
    return float(sums @ sums)


def gram(X: np.ndarray) -> np.ndarray:
    """Return XXᴴ. Its d columns are taken √d at a time, so the error grows as √d and not as d."""
    width = _width(X)
    product = X[:, :width] @ X[:, :width].conj().T
    for j in range(width, X.shape[1], width):
        product += X[:, j : j + width] @ X[:, j : j + width].conj().T
    return product


def gram_error(X: np.ndarray) -> float:
    """Bound the sum of the errors in the entries of `gram`."""
    return (_width(X) + X.shape[1] / _width(X)) * EPS * gross(X)


def _width(X: np.ndarray) -> int:
    return min(X.shape[1], max(LEAST_WIDTH, math.isqrt(X.shape[1])))
