"""Check a Solution against a matrix. Nothing here, or in what it imports, is a solver."""

import math
from typing import Any

from .._core.problem import EPS, Problem, tolerance
from .._core.solution import Solution, Status, ratio
from . import KINDS


def verify(R: Any, sol: Solution) -> float:
    """Recompute the bound of `sol` from its certificate, and check each of its claims.

    Parameters
    ----------
    R : (n, n) array_like, SciPy sparse matrix or Factor
        The matrix that `sol` is said to be for.
    sol : Solution
        From any method, or from `load`. Its `minimize`, `alphabet`, `phase_bounds` and `tol` say
        which problem the claims are about.

    Returns
    -------
    float
        The bound that the certificate proves for R.

    Raises
    ------
    ValueError
        If the matrix, code, value, bound, gap or claim of optimality does not hold.

    Examples
    --------
    >>> import uqplib as uqp
    >>> R = [[2, 1j], [-1j, 2]]
    >>> round(uqp.verify(R, uqp.solve(R)), 6)
    6.0
    """
    if not isinstance(sol, Solution):
        raise ValueError("verify takes a matrix and a Solution. For a bare code, use certify.")
    problem = Problem(
        R, minimize=sol.minimize, alphabet=sol.alphabet, phase_bounds=sol.phase_bounds, tol=sol.tol
    )
    n = problem.n
    _require(len(sol.s) == n, f"its code has {len(sol.s)} entries, but R has {n} rows")
    drift = abs(problem.fingerprint - sol.fingerprint)
    _require(
        drift[:3].max() <= 1e-10 * problem.scale * problem.mass + 8 * EPS * problem.total
        and drift[3] <= 1e-10 * problem.total,
        "it was made for a different matrix",
    )

    inner = problem.value(problem.project(problem.feasible(sol.s)))
    allowance = float(tolerance(inner, 0, 0, n))  # machines differ in their rounding
    rounding = problem.scale * allowance + (n + 8) * EPS * problem.total
    value = problem.outer(inner)
    _require(abs(value - sol.value) <= rounding, f"its code's value is {value}, not {sol.value}")

    _require(type(sol.certificate) in KINDS.values(), "its certificate is of no known kind")
    proven = sol.certificate.bound(problem)
    bound = problem.outer_bound(proven)
    _require(
        math.isfinite(bound) and problem.sign * (bound - sol.bound) <= rounding,
        f"its certificate proves a bound of {bound}, not {sol.bound}",
    )

    gamma = ratio(sol.value, sol.bound, sol.minimize)
    _require(
        math.isclose(sol.gap, abs(sol.bound - sol.value))
        and (math.isnan(sol.gamma) if math.isnan(gamma) else math.isclose(sol.gamma, gamma)),
        "its gap and gamma do not follow from its value and bound",
    )
    if sol.optimal or sol.status is Status.OPTIMAL:
        closed = proven - inner <= problem.tolerance(inner) + allowance
        _require(closed, f"it claims to be optimal, but a gap of {abs(bound - value):.3g} remains")
    return bound


def _require(holds: bool, cause: str) -> None:
    if not holds:
        raise ValueError(f"This solution does not hold for R: {cause}. Check both, or solve again.")
