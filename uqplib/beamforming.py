"""Steering-vector estimation and Capon beamforming for a uniform linear array.

Sign convention: a plane wave from ``angle`` degrees off broadside reaches element
k = 0, ..., n - 1 as ``a[k] = exp(+2πj·k·spacing·sin(angle))``, with ``spacing``
in wavelengths, so a positive angle is towards the higher-numbered elements. The
output of the weights w for a snapshot x is wᴴx. For data recorded with the other
sign, negate the angles.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.checks import integer
from ._core.solution import Solution
from ._signals import (
    checked_covariance,
    decibels,
    finite_array,
    interval,
    inverse_covariance,
    number,
    sample_covariance,
    vector,
)
from ._solver.entry import solve

__all__ = [
    "SteeringEstimate",
    "beam_pattern",
    "capon_weights",
    "estimate_steering",
    "output_sinr",
    "sample_covariance",
    "steering_vector",
]


@dataclass(frozen=True, eq=False)
class SteeringEstimate:
    """The result of `estimate_steering`.

    Attributes
    ----------
    steering : ndarray, shape (n,)
        The estimate, with entries of modulus one.
    angle : float
        The direction, in degrees, of the plane wave in the sector that matches
        it best; NaN if no spacing was given.
    weights : ndarray, shape (n,)
        The Capon beamformer for it, with zeros at dead elements.
    power : float
        That beamformer's output power, which estimates the source's.
    R, solution : ndarray and Solution
        The inverse covariance and its minimisation, for `uqplib.verify`. No
        vector within the limits has a power above ``1/solution.bound``.
    """

    steering: np.ndarray
    angle: float
    weights: np.ndarray
    power: float
    R: np.ndarray
    solution: Solution


def _spacing(spacing: float | None) -> float:
    if spacing is None or number(spacing, "spacing") <= 0:
        raise ValueError(f"spacing must be positive, in wavelengths (often 0.5), not {spacing}.")
    return float(spacing)


def steering_vector(n: int, angle: ArrayLike, *, spacing: float) -> np.ndarray:
    """The response of n elements to a plane wave: shape (n,), or (n, m) for m angles."""
    sines = np.sin(np.radians(finite_array(angle, "angle", real=True)))
    positions = _spacing(spacing) * np.arange(integer(n, "n"))
    return np.exp(2j * np.pi * np.multiply.outer(positions, sines))


def _live_inverse(covariance: ArrayLike, loading: float) -> np.ndarray:
    """The inverse covariance of the live elements, with zero rows for the dead ones.

    Loading a dead element instead would give it nearly all of the Capon weight.
    """
    C = checked_covariance(covariance, "covariance")
    live = np.flatnonzero(C.any(axis=1))
    if not live.size:
        raise ValueError("every element is dead: the data are all zeros.")
    block = np.ix_(live, live)
    R = np.zeros_like(C)
    given = covariance if isinstance(covariance, np.ndarray) else C  # its dtype says how exact
    R[block] = inverse_covariance(given[block], "the covariance", loading)
    return R


def _best_angle(steering: np.ndarray, spacing: float, low: float, high: float) -> float:
    """The peak of the steering vector's own beam, on ever finer grids."""
    points = 65 + int(64 * len(steering) * spacing)
    for _ in range(6):
        angles = np.linspace(low, high, points)
        best = int(beam_pattern(steering, angles, spacing=spacing).argmax())
        low, high, points = angles[max(best - 1, 0)], angles[min(best + 1, points - 1)], 33
    return float(angles[best])


def estimate_steering(
    snapshots: ArrayLike | None = None,
    *,
    sector: tuple[float, float] | None = None,
    spacing: float | None = None,
    phase_error: float = 0.0,
    phase_bounds: tuple[ArrayLike, ArrayLike] | None = None,
    covariance: ArrayLike | None = None,
    loading: float = 0.0,
    **options: Any,
) -> SteeringEstimate:
    """Estimate a source's steering vector: minimise aᴴC⁻¹a within limits on its phases.

    Parameters
    ----------
    snapshots : array_like, shape (elements, snapshots)
        The array's output, with the source present. All-zero elements are ignored.
    sector : (low, high)
        Where the source is, in degrees off broadside; it should hold no other
        source. Each element may take any phase that a wave from the sector would
        give it, relative to the first live element.
    spacing : float
        The distance between neighbouring elements, in wavelengths.
    phase_error : float
        Widens the sector's limits by this many radians each way, for an array
        whose phases, relative to the first element's, are off by up to that much.
    phase_bounds : (low, high), optional
        Your own arcs in radians, in place of a sector; the array may then have
        any shape.
    covariance : array_like, shape (elements, elements), optional
        The covariance C, in place of the snapshots.
    loading : float
        The fraction of the mean power to add to the diagonal of C.
    **options
        Those of `uqplib.solve`, such as ``prove`` and ``time_limit``.

    Examples
    --------
    >>> a = steering_vector(8, 12.0, spacing=0.5)
    >>> C = 100 * np.outer(a, a.conj()) + np.eye(8)
    >>> round(estimate_steering(covariance=C, sector=(-5, 20), spacing=0.5).angle, 2)
    12.0
    """
    if (sector is None) == (phase_bounds is None):
        raise ValueError("give either sector=(low, high) in degrees or phase_bounds, not both.")
    if snapshots is not None and covariance is None:
        X = finite_array(snapshots, "snapshots", ndim=2)
        live = X.any(axis=1) | ~X.any()
        covariance = np.zeros((len(X), len(X)), dtype=complex)
        covariance[np.ix_(live, live)] = sample_covariance(X[live], loading=loading)
        loading = 0.0
    elif snapshots is not None or covariance is None:
        raise ValueError("give either snapshots or covariance, not both.")
    R = _live_inverse(covariance, loading)
    live = R.any(axis=1)
    slack = number(phase_error, "phase_error", 0, np.pi)
    low, high = (-90.0, 90.0) if sector is None else interval(sector, "sector")
    if low < -90 or high > 90:
        raise ValueError(f"sector is in degrees off broadside, from -90 to 90, not {sector}.")
    if sector is not None:
        offsets = np.arange(len(R)) - live.argmax()
        ends = 2 * np.pi * _spacing(spacing) * np.outer(offsets, np.sin(np.radians([low, high])))
        centre = ends.mean(axis=1)
        reach = np.minimum(np.ptp(ends, axis=1) / 2 + slack, np.pi) * (live & (offsets != 0))
        phase_bounds = (centre - reach, centre + reach)
    elif slack:
        raise ValueError("phase_error widens a sector's limits; widen phase_bounds yourself.")
    solution = solve(R, minimize=True, phase_bounds=phase_bounds, **options)
    a = solution.s
    angle = np.nan if spacing is None else _best_angle(a * live, _spacing(spacing), low, high)
    return SteeringEstimate(a, angle, R @ a / solution.value, 1 / solution.value, R, solution)


def capon_weights(
    covariance: ArrayLike, steering: ArrayLike, *, loading: float = 0.0
) -> np.ndarray:
    """w = C⁻¹a/(aᴴC⁻¹a): the least output power with unit gain on ``steering``."""
    R = _live_inverse(covariance, loading)
    a = vector(steering, "steering", len(R))
    return R @ a / np.vdot(a, R @ a).real


def beam_pattern(weights: ArrayLike, angles: ArrayLike, *, spacing: float) -> np.ndarray:
    """The power gain |wᴴa(angle)|², in dB, at each of ``angles`` (degrees)."""
    w = vector(weights, "weights")
    step = steering_vector(2, angles, spacing=spacing)[1]
    return decibels(abs(np.polyval(w[::-1].conj(), step)) ** 2)


def output_sinr(
    weights: ArrayLike, steering: ArrayLike, interference: ArrayLike, *, power: float = 1.0
) -> float:
    """A beamformer's output SINR in dB: power·|wᴴa|²/(wᴴCw).

    ``steering`` is the source's true vector a, ``power`` its power at one element,
    and ``interference`` the covariance C of everything else, noise included.
    """
    C = checked_covariance(interference, "interference")
    w, a = vector(weights, "weights", len(C)), vector(steering, "steering", len(C))
    rest = np.vdot(w, C @ w).real
    if rest <= 0:
        raise ValueError("interference is not positive definite; add the noise to its diagonal.")
    return float(decibels(number(power, "power", low=0) * abs(np.vdot(w, a)) ** 2 / rest))
