"""The order-2 certificate: the objective as a constant minus a sum of squares of products sᵢsⱼ.

Since |sⱼ| = 1, sᴴAs = (sⱼs)ᴴA(sⱼs) for any j. So give each j its own Hermitian block Aⱼ. With
S = ΣAⱼ and m the vector of the N distinct products sᵢsⱼ, sᴴSs = mᴴZm, where Z adds up the blocks,
each in the rows and columns of its own products. Then sᴴCs = sᴴ(C + S)s − mᴴZm. If Z is positive
semidefinite and C + S is diagonal, no code exceeds tr S.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._core.problem import Problem, sum_error
from . import parts
from .dual import cholesky_allowance

SUMS = 3  # of n terms, that round: those into `rest`, those into Z, and the last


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
        n, order = problem.n, parts.permutation(self.order, "order", problem.n)
        blocks = _hermitian(self.blocks, "blocks", (None, n, n), problem.scale)
        k = len(blocks)
        if not 1 <= k <= n:
            raise ValueError(f"The certificate must hold from 1 to {n} blocks of size {n}×{n}.")
        corners = _hermitian(self.corners, "corners", (n - k, k, k), problem.scale)

        index = products(n, k)
        N = int(index.max()) + 1
        parts.require_memory(N**2 / parts.COPIES)  # Z is factorised in place
        Z = np.zeros((N, N), complex)
        rest = parts.dense(problem)[np.ix_(order, order)] + 0j
        size = problem.mass
        for rows, A in [*zip(index, blocks, strict=True), *zip(index.T[k:], corners, strict=True)]:
            Z[np.ix_(rows, rows)] += A
            rest[: len(A), : len(A)] += A
            size += float(abs(A).sum())

        trace = float(rest.trace().real)
        np.fill_diagonal(rest, 0)
        rounding = SUMS * sum_error(n) * size
        return trace + float(abs(rest).sum()) + cholesky_allowance(Z) + rounding


def products(n: int, k: int) -> np.ndarray:
    """Number the distinct products: entry (j, i) is the place of sᵢsⱼ in m, for a pivot j < k."""
    index = np.zeros((k, n), int)
    j, i = np.triu_indices(k, 0, n)
    index[j, i] = np.arange(len(i))
    index[:, :k] = np.maximum(index[:, :k], index[:, :k].T)
    return index


def _hermitian(stack: Any, name: str, shape: parts.Shape, scale: float) -> np.ndarray:
    """Return the Hermitian parts of a stack of blocks, in the units of C."""
    A = parts.numbers(stack, name, shape, scale, "fc")
    return (A + A.conj().transpose(0, 2, 1)) / 2
