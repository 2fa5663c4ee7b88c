"""From many rough codes to one local maximum: batched ascent, then Newton's method."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._certificates.dual import slack, sparse_cholesky
from ..._core.arcs import unit
from ..._core.problem import Problem, times
from .momentum import Slope


def rounded(V: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` columns Vg with complex Gaussian g. Their phases are the rounded codes."""
    return V @ rng.standard_normal((V.shape[-1], 2 * count)).view(complex)


def leader(values: np.ndarray) -> Any:
    """Return the first of the best, so that rounding errors do not choose among equal optima."""
    best = values.max(-1, keepdims=True)
    return np.argmax(values >= best - 1e-6 * abs(best), axis=-1)


def race(
    problem: Problem, S: np.ndarray, slope: Slope, deadline: float = math.inf, patience: int = 1
) -> np.ndarray:
    """Climb from the columns of S, dropping the laggards by rounds, and return the winner."""
    S = problem.project(S)
    project = problem.project if problem.constrained else None
    steps = 5 * patience * (1 + int(math.log2(problem.n)) // 3)
    beta = 1 - 0.3 / math.sqrt(patience)
    rounds = [(steps, max(4, S.shape[1] // 4)), (steps, 1)]  # the steps, and how many go on
    if patience == 1 and not problem.constrained:
        # The default path: one round is enough at small n, and larger problems take more momentum.
        if problem.n <= 48:
            rounds = rounds[1:]
        else:
            rounds[0], beta = (2 * steps // 3 if problem.n < 700 else steps, 8), 0.85
    for length, count in rounds:
        if time.perf_counter() > deadline:
            break
        S, values = slope.circles(S, length, project, beta)
        cut = np.sort(values)[-min(count, len(values))]
        S = S[:, values >= cut - 1e-6 * abs(cut)][:, :count]
    for _ in range(min(3, problem.n // 200)):  # at large n, these save a Newton step or two
        if time.perf_counter() < deadline:
            S, _ = slope.circles(S[:, :1], steps, project)
    return problem.project(S[:, 0])


def newton(problem: Problem, s: np.ndarray, deadline: float = math.inf) -> np.ndarray:
    """Return the local maximum near s, by damped Newton steps on the phases.

    Entries that press against the end of their arc stay there. C must be dense or sparse.
    """
    C, weights, noise = problem.C, problem.row_sums + 1e-12, 1e-15 * problem.mass
    pull = s.conj() * times(C, s)
    least = min(1e-9, 0.1 / problem.n**2)  # keeps rounding errors from sliding along a flat optimum
    damping, took, gain, error = least, 0.0, math.inf, math.inf
    solver = None
    for _ in range(100):
        begin = time.perf_counter()
        gradient, curvature = pull.imag, pull.real + damping * weights
        if problem.constrained:
            blocked = abs(problem.project(s * (1 + 1e-7j * np.sign(gradient))) - s) < 5e-8
            gradient = np.where(blocked, 0, gradient)
            curvature = curvature + 1e20 * blocked
        previous, error = error, float(abs(gradient / weights).max())
        stalled = gain <= 1e-4 * problem.tolerance(pull.real.sum()) and error > previous / 2
        if error < 1e-14 or stalled or damping > 1e3 or begin + took > deadline:
            break
        if solver is None or error > previous / 100 or problem.constrained:
            solver = _hessian_solver(C, s, curvature)
            took = time.perf_counter() - begin
        if solver is None:
            damping, gain = max(10 * damping, error), math.inf
            continue
        step = solver(gradient)
        new = s * np.exp(1j * step)
        new = problem.project(new) if problem.constrained else new
        new_pull = new.conj() * times(C, new)
        if new_pull.real.sum() < pull.real.sum() - noise:
            damping, gain = max(4 * damping, error), math.inf
            continue
        s, pull, gain = new, new_pull, gradient @ step
        damping = max(damping / 10, least)
    return unit(s)


def _hessian_solver(C: Any, s: np.ndarray, diagonal: np.ndarray) -> Callable | None:
    """Factorise the Hessian Diag(diagonal) − Re(C ⊙ s̄sᵀ), if it is positive definite."""
    if sparse.issparse(C):
        lu = sparse_cholesky(slack((sparse.diags(s.conj()) @ C @ sparse.diags(s)).real, diagonal))
        return lu and lu.solve
    turned = C * s
    turned *= s.conj()[:, None]
    L, failed = lapack.dpotrf(slack(turned.real, diagonal).T, lower=1, clean=0, overwrite_a=1)
    return None if failed else lambda b: lapack.dpotrs(L, b, lower=1)[0]


def finish(
    problem: Problem,
    s: np.ndarray,
    slope: Slope,
    deadline: float = math.inf,
    factorise: bool = False,
) -> np.ndarray:
    """Converge from s: by Newton if C is dense or `factorise` is set, else by more ascent."""
    if problem.dense or factorise:
        return newton(problem, s, deadline)
    project = problem.project if problem.constrained else None
    value = problem.value(s)
    for beta in np.linspace(0.7, 0.95, 12):
        if time.perf_counter() > deadline:
            break
        S, (new,) = slope.circles(s[:, None], 60, project, beta)
        if new <= value + 1e-15 * abs(value):
            break
        s, value = S[:, 0], new
    return s


def polish(
    problem: Problem, S: np.ndarray, deadline: float = math.inf, patience: int = 1
) -> np.ndarray:
    """Return the best local maximum found from the columns of S, for continuous phases."""
    slope = Slope(problem.C, problem.row_sums)
    s = race(problem, S.reshape(problem.n, -1), slope, deadline, patience)
    return finish(problem, s, slope, deadline)
