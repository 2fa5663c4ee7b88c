"""The basic certificate: n numbers and one factorisation.

For real y and any unimodular s, sᴴCs = Σy − sᴴZs with Z = Diag(y) − C. If Z has a Cholesky factor
then sᴴZs ≥ 0, so no code exceeds Σy.

In floating point the factor L is exact for Z + E, with |E| ≤ γ|L||L|ᴴ entry by entry (Higham,
Accuracy and Stability of Numerical Algorithms, chapter 10). Since |sₖ| = 1, that adds at most
Σ|Eₖₗ| ≤ γ‖|L|ᴴ1‖² to the bound.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg, sparse

from .._core.factor import FactoredMatrix
from .._core.problem import EPS, Problem, sum_error
from . import parts

SHIFTS = EPS * 4.0 ** np.arange(1, 8)  # relative; the first mostly lets a singular Z factorise
PANEL = 128  # columns of |L| to hold at a time
LOWER = np.asfortranarray(np.tri(PANEL))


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
        """Return the bound on sᴴCs. If `quick`, return infinity unless Z factorises as it is.

        It is Σy and the allowance, however small the least eigenvalue of Z.
        """
        y = parts.numbers(self.y, "y", (problem.n,), problem.scale, clip=True)
        sums = problem.row_sums
        is_dominant = dominant(problem, y)
        if quick and not is_dominant:
            return _factorised_bound(problem.C, y)
        shortfall = max(0.0, float((sums - y).max()))
        gershgorin = float(np.maximum(y + shortfall, sums).sum()) * (1 + sum_error(problem.n))
        if is_dominant:
            return gershgorin
        found = _factorised_bound(problem.C, y)
        return min(gershgorin, found if found < math.inf else _shifted_bound(problem, y))


def dominant(problem: Problem, y: np.ndarray) -> bool:
    """Tell whether Z is diagonally dominant, to rounding. Its bound then needs no factorisation."""
    return bool((problem.row_sums - y).max() <= SHIFTS[0] * problem.row_sums.max())


def _shifted_bound(problem: Problem, y: np.ndarray) -> float:
    """Raise y until Z factorises: by what it lacks, unless C is sparse, and then by rounding."""
    C, size = problem.C, abs(y) + problem.row_sums
    if problem.dense:
        y = y + max(0.0, -np.linalg.eigvalsh(slack(C, y))[0])
    elif isinstance(C, FactoredMatrix):
        d = y + C.sign * C.diagonal
        lacking = -d.min() if C.sign < 0 else _excess(C.X, d)[0] * abs(d).max()
        y = y + max(0.0, lacking) if lacking < math.inf else y
    bounds = (_factorised_bound(C, y + shift * (size + size.mean())) for shift in SHIFTS)
    return next((bound for bound in bounds if bound < math.inf), math.inf)


def _factorised_bound(C: Any, y: np.ndarray) -> float:
    """Return Σy and the allowance for factorising Z, or infinity if that fails."""
    if isinstance(C, FactoredMatrix):
        return _low_rank_bound(C, y)
    allowance = _sparse_allowance if sparse.issparse(C) else cholesky_allowance
    return math.fsum(y.tolist()) + allowance(slack(C, y))


def slack(C: Any, y: np.ndarray) -> Any:
    """Return Z = Diag(y) − C for a dense or sparse C."""
    if sparse.issparse(C):
        return sparse.csc_array(sparse.diags(y) - C)
    Z = np.negative(np.ascontiguousarray(C).view(C.real.dtype)).view(C.dtype)  # faster as reals
    Z.flat[:: len(y) + 1] += y
    return Z


def cholesky_allowance(Z: np.ndarray) -> float:
    """Bound −sᴴZs over unimodular s, or return infinity unless Z factorises. Z is overwritten."""
    potrf = linalg.lapack.zpotrf if Z.dtype.kind == "c" else linalg.lapack.dpotrf
    L, failed = potrf(Z.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        return math.inf
    size = 0.0
    for j in range(0, len(L), PANEL):
        panel = abs(L[j:, j : j + PANEL])
        width = panel.shape[1]
        panel[:width] *= LOWER[:width, :width]  # above the diagonal, L still holds Z
        sums = panel.sum(0)
        size += float(sums @ sums)
    gamma = sum_error(len(L)) / (1 if L.dtype.kind == "c" else 2)  # real sums have half the terms
    return gamma * size if math.isfinite(size) else math.inf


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
    if cholesky_allowance(Z if quick else Z.copy()) < math.inf:
        return cholesky_error(len(Z), trace)
    if quick or not np.isfinite(Z).all():
        return math.inf
    values = np.linalg.eigvalsh(Z)
    return max(0.0, -float(values[0])) + cholesky_error(len(Z), float(abs(values).max()) + trace)


def sparse_cholesky(Z: Any) -> Any:
    """Return SuperLU's factors of Z with diagonal pivots, or None unless all are positive."""
    from scipy.sparse.linalg import splu

    if not (Z.diagonal().real > 0).all():  # SuperLU may crash where one is missing
        return None
    try:
        lu = splu(Z, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a zero pivot
        return None
    return lu if (lu.perm_r == lu.perm_c).all() and (lu.U.diagonal().real > 0).all() else None


def _sparse_allowance(Z: Any) -> float:
    """Do for a sparse Z what `cholesky_allowance` does.

    Permuted, Z = LU + E with |E| ≤ γ|L||U|, where each row's γ counts only its own entries of L.
    Also U = DLᴴ + F with D > 0. So Z differs from the semidefinite LDLᴴ by at most |L|(|F| + γ|U|).
    """
    lu = sparse_cholesky(Z)
    if lu is None:
        return math.inf
    L, U, ones = lu.L, lu.U, np.ones(Z.shape[0])
    F = U - sparse.diags(U.diagonal().real) @ L.conj().T
    size, gamma = abs(L), sum_error(np.bincount(L.indices))
    error = float(gamma @ (size @ (abs(U) @ ones)) + (size @ (abs(F) @ ones)).sum())
    return error if math.isfinite(error) else math.inf


def _low_rank_bound(C: FactoredMatrix, y: np.ndarray) -> float:
    """Do without forming Z = Diag(d) − sign · XXᴴ what `_factorised_bound` does."""
    d = y + C.sign * C.diagonal
    total = math.fsum([*d.tolist(), *(-C.sign * C.diagonal).tolist()])  # Σy, for d as rounded
    if C.sign < 0:  # XXᴴ ⪰ 0 is all that is used
        definite = (d >= -SHIFTS[0] * C.diagonal).all()
        return max(total, math.fsum(C.diagonal.tolist())) if definite else math.inf
    excess, rounding = _excess(C.X, d)
    return total + max(0.0, excess + rounding) * float(d.sum()) if excess <= rounding else math.inf


def _excess(X: np.ndarray, d: np.ndarray) -> tuple[float, float]:
    """Return the least e with XXᴴ ⪯ (1 + e) Diag(d), and a bound on its error."""
    if d.min() < 1 / parts.LARGEST:
        return math.inf, 0.0
    W = X / np.sqrt(d)[:, None]
    gram = W.conj().T @ W
    rounding = (sum_error(len(W)) + 2 * sum_error(len(gram))) * float(gram.trace().real)
    return float(np.linalg.eigvalsh(gram)[-1]) - 1, rounding
