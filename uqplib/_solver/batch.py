"""The fast path for a stack of small problems, where a loop would spend its time in Python."""

import copy

import numpy as np

from .._certificates.dual import DualCertificate, cholesky_error
from .._core.arcs import unit
from .._core.problem import EPS, Problem, fingerprint, tolerance
from .._core.solution import Solution, conclude
from .local.ascent import leader, rounded
from .local.momentum import FLOOR, TINY_N, Objective, row_products, unit_rows
from .local.newton import LEAST_DAMPING
from .proofs import sphere_decoding
from .relaxation.budget import ACCURACY
from .relaxation.burer_monteiro import columns

NODES = 3e5  # of sphere decoding for each problem; one that needs more is solved on its own
WARM_UP = 16  # steps on V before it is rounded, to n/2 + 2 codes
CODE_STEPS = 10  # for those codes, and one more for each two entries
BURST = 32  # the fewest steps between two eigenvalue tests, which cost about as much
MOST_STEPS = 600  # the few that need more go to the interior-point method on their own
NEAR_MISS = 1e-5  # a relative gap this small may be a code that has not quite converged
NEWTON_STEPS, SETTLED = 12, 1e-9  # Newton's method stops at this count, or this gain
BACKTRACKS, SHORTEN = 4, 4  # a step that loses is shortened so often, by this factor


def applies(problem: Problem) -> bool:
    """Tell whether problems like this one gain from being solved together."""
    if problem.constrained:
        return problem.n > 1 and sphere_decoding.applies(problem.n, problem.alphabet)
    return 1 < problem.n <= TINY_N


def solve(first: Problem, Rs: np.ndarray, rng: np.random.Generator) -> list[Solution | None]:
    """Ask of each matrix what `first` asks of its own. None marks those that need more work."""
    C, problems = _normal_forms(first, Rs)
    if first.constrained:
        decoder = sphere_decoding.Decoder(C, first.arcs)
        proofs = decoder.run(budget=NODES, running=lambda: True)
        return [
            proof and conclude(problem, s, proof[0], "enumeration", bound=proof[1])
            for problem, s, proof in zip(problems, decoder.codes, proofs, strict=True)
        ]
    traces = np.array([problem.sign * problem.trace / problem.scale for problem in problems])
    codes, multipliers, bounds = _relax(C.astype(complex, copy=False), traces, first.tol, rng)
    return [
        conclude(problem, s, DualCertificate.of(problem, y), "SDR", bound=bound)
        if bound < np.inf
        else None
        for problem, s, y, bound in zip(problems, codes, multipliers, bounds.tolist(), strict=True)
    ]


def _normal_forms(first: Problem, Rs: np.ndarray) -> tuple[np.ndarray, list[Problem]]:
    """Do for the whole stack what `Problem` does for one dense matrix."""
    k = np.arange(first.n)
    C = Rs / 2 + Rs.conj().swapaxes(1, 2) / 2
    diagonals = C[:, k, k].real
    C = np.ascontiguousarray(C.real if first.alphabet == 2 else C)
    C[:, k, k] = 0
    size = abs(C)
    scales = size.max((1, 2))
    scales[scales == 0] = 1
    C.view(float)[:] /= first.sign * scales[:, None, None]
    row_sums = size.sum(2) / scales[:, None]
    prints = fingerprint(C, diagonals, first.sign * scales)
    problems = [copy.copy(first) for _ in Rs]
    for problem, *parts, mark in zip(problems, C, diagonals, scales, row_sums, prints, strict=True):
        problem.adopt(*parts)
        problem.fingerprint = mark
    return C, problems


def _relax(
    C: np.ndarray, traces: np.ndarray, tol: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return codes, multipliers and bounds. A bound is infinite where more work is needed."""
    count, n, _ = C.shape
    row_sums = abs(C).sum(2)
    objective, masses = Objective(C, row_sums), row_sums.sum(1)
    V = rng.standard_normal((n, 2 * columns(n) - 2)).view(complex)
    V = unit_rows(np.tile(V, (count, 1, 1)))
    V, before, _ = objective.climb_factor(V, V, range(WARM_UP))
    S, values = objective.climb_codes(unit(rounded(V, n // 2 + 2, rng)), range(CODE_STEPS + n // 2))
    codes = _newton(C, S[np.arange(count), :, leader(values)].astype(complex))
    y = (codes.conj() * (C @ codes[..., None])[..., 0]).real
    budget = ACCURACY * tolerance(y.sum(1), traces, tol, n, masses)
    multipliers, bounds = _bounds(C, y, budget)
    left = np.flatnonzero(bounds == np.inf)
    objective, V, before, t = objective.subset(left), V[left], before[left], WARM_UP
    while len(left) and t < MOST_STEPS:
        steps = range(t, t + max(BURST, t // 2))
        (V, before, G), t = objective.climb_factor(V, before, steps), steps.stop
        y = row_products(G, V)[..., 0]
        multipliers[left], bounds[left] = _bounds(objective.C, y, budget[left])
        # A relaxation that is nearly rank one may point at a better code than the one found.
        s = unit((V @ V[:, 0, :, None].conj())[..., 0])
        better = _values(objective.C, s) > _values(objective.C, codes[left]) + budget[left]
        codes[left[better]] = _newton(objective.C[better], s[better])
        kept = bounds[left] == np.inf
        left, objective, V, before = left[kept], objective.subset(kept), V[kept], before[kept]
    values = _values(C, codes)
    gaps = bounds - values
    bounds[(gaps > tolerance(values, traces, tol, n, masses)) & (gaps < NEAR_MISS * values)] = (
        np.inf
    )
    return codes, multipliers, bounds


def _values(C: np.ndarray, s: np.ndarray) -> np.ndarray:
    return (s.conj() * (C @ s[..., None])[..., 0]).real.sum(1)


def _newton(C: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Take Newton steps on the phases for as long as they gain.

    NumPy's stacked Cholesky fails as a whole, so this cannot damp as `newton` does. It reverses
    and shortens steps instead.
    """
    k, left = np.arange(C.shape[1]), np.arange(len(C))
    s = s / abs(s)
    for _ in range(NEWTON_STEPS):
        turned = s[left].conj()[:, :, None] * C[left] * s[left][:, None, :]
        pull, hessian = turned.sum(2), -turned.real
        hessian[:, k, k] = pull.real + LEAST_DAMPING
        step = np.linalg.solve(hessian, pull.imag[..., None])[..., 0]
        gain = (step * pull.imag).sum(1)
        step *= (np.sign(gain) / np.maximum(1, 2 * abs(step).max(1)))[:, None]
        for _ in range(BACKTRACKS):
            new = s[left] * np.exp(1j * step)
            lost = _values(C[left], new) < pull.real.sum(1) - FLOOR
            if not lost.any():
                break
            step[lost] /= SHORTEN
        s[left[~lost]] = new[~lost]
        left = left[~lost & (abs(gain) > SETTLED)]
        if not len(left):
            break
    return s


def _bounds(C: np.ndarray, y: np.ndarray, budget: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shift y until Diag(y) − C is definite. Return it, and its bound if that took little."""
    n = C.shape[1]
    Z = -C
    Z[:, np.arange(n), np.arange(n)] = y
    values = np.linalg.eigvalsh(Z)
    size = abs(y).sum(1) + abs(values).max(1)
    error = cholesky_error(n, size)
    y = y + (np.maximum(-values[:, 0], 0) + error)[:, None]
    bounds = y.sum(1) + n * error + (n + 2) * EPS * size
    return y, np.where(-n * values[:, 0] <= budget, bounds, np.inf)
