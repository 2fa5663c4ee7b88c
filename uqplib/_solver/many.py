"""The entry point for a stack of problems."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.problem import Problem
from .._core.runtime import blas_threads, progress_bar
from .._core.solution import Solution, Status
from .._search import Search
from . import batch
from .entry import solve


def solve_many(
    Rs: Any,
    *,
    minimize: bool = False,
    alphabet: int | None = None,
    phase_bounds: Any = None,
    prove: bool = False,
    tol: float = 1e-6,
    time_limit: float | None = None,
    start: Any = None,
    rng: Any = 0,
    progress: bool | None = None,
) -> list[Solution]:
    """Solve a stack of problems of shape (batch, n, n), with small ones worked on all at once.

    The options are those of `solve`, and apply to each problem, `time_limit` too. `start` has
    shape (batch, n). After Ctrl-C, the problems not yet reached get a plain code and a loose bound.

    Examples
    --------
    >>> import uqplib as uqp
    >>> [round(sol.value, 6) for sol in uqp.solve_many([[[0, 1], [1, 0]], [[1, 2j], [-2j, 1]]])]
    [2.0, 6.0]
    """
    Rs = checks.array(Rs, "Rs")
    if Rs.shape[:1] == (0,):
        return []
    if Rs.ndim != 3 or Rs.shape[1] != Rs.shape[2]:
        raise ValueError(f"Rs must have shape (batch, n, n), not {Rs.shape}. For one, use solve.")
    if start is not None and np.shape(start) != Rs.shape[:2]:
        raise ValueError(
            f"start has shape {np.shape(start)}. Give a code a matrix: {Rs.shape[:2]}."
        )
    question: dict[str, Any] = {"minimize": minimize, "alphabet": alphabet, "tol": tol}
    question["phase_bounds"] = phase_bounds
    checks.hermitian_stack(Rs, np.arange(len(Rs)))
    first = Problem(Rs[0], **question)
    rng = Search(first, rng=rng, time_limit=time_limit).rng
    together = start is None and batch.applies(first)
    size = max(1, 2**18 // first.n**2) if together else 1
    solutions: list[Solution] = []
    with progress_bar(len(Rs), "solve_many", progress) as bar, blas_threads(first.n):
        try:
            for low in range(0, len(Rs), size):
                found = batch.solve(first, Rs[low : low + size], rng) if together else [None]
                for k, sol in enumerate(found, low):
                    if sol is None or (prove and not sol.optimal):
                        code = sol.s if sol else None if start is None else start[k]
                        sol = solve(
                            Rs[k],
                            **question,
                            prove=prove,
                            time_limit=time_limit,
                            start=code,
                            rng=rng,
                            progress=False,
                        )
                    solutions.append(sol)
                    if sol.status is Status.INTERRUPTED:
                        raise KeyboardInterrupt
                bar.update(len(found))
        except KeyboardInterrupt:
            for R in Rs[len(solutions) :]:
                search = Search(Problem(R, **question))
                search.status = Status.INTERRUPTED
                solutions.append(search.solution())
    return solutions
