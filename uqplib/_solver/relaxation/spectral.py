"""The spectral relaxation: sᴴRs ≤ n·λmax, and the top eigenvector's phases as a code.

The eigenvector comes from Lanczos's method on the inverse of the shifted matrix, so a crowded or
stiff spectrum does not slow it. See A. Singer, "Angular synchronization by eigenvectors and
semidefinite programming", Appl. Comput. Harmon. Anal. 30, 2011.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from ..._core.problem import Problem, times
from ..._numerics import lanczos
from .burer_monteiro import Point

SHIFT_STEPS = 20  # find an end of the spectrum to about a hundredth of its width
POINT_STEPS = 28  # more for a point's multipliers, since that shift sets the final bound
INVERSE_STEPS = 8  # cost about as much as the factorisation at n = 256
MARGIN, GROWTH = 1.2, 4  # on an estimate of the shift; and its factor after each failure


def own_diagonal(problem: Problem) -> np.ndarray:
    """Return the y for which Z is −R, or R when minimising. Adding λ to it gives the bound n·λ."""
    return -problem.sign * problem.diagonal / problem.scale


def spectral_shifts(problem: Problem, least: float) -> Iterator[np.ndarray]:
    """Yield ever larger y = λ + `own_diagonal`, from an estimate of the least λ with Z ≻ 0."""
    y = own_diagonal(problem)
    lowest, error = lanczos.lowest_with_error(_slack(problem.C, y), problem.n, SHIFT_STEPS)
    if -least < lowest < error:  # a semidefinite R may have λ = 0 exactly
        yield y + least
    yield from _rising(y - lowest, max(error, least))


def point_shifts(C: Any, point: Point, least: float) -> Iterator[np.ndarray]:
    """Yield ever larger shifts of a point's own multipliers, likewise."""
    n = len(point.y)
    lowest = lanczos.lowest_eigenvalue(_slack(C, point.y), n, min(n, POINT_STEPS))
    lowest = min(lowest, point.rayleigh_ritz(correct=False)[1])
    return _rising(point.y, max(-MARGIN * lowest, least))


def lowest_eigenpair(C: Any, factor: Any, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """Estimate Z's least eigenvalue and its vector, from the Cholesky factor of Z̄ or SuperLU's."""
    if isinstance(factor, np.ndarray):
        trsv = linalg.get_blas_funcs("trsv", (factor,))

        def solve(v: np.ndarray) -> np.ndarray:
            return trsv(factor, trsv(factor, v.conj(), lower=1), lower=1, trans=2).conj()
    else:
        solve = factor.solve
    start = rng.standard_normal(2 * C.shape[0]).view(complex)  # a code needs both parts
    apply = solve if C.dtype.kind == "c" else lambda v: solve(v.real) + 1j * solve(v.imag)
    value, vector = lanczos.top_eigenpair(apply, start, INVERSE_STEPS)
    return 1 / value, vector


def _slack(C: Any, y: np.ndarray) -> Any:
    return lambda v: y * v - times(C, v)


def _rising(y: np.ndarray, shift: float) -> Iterator[np.ndarray]:
    while True:
        yield y + shift
        shift *= GROWTH
