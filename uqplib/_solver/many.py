"""The entry point for a stack of problems."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._certificates.dual import DualCertificate
from .._core import checks
from .._core.problem import Problem
from .._core.runtime import blas_threads, progress_bar
from .._core.solution import Solution, Status
from .._search import Search
from . import batch, blocks
from .entry import solve

STACK = 2**18  # matrix entries worked on at once: enough to hide Python's overhead, in 4 MB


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
    nan_policy: Literal["raise", "propagate"] = "raise",
) -> list[Solution]:
    """Solve a stack of problems of shape (batch, n, n), with small ones worked on all at once.

    The options are those of `solve`, and apply to each problem, `time_limit` too. `start` has
    shape (batch, n). After Ctrl-C, the problems not yet reached get a plain code and a loose bound.

    A matrix with a NaN or infinite entry is an error. With ``nan_policy="propagate"`` the rest are
    solved, and its own Solution has the status ``INVALID`` and NaN for its code, value and bound.

    Examples
    --------
    >>> import uqplib as uqp
    >>> [round(sol.value, 6) for sol in uqp.solve_many([[[0, 1], [1, 0]], [[1, 2j], [-2j, 1]]])]
    [2.0, 6.0]
    """
    if not isinstance(nan_policy, str) or nan_policy not in ("raise", "propagate"):
        raise ValueError(f"nan_policy must be 'raise' or 'propagate', not {nan_policy!r}.")
    Rs = checks.array(Rs, "Rs", finite=False)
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
    finite = np.isfinite(Rs).all((1, 2))
    if nan_policy == "raise" and not finite.all():
        remedy = 'Mend that matrix, or pass nan_policy="propagate" to mark it and solve the rest.'
        checks.refuse_nonfinite(Rs, "Rs", remedy)
    valid = np.flatnonzero(finite)
    checks.hermitian_stack(Rs, valid)
    first = Problem(Rs[valid[0]] if len(valid) else np.zeros(Rs.shape[1:]), **question)
    rng = Search(first, rng=rng, time_limit=time_limit).rng
    options: dict[str, Any] = {"prove": prove, "time_limit": time_limit, "rng": rng}
    together = start is None and batch.applies(first)
    size = max(1, STACK // first.n**2) if together else 1
    solutions: dict[int, Solution] = {}
    with progress_bar(len(valid), "solve_many", progress) as bar, blas_threads(first.n):
        try:
            for low in range(0, len(valid), size):
                stack = valid[low : low + size]
                found = _together(first, Rs[stack], rng) if together else [None]
                for k, sol in zip(stack.tolist(), found, strict=True):
                    if sol is None or (prove and not sol.optimal):
                        code = sol.s if sol else None if start is None else start[k]
                        sol = solve(Rs[k], **question, **options, start=code, progress=False)
                    solutions[k] = sol
                    if sol.status is Status.INTERRUPTED:
                        raise KeyboardInterrupt
                bar.update(len(found))
        except KeyboardInterrupt:
            for k in valid[len(solutions) :].tolist():
                search = Search(Problem(Rs[k], **question))
                search.status = Status.INTERRUPTED
                solutions[k] = search.solution()
    if not finite.all():
        solutions |= dict.fromkeys(np.flatnonzero(~finite).tolist(), _marked(first))
    return [solutions[k] for k in range(len(Rs))]


def _together(first: Problem, Rs: np.ndarray, rng: np.random.Generator) -> list[Solution | None]:
    """Solve a stack at once, and name the blocks of any matrix that has several."""
    found = batch.solve(first, Rs, rng)
    Rs = Rs.real if first.alphabet == 2 else Rs
    for k in np.flatnonzero(~Rs.diagonal(1, 1, 2).all(1)):
        if (sol := found[k]) is not None:
            found[k] = replace(sol, blocks=blocks.free_blocks(first, blocks.components(Rs[k])))
    return found


def _marked(problem: Problem) -> Solution:
    """Return the Solution of a matrix that is not finite: the question, and NaN for any answer."""
    nothing = np.full(problem.n, math.nan)
    numbers: Any = dict.fromkeys(("value", "bound", "gap", "gamma", "rounding"), math.nan)
    plain = Search(problem).solution()
    return replace(
        plain,
        **numbers,
        s=nothing * 1j,
        optimal=False,
        status=Status.INVALID,
        method="none",
        certificate=DualCertificate(nothing),
        history={},
        fingerprint=plain.fingerprint * math.nan,
    )
