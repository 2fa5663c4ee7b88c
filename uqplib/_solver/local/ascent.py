"""From many rough codes to one local maximum: successive halving, then Newton's method.

Successive halving climbs from every start for a while, and goes on with the best few. See Jamieson
and Talwalkar, "Non-stochastic best arm identification and hyperparameter optimization", 2016.
"""

import math
from typing import Any

import numpy as np

from ..._core.problem import Problem
from .momentum import CODE_MOMENTUM, TINY_N, Objective, until
from .newton import NOISE, newton

TIE = 1e-6  # values this close are equal to single precision
STEPS, DOUBLINGS = 5, 3  # steps in a round, and as many again for each three doublings of n
THIN, FEWEST = 4, 4  # the first round keeps one code in THIN, and at least FEWEST
BRISK, BRISK_SHARE = 0.85, 0.7  # with no patience: more momentum, and a shorter first round
ROWS_A_LAP, LAPS = 200, 3  # from this n, each further round of the winner saves a Newton step
LONG_ROUND = 60  # steps between checks, where ascent must converge without Newton's method
LONG_MOMENTA = np.linspace(0.7, 0.95, 12)  # for those rounds: what is left is ever stiffer


def rounded(V: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` columns Vg with complex Gaussian g. Their phases are the rounded codes."""
    return V @ rng.standard_normal((V.shape[-1], 2 * count)).view(complex)


def leader(values: np.ndarray) -> Any:
    """Return the first of the best, so that rounding errors do not choose among equal optima."""
    best = values.max(-1, keepdims=True)
    return np.argmax(values >= best - TIE * abs(best), axis=-1)


def successive_halving(
    problem: Problem,
    S: np.ndarray,
    objective: Objective,
    deadline: float = math.inf,
    patience: int = 1,
) -> np.ndarray:
    """Climb from the columns of S and return the winner. `patience` multiplies the steps."""
    n, S = problem.n, problem.project(S)
    project = problem.project if problem.constrained else None
    steps = STEPS * patience * (1 + int(math.log2(n)) // DOUBLINGS)
    beta = 1 - (1 - CODE_MOMENTUM) / math.sqrt(patience)
    rounds = [(steps, max(FEWEST, S.shape[1] // THIN)), (steps, 1)]  # and how many go on
    if patience == 1 and not problem.constrained and n <= TINY_N:
        del rounds[0]
    elif patience == 1 and not problem.constrained:
        rounds[0], beta = (int(BRISK_SHARE * steps), rounds[0][1]), BRISK
    for length, count in rounds:
        S, values = objective.climb_codes(S, until(deadline, length), project, beta)
        cut = np.sort(values)[-min(count, len(values))]
        S = S[:, values >= cut - TIE * abs(cut)][:, :count]
    if laps := min(LAPS, n // ROWS_A_LAP):
        S, _ = objective.climb_codes(S, until(deadline, laps * steps), project)
    return problem.project(S[:, 0])


def converge(
    problem: Problem, s: np.ndarray, objective: Objective, deadline: float = math.inf
) -> np.ndarray:
    """Climb from s until nothing is gained, for matrices that cost too much to factorise."""
    project = problem.project if problem.constrained else None
    value = problem.value(s)
    for beta in LONG_MOMENTA:
        S, (new,) = objective.climb_codes(s[:, None], until(deadline, LONG_ROUND), project, beta)
        if new <= value + NOISE * abs(value):
            break
        s, value = S[:, 0], new
    return s


def polish(
    problem: Problem, S: np.ndarray, deadline: float = math.inf, patience: int = 1
) -> np.ndarray:
    """Return the best local maximum found from the columns of S, for continuous phases."""
    objective = Objective(problem.C, problem.row_sums)
    s = successive_halving(problem, S.reshape(problem.n, -1), objective, deadline, patience)
    if problem.dense:
        return newton(problem, s, deadline)[0]
    return converge(problem, s, objective, deadline)
