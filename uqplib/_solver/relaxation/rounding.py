"""From the relaxation to codes, each of which is tested for being the relaxation's own optimum.

Gaussian rounding is that of Goemans and Williamson (J. ACM 42, 1995), in its complex form.
"""

import copy
import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._search import Search
from ..local import ascent, newton
from ..local.momentum import Objective
from .budget import Budget
from .prover import Prover

ROUNDINGS, FEWEST, ENTRIES = 32, 4, 2**18  # codes from each V; fewer at large n, to stay in cache
TRIAL = 4  # slow Newton steps for a code on trial: one that is nearly optimal needs fewer
VALLEY = 25  # further steps for the best of them; later ones gain about 1% of the gap
NEAR = 2e-3  # within this share of the relaxation's value, a code may prove optimal


class Rounder:
    """Improves codes with continuous phases, and offers them to a `Search`.

    Attributes
    ----------
    best, value : ndarray, float
        The best such code, and its value.
    tight : bool
        Whether it is proven to solve the relaxation.
    """

    def __init__(self, search: Search, budget: Budget, prover: Prover) -> None:
        self.search, self.budget, self.prover = search, budget, prover
        self.problem = copy.copy(search.problem)
        self.problem.constrained = False
        self.best, self.value = search.s, -math.inf
        self.tight = self._on_trial = False

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.problem.C, self.problem.row_sums)

    @property
    def wanted(self) -> bool:
        """Tell whether a code could help. For ±1 codes the relaxation is real, and they cannot."""
        return not self.tight and self.problem.alphabet != 2

    def near(self, value: float) -> bool:
        return value - self.value < NEAR * abs(value)

    def gaussian(
        self, V: np.ndarray, floor: float, patience: int = 1, dual: np.ndarray | None = None
    ) -> None:
        """Try the best of some Gaussian roundings of V, after ascent."""
        count = max(FEWEST, min(ROUNDINGS, ENTRIES // self.problem.n))
        self.ascend(ascent.rounded(V, count, self.search.rng), floor, patience, dual)

    def ascend(
        self, S: np.ndarray, floor: float, patience: int = 1, dual: np.ndarray | None = None
    ) -> None:
        """Try the best code that ascent finds from the columns of S."""
        if self.wanted:
            deadline = self.budget.code_deadline
            s = ascent.successive_halving(self.problem, S, self.objective, deadline, patience)
            self.attempt(s, floor, dual)

    def finish(self, floor: float, dual: np.ndarray | None = None) -> None:
        """Converge the best code, if its trial was too short for that."""
        if self._on_trial:
            s = self.best
            if dual is None and self.objective.mixed:  # ascent crosses a plateau at far less cost
                s = ascent.converge(self.problem, s, self.objective, self.budget.code_deadline)
            self.attempt(s, floor, dual, VALLEY)

    def attempt(
        self, z: np.ndarray, floor: float, dual: np.ndarray | None = None, steps: int = TRIAL
    ) -> None:
        """Climb from the phases of z, offer the code, and test whether it solves the relaxation.

        The relaxation's optimum is at least `floor`, so a code below that needs no test. Give
        0 if nothing is known: then only a converged code is tested.
        """
        if not self.wanted:
            return
        problem, deadline = self.problem, self.budget.code_deadline
        s, converged = problem.project(z), True
        if problem.dense or (
            sparse.issparse(problem.C)
            and problem.value(s) >= floor - NEAR * abs(floor)
            and self.budget.can_factorise()
        ):
            s, converged = newton.newton(problem, s, deadline, steps, dual)
        else:
            s = ascent.converge(problem, s, self.objective, deadline)
        self.search.offer_code(s)
        if (value := problem.value(s)) >= self.value:
            self.best, self.value, self._on_trial = s, value, not converged
        level = max(floor, self.value)
        if (converged or floor) and value >= level - problem.tolerance(level):
            self.prover.test_code(s)
        if problem.closes(self.value, self.search.bound):
            if steps == TRIAL:
                self.finish(floor, dual)
            self.tight = True
