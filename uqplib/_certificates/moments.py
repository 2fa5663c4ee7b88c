"""The order-2 certificate: the objective as a constant minus a sum of squares of products sᵢsⱼ.

Since |sⱼ| = 1, sᴴAs = (sⱼs)ᴴA(sⱼs) for any j. So give each j its own Hermitian block Aⱼ. With
S = ΣAⱼ and m the vector of the N distinct products sᵢsⱼ, sᴴSs = mᴴZm, where Z adds up the blocks,
each in the rows and columns of its own products. Then sᴴCs = sᴴ(C + S)s − mᴴZm. If Z is positive
semidefinite and C + S is diagonal, no code exceeds tr S.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._core.problem import EPS, Problem
from .dual import deficit


@dataclass(frozen=True, eq=False)
class MomentCertificate:
    """Blocks, in the units of R, for the products sᵢsⱼ in which i or j is one of k pivots.

    Attributes
    ----------
    order : (n,) integer ndarray
        The entries of the code, pivots first. The blocks and their rows follow this order.
    blocks : (k, n, n) ndarray
        Aⱼ for each pivot j. The whole relaxation has k = n.
    corners : (n − k, k, k) ndarray
        Aⱼ for each other j, which is zero outside the pivots' rows and columns.
    """

    kind: ClassVar[str] = "moments"
    order: np.ndarray
    blocks: np.ndarray
    corners: np.ndarray

    def bound(self, problem: Problem) -> float:
        """Return the bound on sᴴCs, which is infinite unless Z has a Cholesky factor."""
        n, order = problem.n, np.asarray(self.order)
        k = np.size(self.blocks) // n**2
        if order.dtype.kind not in "iu" or not np.array_equal(np.sort(order), np.arange(n)):
            raise ValueError(f"The certificate's order must be a permutation of 0 to {n - 1}.")
        if not 1 <= k <= n:
            raise ValueError(f"The certificate must hold from 1 to {n} blocks of size {n}×{n}.")
        blocks = _hermitian(self.blocks, (k, n, n), problem.scale)
        corners = _hermitian(self.corners, (n - k, k, k), problem.scale)

        index = products(n, k)
        N = int(index.max()) + 1
        Z = np.zeros((N, N), complex)
        rest = (problem.C if problem.dense else problem.C.toarray())[np.ix_(order, order)] + 0j
        size = problem.mass
        for rows, A in [*zip(index, blocks, strict=True), *zip(index.T[k:], corners, strict=True)]:
            Z[np.ix_(rows, rows)] += A
            rest[: len(A), : len(A)] += A
            size += float(abs(A).sum())

        trace = float(rest.trace().real)
        np.fill_diagonal(rest, 0)
        rounding = 4 * (n + 2) * EPS * size  # in the sums above and the one below
        return trace + float(abs(rest).sum()) + N * deficit(Z, quick=True) + rounding


def products(n: int, k: int) -> np.ndarray:
    """Number the distinct products: entry (j, i) is the place of sᵢsⱼ in m, for a pivot j < k."""
    index = np.zeros((k, n), int)
    j, i = np.triu_indices(k, 0, n)
    index[j, i] = np.arange(len(i))
    index[:, :k] = np.maximum(index[:, :k], index[:, :k].T)
    return index


def _hermitian(stack: Any, shape: tuple[int, int, int], scale: float) -> np.ndarray:
    """Return the Hermitian parts of a stack of blocks, in the units of C."""
    A = np.asarray(stack)
    if A.size != np.prod(shape) or A.dtype.kind not in "fc":
        raise ValueError(f"The certificate needs floating-point blocks of shape {shape}.")
    with np.errstate(over="ignore", invalid="ignore"):
        A = (np.ascontiguousarray(A, complex).view(float) / scale).view(complex).reshape(shape)
    if not (abs(A) < 1e100).all():
        raise ValueError("The certificate's blocks must be finite, and of the size of R.")
    return (A + A.conj().transpose(0, 2, 1)) / 2
