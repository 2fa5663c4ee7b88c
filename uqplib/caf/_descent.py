"""Local search for a code and filter with low sidelobes and a capped SNR loss.

The filter is written y = x ⊙ (1 + w) with Σw = 0. Then yᴴx = n and the SNR loss is 1 + ‖w‖²/n
whatever x is, so the cap is a ball for w, and the matched filter is the ball of radius zero.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics import lbfgs
from .._numerics.tabu import tabu_search
from ._ambiguity import Points

FLOOR = 1e-15  # the search does not try to go below this mean sidelobe power
MEMORY = 10  # steps that L-BFGS remembers; they cost little beside an evaluation
ROUGH = 1e-6  # a step that gains less than this share ends a descent
TINY = 1e-100  # an angle at which sin(angle)/angle is 1, and still defined


@dataclass(frozen=True)
class Pair:
    """A code's phases, the free vector v that sets its filter, and its mean sidelobe power."""

    phases: np.ndarray
    v: np.ndarray
    power: float = math.inf


class Descent:
    """Lowers the power at `points`, whose weights are such that their energy is that power."""

    def __init__(self, points: Points, radius: float, deadline: float) -> None:
        self.points, self.radius, self.deadline = points, radius, deadline
        self.extra = (points.taps - points.n) // 2
        self.core = slice(self.extra, self.extra + points.n)
        self.evaluations = 0

    @property
    def in_time(self) -> bool:
        return time.perf_counter() < self.deadline

    def vectors(self, phases: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y. Taps beyond the ends of the code are entries of w itself."""
        x, v = np.exp(1j * phases), self._centred(v)
        angle = self._angle(v)
        y = (math.sin(angle) / angle if self.radius else 0) * v
        y[self.core] = x * (1 + y[self.core])
        return x, y

    def objective(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log of the power and its gradient, for z = (phases, v as real pairs)."""
        n, core = self.points.n, self.core
        self.evaluations += 1
        v = self._centred(z[n:].view(complex))
        x, y = self.vectors(z[:n], v)
        power, by_x, by_w = self.points.energy(x, y)
        by_phase = (x.conj() * by_x + y[core].conj() * by_w[core]).imag
        by_v = np.zeros_like(v)
        if self.radius:
            by_w[core] *= x.conj()
            angle = self._angle(v)
            shrink, radial = math.sin(angle) / angle, v / (angle * self.radius)
            outward = (math.cos(angle) - shrink) * np.vdot(radial, by_w).real
            by_v = self._centred(shrink * by_w + outward * radial)
        power += FLOOR
        return math.log(power), 2 / power * np.concatenate([by_phase, by_v.view(float)])

    def descend(self, pair: Pair, steps: int, free: Any = True, tol: float = ROUGH) -> Pair:
        """Run L-BFGS on the filter and on the phases marked `free` (default: all)."""
        n, z = self.points.n, np.concatenate([pair.phases, pair.v.view(float)])
        moving = np.full(len(z), self.radius > 0)
        moving[:n] = free

        def restricted(values: np.ndarray) -> tuple[float, np.ndarray]:
            trial = z.copy()
            trial[moving] = values
            value, gradient = self.objective(trial)
            return value, gradient[moving]

        if moving.any():
            before, path = math.inf, lbfgs.iterates(restricted, z[moving], MEMORY)
            for step, (values, (value, _)) in enumerate(path):
                z[moving] = values
                if step == steps or before - value <= tol * max(abs(value), 1) or not self.in_time:
                    break
                before = value
        return Pair(z[:n], z[n:].view(complex), math.exp(self.objective(z)[0]))

    def quantise(self, pair: Pair, m: int, n_free: int, steps: int) -> Pair:
        """Round to m phases all chips but the `n_free` farthest, and let the rest adapt."""
        nearest = 2 * np.pi / m * np.round(pair.phases * m / (2 * np.pi))
        free = np.zeros(self.points.n, bool)
        free[np.argsort(-abs(pair.phases - nearest))[:n_free]] = True
        return self.descend(Pair(np.where(free, pair.phases, nearest), pair.v), steps, free)

    def tabu_search(self, pair: Pair, m: int, patience: int, rng: np.random.Generator) -> Pair:
        """Repeatedly turn the one chip that helps most or harms least, and its tap with it."""
        walk, best, idle = _Turns(self, pair, m), pair, 0
        steps = tabu_search(walk, -math.log(pair.power), rng)
        while idle < patience and self.in_time:
            best, idle = (best, idle + 1) if next(steps) is None else (walk.pair, 0)
        return best

    def neighbours(self, x: np.ndarray, y: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Return the power after turning chip k and its tap by each angle, shape (n, angles).

        With t = exp(j·angle) − 1, χ gains t·A[:, k] + t*·B[:, k]. The product of the chip with
        its own tap does not change, so that lag is left out of A and B.
        """
        points, t = self.points, np.exp(1j * angles) - 1
        chi = points.values(x, y)
        linear = np.zeros((points.n, 1), complex)
        modulus, square = linear.copy(), linear.copy()
        for block in points.blocks():
            A = points.code_rows(y, block, self.extra) * x
            B_conj = points.filter_rows(x, block, self.extra)[:, self.core].conj() * y[self.core]
            linear[:, 0] += chi[block].conj() @ A + chi[block] @ B_conj
            modulus[:, 0] += (A.conj() * A + B_conj.conj() * B_conj).sum(axis=0)
            square[:, 0] += (A * B_conj).sum(axis=0)
        change = 2 * t * linear + abs(t) ** 2 * modulus + 2 * t**2 * square
        return np.maximum((np.vdot(chi, chi) + change).real, 0)

    def _centred(self, v: np.ndarray) -> np.ndarray:
        v = v.copy()
        v[self.core] -= v[self.core].sum() / self.points.n
        return v

    def _angle(self, v: np.ndarray) -> float:
        """w = radius·sin(angle)·v/‖v‖ maps all v smoothly onto the ball, its surface included."""
        return math.sqrt(np.vdot(v, v).real) / (self.radius or 1) or TINY


class _Turns:
    """The walk of a tabu search among m phases. Its value is minus the log of the power."""

    def __init__(self, descent: Descent, pair: Pair, m: int) -> None:
        turns = np.unique(np.array([1, -1, 2, -2, m // 2]) % m)
        self.descent, self.pair, self.angles = descent, pair, 2 * np.pi / m * turns[turns > 0]

    def neighbours(self) -> np.ndarray:
        x, y = self.descent.vectors(self.pair.phases, self.pair.v)
        self.powers = self.descent.neighbours(x, y, self.angles) + FLOOR
        return -np.log(self.powers.min(1))[None]

    def move(self, k: np.ndarray) -> None:
        phases, powers = self.pair.phases.copy(), self.powers[k[0]]
        phases[k] += self.angles[powers.argmin()]
        self.pair = Pair(phases, self.pair.v, powers.min())
