"""Lanczos's method for the extreme eigenvalues of a Hermitian operator.

Its estimates guide a search, and prove nothing. See Golub and Van Loan, Matrix Computations, §10.1.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

BREAKDOWN = 10  # a residual within this many roundings of zero means an invariant subspace


def tridiagonalise(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int
) -> tuple[list[float], list[float]]:
    """Return the diagonal and subdiagonal of the operator on the Krylov space of `start`."""
    v, before, beta = start / np.linalg.norm(start), 0 * start, 0.0
    noise = BREAKDOWN * float(np.finfo(v.dtype).eps)
    alphas: list[float] = []
    betas: list[float] = []
    for _ in range(steps):
        w = apply(v) - beta * before
        alphas.append(float(np.vdot(v, w).real))
        w -= alphas[-1] * v
        floor, beta = noise * (abs(alphas[-1]) + beta), float(np.vdot(w, w).real) ** 0.5
        if beta <= floor:
            break
        betas.append(beta)
        v, before = w / beta, v
    return alphas, betas[: len(alphas) - 1]


def ritz_values(alphas: list[float], betas: list[float]) -> np.ndarray:
    """Return the eigenvalues, in rising order, of the first ``len(alphas)`` steps."""
    if len(alphas) == 1:
        return np.array(alphas)
    return lapack.dsterf(alphas, betas[: len(alphas) - 1])[0]


def lowest_eigenvalue(apply: Callable[[np.ndarray], np.ndarray], n: int, steps: int) -> float:
    """Estimate λmin from above."""
    return float(ritz_values(*tridiagonalise(apply, _chirp(n), steps))[0])


def lowest_with_error(
    apply: Callable[[np.ndarray], np.ndarray], n: int, steps: int
) -> tuple[float, float]:
    """Estimate λmin from above, and its error: as much as the last half of the steps gained."""
    alphas, betas = tridiagonalise(apply, _chirp(n), steps)
    half = len(alphas) if len(alphas) < steps else steps // 2  # a breakdown leaves no error
    early, last = ritz_values(alphas[:half], betas)[0], ritz_values(alphas, betas)[0]
    return float(last), float(early - last)


def top_eigenpair(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int
) -> tuple[float, np.ndarray]:
    """Estimate λmax from below, and its eigenvector."""
    basis = []

    def recorded(v: np.ndarray) -> np.ndarray:
        basis.append(v)
        return apply(v)

    alphas, betas = tridiagonalise(recorded, start, steps)
    values, vectors = np.linalg.eigh(np.diag(alphas) + np.diag(betas, -1))
    return float(values[-1]), vectors[:, -1] @ np.array(basis)


def _chirp(n: int) -> np.ndarray:
    """Return a start that favours no structure of the matrix."""
    return np.cos(np.arange(n) ** 2.0)
