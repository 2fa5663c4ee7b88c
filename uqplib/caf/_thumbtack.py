"""Joint design of a code and a filter whose cross-ambiguity is one peak on a clear floor."""

import math
import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import codes
from .._core import checks, runtime
from .._signals import decibels
from ._ambiguity import Points
from ._descent import FLOOR, Descent, Pair
from ._region import Region, Sidelobes, sidelobes

MOST_LOSS_DB = 100  # stands for no cap
HAIR = 1e-12  # the search stays this far inside the cap, so rounding cannot report a loss above it
FINE = 1e-10  # a step that gains less than this share ends the last polish
STAGES = (2, 4, 8)  # quantising leaves one chip in so many free, to make up for the others
SHORT = 10  # those stages, and a tabu search with no record, get one step in so many
ON_ALPHABET = 1e-5  # a start this close to the alphabet is in it, though given in single precision
STARTS = ("centred chirp", "chirp", "kick", "random")  # in turn, to mix good guesses with chance
KICK = (0.5, 1)  # radians of noise on the best code: enough to leave its basin, and stay near


@dataclass(frozen=True, eq=False, repr=False)
class Design(Sidelobes):
    """The best pair that a search found, with its `Sidelobes`. It is not claimed to be optimal.

    Attributes
    ----------
    x, y : complex ndarray
        The unimodular code, with x[0] = 1, and its filter, scaled so that the peak is n.
    region : Region
        The design grid.
    history : ndarray
        The mean sidelobe level in dB that each start reached, before the final polish.
    n_evaluations : int
        How often the level and its gradient were computed.
    """

    x: np.ndarray
    y: np.ndarray
    region: Region
    history: np.ndarray
    n_evaluations: int

    __eq__, __hash__ = object.__eq__, object.__hash__


def design_thumbtack(
    n: int,
    *,
    max_delay: float = 10,
    max_doppler: float = 2,
    max_snr_loss_db: float = 1,
    matched: bool = False,
    alphabet: int | None = None,
    extra_taps: int = 0,
    delay_step: float | None = None,
    doppler_step: float = 0.25,
    n_starts: int = 24,
    max_steps: int = 1000,
    time_limit: float | None = None,
    start: ArrayLike | None = None,
    rng: Any = 0,
    progress: bool | None = None,
) -> Design:
    """Search for a unimodular code and a filter with the least mean sidelobe power in a region.

    L-BFGS moves the phases and the filter together, from chirps and other starts.

    Parameters
    ----------
    n : int
        The number of chips.
    max_delay, max_doppler : float
        The half-widths of the `Region`, in units of t_p and 1/T.
    max_snr_loss_db : float
        The most that the filter may lose against a matched one; `math.inf` for no cap.
    matched : bool
        Keep y = x. With `max_doppler=0` and `max_delay=n - 1`, this maximises the merit factor.
    alphabet : int, optional
        Take the chips from the m-th roots of unity.
    extra_taps : int
        Lengthen the filter by this many taps at each end. The peak moves to that delay.
    delay_step, doppler_step : float
        The grid. The delay step defaults to 1/2, or to 1 if `max_doppler` is 0.
    n_starts, max_steps : int
        The number of starts, and of L-BFGS steps from each.
    time_limit : float, optional
        Return the best pair so far after this many seconds. Ctrl-C does so too, once one start
        has finished.
    start : array_like, shape (n,), optional
        A unimodular code to try first. If it is allowed, the result is no worse.
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    progress : bool, optional
        Show a progress bar. By default, only on long runs in a terminal or live notebook.

    Examples
    --------
    >>> design = design_thumbtack(53, n_starts=2)
    >>> design.mean_db < -42, design.snr_loss_db <= 1
    (True, True)
    """
    n, extra = checks.integer(n, "n", 2), checks.integer(extra_taps, "extra_taps", 0)
    n_starts, steps = checks.integer(n_starts, "n_starts"), checks.integer(max_steps, "max_steps")
    m = None if alphabet is None else checks.integer(alphabet, "alphabet", 2)
    cap = MOST_LOSS_DB if max_snr_loss_db == math.inf else max_snr_loss_db
    cap = min(MOST_LOSS_DB, checks.number(cap, "max_snr_loss_db", 0))
    if matched and extra:
        raise ValueError("A matched filter has no extra taps. Drop matched or extra_taps.")
    limit = math.inf if time_limit is None else checks.number(time_limit, "time_limit", 0)
    given = None if start is None else np.angle(checks.code(start, n, "start"))
    if delay_step is None:
        delay_step = Region.delay_step if max_doppler else 1
    region = Region(max_delay, max_doppler, delay_step, doppler_step)
    region.refined()  # if the fine grid is too large, say so before the search
    weights = region.mask / (region.mask.sum() * n**2)
    points = Points(n, n + 2 * extra, region.delays + extra, region.dopplers, weights)
    radius = 0 if matched else math.sqrt(n * max(0, 10 ** (cap / 10) - 1 - HAIR))
    descent, rng = Descent(points, radius, time.perf_counter() + limit), np.random.default_rng(rng)

    best: Pair | None = None
    history: list[float] = []
    with runtime.blas_threads(1), runtime.progress_bar(n_starts, "starts", progress) as bar:
        try:
            for index in range(n_starts):
                own = index == 0 and given is not None
                phases = given if own else _start(index, n, region, best, rng)
                pair = _improve(descent, phases, m, steps, rng)
                best = pair if best is None or pair.power < best.power else best
                history.append(decibels(pair.power))
                bar.update()
                if not descent.in_time or best.power < 2 * FLOOR:
                    break
            assert best is not None
            best = descent.descend(best, 2 * steps, free=m is None, tol=FINE)
        except KeyboardInterrupt:
            if best is None:
                raise
    x, y = descent.vectors(best.phases, best.v)
    turn = x[0].conj()
    x, y = x * turn, y * turn
    return Design(
        **asdict(sidelobes(x, y, region)),
        x=x,
        y=y,
        region=region,
        history=np.array(history),
        n_evaluations=descent.evaluations,
    )


def _improve(
    descent: Descent, phases: Any, m: int | None, steps: int, rng: np.random.Generator
) -> Pair:
    """Return the local minimum reached from one code and its matched filter."""
    pair = Pair(phases - phases[0], np.zeros(descent.points.taps, complex))
    if m is None:
        return descent.descend(pair, steps)
    if abs(np.exp(1j * m * pair.phases) - 1).max() > ON_ALPHABET:
        pair = descent.descend(pair, steps)
        for n_free in len(phases) // np.array(STAGES):
            pair = descent.quantise(pair, m, n_free, steps // SHORT + 1)
    pair = descent.tabu_search(descent.quantise(pair, m, 0, steps), m, steps // SHORT + 1, rng)
    return descent.quantise(pair, m, 0, steps)


def _start(
    index: int, n: int, region: Region, best: Pair | None, rng: np.random.Generator
) -> np.ndarray:
    """Return the phases of a start, of each kind in turn."""
    kind, k = STARTS[index % len(STARTS)], np.arange(n) - (n - 1) / 2
    if kind == "kick" and best is not None:
        return best.phases + rng.uniform(*KICK) * rng.standard_normal(n)
    if kind == "random":
        return rng.uniform(0, 2 * np.pi, n)
    if index == 1 and not region.max_doppler:
        return np.angle(codes.frank((math.isqrt(n - 1) + 1) ** 2)[:n])
    # A chirp that sweeps the band q times has a ridge f = qτ, and a second peak at τ = n/q.
    # Between these two rates both miss the region.
    low, high = region.max_doppler + 1, n / (region.max_delay + 1)
    q = low if index == 0 else low + (high - low) * rng.random()
    centre = np.pi if kind == "centred chirp" else rng.uniform(0, 2 * np.pi)
    return np.pi * q * k**2 / n + centre * k
