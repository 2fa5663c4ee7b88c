"""The paper's local method, s ← exp(j·arg(Rs)), and the relaxed problem that it comes from."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._certificates.dual import DualCertificate, deficit, slack
from .._core import checks
from .._core.arcs import unit
from .._core.problem import Problem, times
from .._core.solution import Solution, Status, conclude
from .._search import Search

LOADING = 1.01  # times the least loading that makes C semidefinite: definite, and hardly slower
STILL = 1e-11  # a step ‖s' − s‖ this short is little more than rounding, so the code has stopped


def iterates(C: Any, loading: Any, s: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield s, Cs and the next code s' = exp(j·arg((C + λI)s)), until s stops moving: (32)."""
    older = s
    while True:
        Cs = times(C, s)
        new = unit(Cs + loading * s, fallback=s)
        yield s, Cs, new
        # Without enough loading the iteration may settle on two codes in turn.
        if min(np.linalg.norm(new - s), np.linalg.norm(new - older)) <= STILL:
            return
        older, s = s, new


def power_method(
    R: Any,
    *,
    minimize: bool = False,
    loading: float | None = None,
    max_iter: int = 20_000,
    tol: float = 1e-6,
    time_limit: float | None = None,
    start: Any = None,
    rng: Any = 0,
) -> Solution:
    """Climb by the iteration s ← exp(j·arg((R + λI)s)) until s stops moving.

    An entry keeps its phase where the product is zero. The bound is the one that the last code
    gives by itself, from one eigenvalue.

    Parameters
    ----------
    R : (n, n) array_like
        Hermitian.
    minimize : bool
        Minimise sᴴRs instead, by iterating with −R.
    loading : float, optional
        λ. The value rises at each step if R + λI is positive definite, but more slowly the larger
        λ is. By default the diagonal of R is dropped and the rest loaded just enough.
    max_iter : int
        The cap on steps.
    tol, time_limit, start, rng
        As for `solve`. Without `start`, the first code is random.

    Returns
    -------
    Solution
        Its history has a row for each code s, with s' the next: ``value`` (sᴴRs),
        ``relaxed_value`` (Re s'ᴴRs, with the loading's share taken out) and ``step`` (‖s' − s‖).

    Examples
    --------
    >>> import uqplib as uqp
    >>> sol = uqp.power_method([[2, 1j, 0], [-1j, 2, 1], [0, 1, 2]])
    >>> round(sol.value, 6), sol.optimal
    (10.0, True)
    """
    problem = Problem(R, minimize=minimize, tol=tol)
    search = Search(problem, rng=rng, time_limit=time_limit)
    max_iter = checks.integer(max_iter, "max_iter")
    s = first = first_code(search, start)
    C = problem.C if problem.dense else problem.C.toarray()
    diagonal: Any
    if loading is None:
        diagonal = LOADING * deficit(C)
    else:
        diagonal = problem.sign * problem.diagonal + checks.number(loading, "loading")
        diagonal = diagonal / problem.scale
    rows: list[tuple[float, float, float]] = []
    with search.session():
        for s, Cs, new in iterates(problem.C, diagonal, first):
            step = float(np.linalg.norm(new - s))
            relaxed = np.vdot(new, Cs).real - np.sum(diagonal * abs(new - s) ** 2) / 2
            rows.append((np.vdot(s, Cs).real, relaxed, step))
            if step <= STILL or not search.in_time():
                break
            if len(rows) > max_iter:
                search.status = Status.ITERATION_LIMIT
                break
    y = (s.conj() * times(C, s)).real
    certificate = DualCertificate.of(problem, y + deficit(slack(C, y)))
    columns = np.reshape(rows, (-1, 3)).T
    value, relaxed = problem.trace + problem.sign * problem.scale * columns[:2]
    history = {"value": value, "relaxed_value": relaxed, "step": columns[2]}
    return conclude(problem, s, certificate, "power method", status=search.status, history=history)


def ruqp(R: Any, **options: Any) -> Solution:
    """Maximise Re(s₁ᴴRs₂) over two codes in turn: the paper's relaxed problem, RUQP.

    This is `power_method` on R as it stands, with no loading, and takes its other options. The
    history's ``relaxed_value`` is Re(s₁ᴴRs₂), which never falls, and ``step`` is ‖s₁ − s₂‖. For a
    positive definite R the two codes merge; otherwise they may stay apart. The `Solution` is for
    the original problem, at s₂. Its partner is s₁ = exp(j·arg(Rs₂)).

    Examples
    --------
    >>> import uqplib as uqp
    >>> history = uqp.ruqp([[0, 1], [1, 0]], start=[1, -1]).history
    >>> float(history["relaxed_value"][-1]), float(history["value"][-1])
    (2.0, -2.0)
    """
    return power_method(R, loading=0.0, **options)


def first_code(search: Search, start: Any) -> np.ndarray:
    """Return the caller's start, checked, or a code with uniformly random phases."""
    n = search.problem.n
    if start is None:
        return np.exp(2j * np.pi * search.rng.random(n))
    return unit(checks.code(start, n, "start"))
