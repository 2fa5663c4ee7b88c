"""Check a Solution against a matrix. Nothing here, or in what it imports, is a solver."""

import math
import numbers
from typing import Any

import numpy as np

from .._core import checks
from .._core.factor import FactoredMatrix
from .._core.problem import EPS, Problem, forgiven
from .._core.solution import Solution, Status, ratio
from . import KINDS, parts
from .blocks import turn_freely

DRIFT = 1e-10  # of the fingerprint, over Σ|Rₖₗ|: R may have been computed again, or kept as text
# Solutions saved without `rounding` were given min(64(n + 2)²·eps, 10⁻⁹) of their value.
EARLY_ROUNDINGS, EARLY_SHARE = 64, 1e-9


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
        If the matrix, code, value, bound, gap or claim of optimality does not hold, or the
        certificate is malformed.

    Examples
    --------
    >>> import uqplib as uqp
    >>> R = [[2, 1j], [-1j, 2]]
    >>> round(uqp.verify(R, uqp.solve(R)), 6)
    6.0
    """
    if not isinstance(sol, Solution):
        raise ValueError("verify takes a matrix and a Solution. For a bare code, use certify.")
    _require(isinstance(sol.status, Status | str), "its status is neither a Status nor text")
    _require(Status(sol.status) is not Status.INVALID, "it only marks a matrix that was not finite")
    question = {x: getattr(sol, x) for x in ("minimize", "alphabet", "phase_bounds", "tol")}
    try:
        with np.errstate(all="ignore"):  # whatever overflows ends in a bound that is refused
            problem = Problem(R, **question)
            _check_matrix(problem, sol)
            try:
                return _check_claims(problem, sol)
            except ValueError:  # a proof that was found for XXᴴ as an array may need that array
                if not (isinstance(problem.C, FactoredMatrix) and parts.fits(problem.n**2)):
                    raise
            return _check_claims(problem.formed(), sol)
    except (OverflowError, MemoryError) as error:
        raise ValueError(f"This solution holds a number too large to check ({error}).") from None


def _check_matrix(problem: Problem, sol: Solution) -> None:
    size, mark = sol.s.size, checks.array(sol.fingerprint, "fingerprint")
    _require(size == problem.n, f"its code has {size} entries, but R has {problem.n} rows")
    _require(mark.shape == problem.fingerprint.shape, "its fingerprint is not four numbers")
    *couplings, diagonal = abs(problem.fingerprint - mark)
    _require(
        max(couplings) <= DRIFT * problem.scale * problem.mass + problem.error
        and diagonal <= DRIFT * problem.total,
        "it was made for a different matrix",
    )


def _check_claims(problem: Problem, sol: Solution) -> float:
    """Recompute the value and the bound. Another machine or form of R rounds them differently."""
    claimed_value = checks.number(sol.value, "value")
    claimed_bound, gap = checks.number(sol.bound, "bound"), checks.number(sol.gap, "gap")
    code = problem.feasible(sol.s)
    allowed = problem.project(code)
    inner = problem.value(allowed)
    moved = 2 * problem.mass * min(abs(allowed - code).max(), problem.arcs.precision)
    early = 0.0
    if sol.rounding is None:
        early = min(EARLY_ROUNDINGS * (problem.n + 2) ** 2 * EPS, EARLY_SHARE) * (abs(inner) + 1)
    rounding = problem.rounding + problem.error + problem.scale * early

    value = problem.outer(inner)
    _require(
        abs(value - claimed_value) <= rounding + problem.scale * moved,
        f"its code's value is {value}, not {claimed_value}",
    )

    _require(type(sol.certificate) in KINDS.values(), "its certificate is of no known kind")
    proven = sol.certificate.bound(problem)
    bound = problem.outer_bound(proven)
    _require(
        math.isfinite(bound) and problem.sign * (bound - claimed_bound) <= rounding,
        f"its certificate proves a bound of {bound}, not {claimed_bound}",
    )

    free = sol.blocks is None or turn_freely(problem, sol.blocks)
    _require(free, "it names blocks whose relative phases are not arbitrary")

    gamma = ratio(claimed_value, claimed_bound, sol.minimize)
    _require(
        math.isclose(gap, abs(claimed_bound - claimed_value))
        and isinstance(sol.gamma, numbers.Real)
        and (math.isnan(sol.gamma) if math.isnan(gamma) else math.isclose(sol.gamma, gamma)),
        "its gap and gamma do not follow from its value and bound",
    )
    if sol.rounding is not None:
        most = forgiven(problem.n) * problem.total * (1 + DRIFT)
        _require(checks.number(sol.rounding, "rounding", 0) <= most, "it overstates its rounding")
    if checks.flag(sol.optimal, "optimal") | (Status(sol.status) is Status.OPTIMAL):
        stated = problem.tol * abs(claimed_value) + problem.rounding
        # In the units of C, where loading cannot hide a gap.
        leeway = forgiven(problem.n) * problem.least_mass + problem.error / problem.scale
        _require(
            (sol.rounding is None or gap <= stated)
            and proven - inner <= problem.tolerance(inner) + leeway + 2 * early,
            f"it claims to be optimal, but a gap of {abs(bound - value):.3g} remains",
        )
    return bound


def _require(holds: bool, cause: str) -> None:
    if not holds:
        raise ValueError(f"This solution does not hold for R: {cause}. Check both, or solve again.")
