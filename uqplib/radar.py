"""Slow-time radar codes that beat clutter, and what they achieve.

A burst of n pulses with the code c returns ``v = a·(c ⊙ p) + w``. Here a is the
target's complex amplitude, ``p[k] = exp(2πj·doppler·k)``, and the disturbance w
(clutter plus noise) has the covariance ``M = E[wwᴴ]``, whatever the code.

Throughout, ``doppler`` is f_d·T_r, in cycles per pulse. A pair ``(low, high)``
stands for a target whose Doppler is uniform on that interval. ``loading`` adds
that fraction of the mean power to the diagonal of M.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core import checks
from ._core.solution import Solution, Status
from ._signals import (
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
    "Performance",
    "TradeOff",
    "clutter_model",
    "crlb_matrix",
    "design_code",
    "design_matrix",
    "detection_probability",
    "performance",
    "sample_covariance",
    "snr_curve",
    "snr_matrix",
    "trade_off",
]

_Doppler = float | Sequence[float]


def clutter_model(case: int, n: int) -> np.ndarray:
    """The n×n disturbance covariance of Case 1, 2 or 3 of Soltanalian and Stoica.

    1. Exponentially correlated clutter, 0.8^|k - l|.
    2. Sea clutter at Doppler 0.2, land clutter ten times as strong, and noise.
    3. Ten point scatterers of power 1000 at the Dopplers 0, 1/2, 1, ..., and noise.
    """
    k = np.arange(checks.integer(n, "n"))
    lag = k[:, None] - k
    noise = 0.01 * np.eye(n, dtype=complex)
    if case == 1:
        return 0.8 ** np.abs(lag) + 0j
    if case == 2:
        return 0.8 ** np.abs(lag) * np.exp(0.4j * np.pi * lag) + 10 * 0.9 ** np.abs(lag) + noise
    if case == 3:
        # Five scatterers alias to Doppler 0 and five to Doppler 1/2.
        return 5000 * (1 + (-1.0) ** lag) + noise
    raise ValueError(f"case must be 1, 2 or 3, not {case!r}.")


def snr_matrix(M: ArrayLike, doppler: _Doppler, *, loading: float = 0.0) -> np.ndarray:
    """R = M⁻¹ ⊙ conj(ppᴴ), for which the (mean) SNR of a code c is |a|²·cᴴRc."""
    inverse = inverse_covariance(M, "M", loading)
    low, high = interval(doppler, "doppler")
    k = np.arange(len(inverse))
    lag = k[:, None] - k
    return inverse * np.exp(-1j * np.pi * (low + high) * lag) * np.sinc((high - low) * lag)


def crlb_matrix(M: ArrayLike, doppler: _Doppler, *, loading: float = 0.0) -> np.ndarray:
    """R', for which the (mean) Fisher information on the Doppler is 2|a|²·cᴴR'c.

    The amplitude a counts as known. The first pulse, at time zero, then says
    nothing about the Doppler, so the first row and column are zero.
    """
    return _information(snr_matrix(M, doppler, loading=loading))


def _information(R: np.ndarray) -> np.ndarray:
    slope = 2 * np.pi * np.arange(len(R))
    return R * np.outer(slope, slope)


def design_matrix(
    M: ArrayLike, doppler: _Doppler, *, criterion: str | float = "snr", loading: float = 0.0
) -> np.ndarray:
    """The matrix that `design_code` maximises: the one to give `uqplib.verify`.

    A weight w as the criterion gives (1 - w)·R/tr R + w·R'/tr R', so that SNR
    and information each count in units of what a random code achieves.
    """
    R = snr_matrix(M, doppler, loading=loading)
    if criterion == "snr":
        return R
    if len(R) < 2:
        raise ValueError(
            "one pulse cannot measure a Doppler; use criterion='snr' or a longer code."
        )
    information = _information(R)
    if criterion == "crlb":
        return information
    if isinstance(criterion, str):
        raise ValueError(f"criterion must be 'snr', 'crlb' or a weight, not {criterion!r}.")
    weight = number(criterion, "the criterion's weight", 0, 1)
    return (1 - weight) * R / R.trace().real + weight * information / information.trace().real


def design_code(
    M: ArrayLike,
    doppler: _Doppler,
    *,
    criterion: str | float = "snr",
    reference: ArrayLike | None = None,
    similarity: float | None = None,
    loading: float = 0.0,
    **options: Any,
) -> Solution:
    """The unimodular code with the best SNR, the best Doppler accuracy, or a blend.

    Parameters
    ----------
    M : array_like, shape (n, n)
        The disturbance covariance: your own, `clutter_model` or `sample_covariance`.
    doppler : float or (low, high)
        The target's f_d·T_r, or an interval over which the mean is maximised.
    criterion : "snr", "crlb" or float
        A weight from 0 to 1 moves from the first to the second (`design_matrix`).
    reference, similarity : array_like of shape (n,), and float from 0 to 2
        Keep every entry within the distance ``similarity`` of the reference code's.
    loading : float
        The fraction of the mean power to add to the diagonal of M.
    **options
        Those of `uqplib.solve`: ``alphabet``, ``prove``, ``time_limit`` and so on.

    Returns
    -------
    Solution
        ``s`` is the code. With |a| = 1, ``value`` is the SNR (not in dB) for
        "snr" and 1/(2·CRLB) for "crlb". No allowed code exceeds ``bound``.

    Examples
    --------
    >>> M = clutter_model(2, 16)
    >>> design = design_code(M, 0.15)
    >>> round(design.value, 4), design.optimal
    (21.648, True)
    """
    R = design_matrix(M, doppler, criterion=criterion, loading=loading)
    if reference is not None or similarity is not None:
        if reference is None or similarity is None or options.get("phase_bounds") is not None:
            raise ValueError("give reference and similarity together, and without phase_bounds.")
        phases = np.angle(checks.code(reference, len(R), "reference"))
        reach = 2 * np.arcsin(number(similarity, "similarity", 0, 2) / 2)
        options["phase_bounds"] = (phases - reach, phases + reach)
    design = solve(R, **options)
    if R[0].any() or design.phase_bounds is not None:
        return design
    # The CRLB ignores the first pulse, so its phase against the rest is free to add SNR.
    turn = -np.angle(snr_matrix(M, doppler, loading=loading)[0, 1:] @ design.s[1:])
    if design.alphabet:
        step = 2 * np.pi / design.alphabet
        turn = step * np.round(turn / step)
    return replace(design, s=np.append(1, design.s[1:] * np.exp(1j * turn)), blocks=None)


def snr_curve(
    code: ArrayLike, M: ArrayLike, dopplers: ArrayLike, *, loading: float = 0.0
) -> np.ndarray:
    """The SNR of a code (not in dB; |a| = 1) at each of many Dopplers."""
    inverse = inverse_covariance(M, "M", loading)
    c = vector(code, "code", len(inverse))
    terms = inverse * np.outer(c.conj(), c)
    by_lag = [terms.trace(lag) * (2 if lag else 1) for lag in range(len(c))]
    turns = np.exp(2j * np.pi * finite_array(dopplers, "dopplers", real=True))
    return np.polyval(by_lag[::-1], turns).real.clip(0)


def detection_probability(snr: ArrayLike, pfa: float, *, fluctuating: bool = False) -> np.ndarray:
    """The chance that the whitened matched filter detects a target of unknown phase.

    ``snr`` is a power ratio, not dB, and ``pfa`` is the false-alarm probability.
    A steady target gives Marcum's Q(√(2·snr), √(-2·ln pfa)); a ``fluctuating``
    one (Swerling 1) gives pfa^(1/(1 + snr)).

    Examples
    --------
    >>> round(float(detection_probability(10 ** (13.2 / 10), 1e-6)), 2)
    0.9
    """
    from scipy.stats import ncx2

    ratio = finite_array(snr, "snr", real=True)
    if ratio.min() < 0:
        raise ValueError(f"snr is a power ratio, not {ratio.min():g}; from dB use 10**(snr/10).")
    if not 0 < (pfa := number(pfa, "pfa")) < 1:
        raise ValueError(f"pfa must lie strictly between 0 and 1, not {pfa:g}.")
    if fluctuating:
        return pfa ** (1 / (1 + ratio))
    # Beyond these ends the probability is pfa, or 1, to double precision.
    return ncx2.sf(-2 * np.log(pfa), 2, 2 * ratio.clip(1e-20, 1e4))


@dataclass(frozen=True)
class Performance:
    """What a code achieves. Over a Doppler interval, ratios are those of means.

    Attributes
    ----------
    snr_db : float
        The SNR after the whitened matched filter.
    gain_db : float
        Its lead over an uncoded burst of the same energy.
    loss_db : float
        Its shortfall from the best code of that energy with free amplitudes, the
        top eigenvector of R.
    crlb : float
        The least variance of an unbiased estimate of f_d·T_r.
    detection_probability : float
        For a steady target, with the filter matched to its Doppler.
    """

    snr_db: float
    gain_db: float
    loss_db: float
    crlb: float
    detection_probability: float


def performance(
    code: ArrayLike,
    M: ArrayLike,
    doppler: _Doppler,
    *,
    amplitude: complex = 1.0,
    pfa: float = 1e-6,
    loading: float = 0.0,
) -> Performance:
    """Assess any code, for a target of the given amplitude a and a false-alarm rate.

    Examples
    --------
    >>> M = clutter_model(2, 16)
    >>> round(performance(design_code(M, 0.0).s, M, 0.0).gain_db, 1)
    20.9
    """
    R = snr_matrix(M, doppler, loading=loading)
    c = vector(code, "code", len(R))
    power = abs(complex(finite_array(amplitude, "amplitude", ndim=0))) ** 2
    snr, energy = np.vdot(c, R @ c).real, np.vdot(c, c).real
    information = 2 * power * np.vdot(c, _information(R) @ c).real
    low, high = interval(doppler, "doppler")
    nodes = 1 + int(256 * len(R) * min(high - low, 1))
    dopplers = low + (high - low) * (np.arange(nodes) + 0.5) / nodes
    chances = detection_probability(power * snr_curve(c, M, dopplers, loading=loading), pfa)
    return Performance(
        snr_db=float(decibels(power * snr)),
        gain_db=float(decibels(snr / (R.sum().real * energy / len(R)))),
        loss_db=max(0.0, float(decibels(energy * np.linalg.eigvalsh(R)[-1] / snr))),
        crlb=float(1 / information) if information > 0 else np.inf,
        detection_probability=float(chances.mean()),
    )


@dataclass(frozen=True, eq=False)
class TradeOff:
    """For each of ``weights``: ``snr_db`` and ``crlb`` at |a| = 1, and one of ``designs``."""

    weights: np.ndarray
    snr_db: np.ndarray
    crlb: np.ndarray
    designs: tuple[Solution, ...]


def trade_off(
    M: ArrayLike, doppler: _Doppler, *, points: int = 11, loading: float = 0.0, **options: Any
) -> TradeOff:
    """The curve from the SNR design to the CRLB design, at evenly spaced weights.

    ``options`` are those of `design_code`. Where a design is optimal, no code
    beats it on both counts. After Ctrl-C the curve ends where it had got to.
    """
    weights = np.linspace(0, 1, checks.integer(points, "points", least=2))
    designs = []
    for weight in weights:
        designs.append(design_code(M, doppler, criterion=weight, loading=loading, **options))
        if designs[-1].status is Status.INTERRUPTED:
            break
    results = [performance(design.s, M, doppler, loading=loading) for design in designs]
    snr_db, crlb = np.array([(result.snr_db, result.crlb) for result in results]).T
    return TradeOff(weights[: len(designs)], snr_db, crlb, tuple(designs))
