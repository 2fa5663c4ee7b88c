"""Low-rank matrices, held as their factor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import checks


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

    def toarray(self) -> np.ndarray:
        C = self.sign * (self.X @ self.X.conj().T)
        np.fill_diagonal(C, 0)
        return (C + C.conj().T) / 2
