"""The values that each entry of a code may take."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from . import checks
from .factor import EPS

TURN = 2 * np.pi
TINY = 1e-30  # below this, the reciprocal of a modulus could overflow in single precision
REVERSED = 1e-12  # radians by which `high` must be under `low` to mean the long way round
ON_STEP = 1e-9  # of a step: a limit this near to a phase of the alphabet includes it
WHOLE = 1e-14  # an arc this near to the full circle is the circle, less rounding
ANGLE_ROUNDINGS = 4  # in `nearest`; each grows with the angle
QUARTERS = 4  # the entries ±1 and ±j, at each quarter of a turn, are exact


def unit(z: np.ndarray, fallback: Any = 1.0) -> np.ndarray:
    """Return z / |z| entry by entry, and `fallback` where z is 0 and so has no phase."""
    size = abs(z)
    if size.min() > TINY:
        return z * (1 / size)
    return np.where(size > 0, np.exp(1j * np.angle(z)), fallback)


@dataclass(frozen=True, eq=False)
class Arcs:
    """Entry k has a phase from ``low[k] * step`` anticlockwise to ``high[k] * step``.

    With an alphabet, the step is 2π/m and only whole steps are allowed. Without one, it is a
    radian. The whole circle is 0 … m − 1, or 0 … 2π.
    """

    low: np.ndarray
    high: np.ndarray
    alphabet: int | None = None

    @classmethod
    def of(cls, n: int, alphabet: int | None, phase_bounds: Any) -> Self:
        """Check the caller's constraints and combine them."""
        m = None if alphabet is None else checks.integer(alphabet, "alphabet", 2)
        if phase_bounds is None:
            return cls(np.zeros(n), np.full(n, TURN if m is None else m - 1.0), m)
        low, high = limits(phase_bounds, n)
        width = np.where(high - low < -REVERSED, (high - low) % TURN, np.clip(high - low, 0, TURN))
        if m is None:
            return cls(low, low + width, m)
        first = np.ceil(low * m / TURN - ON_STEP)
        last = np.minimum(np.floor((low + width) * m / TURN + ON_STEP), first + m - 1)
        for k in np.flatnonzero(last < first)[:1]:
            raise ValueError(
                f"The phase_bounds of entry {k}, {low[k]:.6g} to {high[k]:.6g} rad, hold no "
                f"multiple of 2π/{m}. Widen them, or use a larger alphabet."
            )
        return cls(first, last, m)

    @property
    def step(self) -> float:
        return 1.0 if self.alphabet is None else TURN / self.alphabet

    @property
    def whole(self) -> np.ndarray:
        """Which entries may go all round the circle."""
        full = TURN if self.alphabet is None else self.alphabet - 1
        return self.high - self.low >= full - WHOLE

    @property
    def precision(self) -> np.ndarray:
        """The radians by which `nearest` may miss, for each row of arcs."""
        return ANGLE_ROUNDINGS * EPS * (self.step * abs(self.low).max(-1) + 2)

    def point(self, position: np.ndarray) -> np.ndarray:
        """Return the entries at these positions, in steps. An alphabet's ±1 and ±j are exact."""
        if self.alphabet is None:
            return np.exp(1j * position)
        s = np.exp(1j * self.step * (position % self.alphabet))
        return np.where(QUARTERS * position % self.alphabet == 0, s.round() + 0.0, s)

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """Return the allowed s that maximises Re(z̄s), entry by entry.

        The shape of z starts with that of `low`; further axes (columns, say) share the arcs.
        """
        shape = self.low.shape + (1,) * (z.ndim - self.low.ndim)
        low, high = self.low.reshape(shape), self.high.reshape(shape)
        middle, turn = (low + high) / 2, TURN / self.step
        position = middle + (np.angle(z) / self.step - middle + turn / 2) % turn - turn / 2
        if self.alphabet is not None:
            position = np.rint(position)
        return self.point(np.clip(position, low, high))


def limits(phase_bounds: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `phase_bounds` as two new real vectors of length n."""
    try:
        low, high = (np.broadcast_to(side, n) for side in phase_bounds)
    except (TypeError, ValueError):
        raise ValueError(
            f"phase_bounds must be a pair (low, high), each a number or {n} numbers, in radians."
        ) from None
    both = checks.array([low, high], "phase_bounds")
    if np.iscomplexobj(both):
        raise ValueError("phase_bounds must be real angles in radians. Use np.angle on a code.")
    return both[0], both[1]
