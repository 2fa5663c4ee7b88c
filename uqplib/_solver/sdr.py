"""The paper's baseline: the semidefinite relaxation, rounded at random with no local search."""

from typing import Any

import numpy as np

from .._certificates.verify import verify
from .._core import checks
from .._core.problem import Problem, times
from .._core.solution import Solution, conclude
from .._search import Search
from .local.ascent import rounded
from .relaxation import relax

ENTRIES = 2**16  # of the codes drawn at a time, so that they stay in cache


def sdr(
    R: Any,
    *,
    minimize: bool = False,
    draws: int = 1000,
    bound_from: Solution | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    rng: Any = 0,
) -> Solution:
    """Solve the semidefinite relaxation, and keep the best of many Gaussian roundings.

    The relaxation maximises tr(RS) over positive semidefinite S with a unit diagonal. Each draw
    takes the phases of a complex Gaussian vector with covariance S. If R is positive semidefinite,
    the mean draw reaches at least π/4 of the bound.

    Parameters
    ----------
    R : (n, n) array_like
        Hermitian.
    minimize : bool
        Minimise sᴴRs instead.
    draws : int
        The number of roundings.
    bound_from : Solution, optional
        Report the bound of this solution to the same problem in place of the relaxation's. With
        one from `merit`, ``gamma`` is the paper's γ_SDR = γ_MERIT · v_SDR / v_MERIT.
    tol, time_limit, rng
        As for `solve`.

    Returns
    -------
    Solution
        Its history has a row for each draw: its ``value``, and the ``best`` so far.

    Examples
    --------
    >>> import uqplib as uqp
    >>> sol = uqp.sdr([[2, 1j, 0], [-1j, 2, 1], [0, 1, 2]])
    >>> round(sol.value, 6), sol.optimal
    (10.0, True)
    """
    problem = Problem(R, minimize=minimize, tol=tol)
    search = Search(problem, rng=rng, time_limit=time_limit)
    draws = checks.integer(draws, "draws")
    if bound_from is not None:
        verify(R, bound_from)
        constrained = bound_from.alphabet is not None or bound_from.phase_bounds is not None
        if constrained or bound_from.minimize != problem.minimize:
            raise ValueError(
                "bound_from answers another question. Give a solution with the same `minimize`, "
                "and with no alphabet or phase_bounds."
            )
    s, best, values = search.s, -np.inf, []
    with search.session():
        V = relax(search)
        batch = max(1, ENTRIES // problem.n)
        for done in range(0, draws, batch):
            S = problem.project(rounded(V, min(batch, draws - done), search.rng))
            values.append((S.conj() * times(problem.C, S)).real.sum(axis=0))
            if values[-1].max() > best:
                s, best = S[:, values[-1].argmax()], values[-1].max()
            if not search.in_time():
                break
    each = np.concatenate(values or [[problem.value(s)]])
    value, top = problem.trace + problem.sign * problem.scale * np.array(
        [each, np.maximum.accumulate(each)]
    )
    report: dict[str, Any] = {"status": search.status, "history": {"value": value, "best": top}}
    if bound_from is not None:
        return conclude(problem, s, bound_from.certificate, bound_from.method, **report)
    return conclude(problem, s, search.certificate, "SDR", bound=search.bound, **report)
