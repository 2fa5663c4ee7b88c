"""The basic certificate: n numbers and one factorisation.

For real y and any unimodular s, sᴴCs = Σy − sᴴZs with Z = Diag(y) − C. If Z + δI is positive
semidefinite then sᴴZs ≥ −nδ, so no code exceeds Σy + nδ.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg, sparse

from .._core.factor import FactoredMatrix
from .._core.problem import EPS, Problem


@dataclass(frozen=True, eq=False)
class DualCertificate:
    """Multipliers y, in the units of R: sᴴCs ≤ Σy − n·λmin(Diag(y) − C) for every code.

    Here C is R with a zero diagonal: negated when minimising, and its real part for alphabet 2.
    """

    kind: ClassVar[str] = "dual"
    y: np.ndarray

    @classmethod
    def of(cls, problem: Problem, y: np.ndarray) -> Self:
        """Wrap multipliers that are in the units of `problem.C`."""
        return cls(y * problem.scale)

    def bound(self, problem: Problem, *, quick: bool = False) -> float:
        """Return the bound on sᴴCs. If `quick`, return infinity unless Z factorises as it is."""
        y = np.asarray(self.y)
        if y.shape != (problem.n,) or y.dtype.kind != "f" or not np.isfinite(y).all():
            raise ValueError(f"The certificate must hold {problem.n} finite real numbers.")
        y, C = y.astype(float) / problem.scale, problem.C
        n, largest = problem.n, float(problem.row_sums.max())
        shortfall = max(0.0, float((problem.row_sums - y).max()))
        delta = shortfall + (n + 2) * EPS * problem.mass / n  # Gershgorin's circles
        if shortfall > 4 * EPS * largest:
            found = deficit(slack(C, y), quick=quick) if problem.dense else _implicit_deficit(C, y)
            delta = found if quick else min(delta, found)
        return float(y.sum()) + n * delta + (n + 2) * EPS * float(abs(y).sum())


def slack(C: Any, y: np.ndarray) -> Any:
    """Return Z = Diag(y) − C for a dense or sparse C."""
    if sparse.issparse(C):
        return sparse.csc_array(sparse.diags(y) - C)
    Z = -C
    Z.flat[:: len(y) + 1] += y
    return Z


def cholesky_error(n: int, trace: Any) -> Any:
    """Bound −λmin of a matrix whose Cholesky factorisation succeeds in floating point.

    The factor is exact for a matrix within about (n + 1)·(eps/2)·trace in norm (Higham, Accuracy
    and Stability of Numerical Algorithms, chapter 10). Four times that covers complex arithmetic.
    """
    return 2 * (n + 2) * EPS * trace


def deficit(Z: np.ndarray, *, quick: bool = False) -> float:
    """Return δ ≥ 0 such that the dense Hermitian Z + δI is positive semidefinite, with rounding.

    If `quick`, overwrite Z, and return infinity where the Cholesky factorisation fails.
    """
    trace = float(abs(Z.diagonal()).sum())
    potrf = linalg.lapack.zpotrf if Z.dtype.kind == "c" else linalg.lapack.dpotrf
    factor, failed = potrf(Z.T, lower=True, clean=False, overwrite_a=quick)
    if not failed and np.isfinite(factor.diagonal()).all():
        return cholesky_error(len(Z), trace)
    if quick or not np.isfinite(Z).all():
        return math.inf
    values = np.linalg.eigvalsh(Z)
    return max(0.0, -float(values[0])) + cholesky_error(len(Z), float(abs(values).max()) + trace)


def sparse_cholesky(Z: Any) -> Any:
    """Return SuperLU's factors of Z with diagonal pivots, or None unless all are positive."""
    from scipy.sparse.linalg import splu

    try:
        lu = splu(Z, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a zero pivot
        return None
    return lu if (lu.perm_r == lu.perm_c).all() and (lu.U.diagonal().real > 0).all() else None


def _implicit_deficit(C: Any, y: np.ndarray) -> float:
    """Return `deficit` of Diag(y) − C for a factored or sparse C, or infinity."""
    if isinstance(C, FactoredMatrix):
        d = y + C.sign * C.diagonal  # Z = Diag(d) − sign · XXᴴ
        rounding = 4 * (len(y) + C.X.shape[1]) * EPS
        if C.sign < 0:
            return max(0.0, -float(d.min()))
        if d.min() <= 0:
            return math.inf
        W = C.X / np.sqrt(d)[:, None]  # Z ⪰ (1 − ‖W‖²) Diag(d)
        gram = W.conj().T @ W
        excess = np.linalg.eigvalsh(gram)[-1] + rounding * gram.trace().real - 1
        return max(0.0, float(excess * d.max()))
    lu = sparse_cholesky(slack(C, y))
    if lu is None:
        return math.inf
    # Permuted, Z = LU + E with |E| ≤ γ|L||U|, and U = DLᴴ + F with D > 0. So Z differs from the
    # semidefinite LDLᴴ by at most |L|(|F| + γ|U|), whose row sums bound the norm.
    L, U, ones = lu.L, lu.U, np.ones(len(y))
    F = U - sparse.diags(U.diagonal().real) @ L.conj().T
    gamma = 4 * (np.bincount(L.indices).max() + 4) * EPS
    error = float((abs(L) @ (abs(F) @ ones + gamma * (abs(U) @ ones))).max())
    return 2 * error if math.isfinite(error) else math.inf
