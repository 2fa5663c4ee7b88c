"""The paper's cyclic synthesis of a cross-ambiguity function with any desired modulus."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._core import checks, runtime
from .._core.problem import Problem
from .._core.solution import Status
from .._paper.merit import merit
from .._signals import finite_array
from .._solver.local.ascent import polish
from ._ambiguity import Points, axis

# A short run of Table I-A alone stops short of a local optimum, and the cycle can stall on it.
# The closed form of α₀ ends at one, at a small part of the cost of Table I-B's bisection.
MERIT: dict[str, Any] = {"alpha0": "closed form", "max_iter": 100, "record_every": 100}
SINGULAR = 1e-13  # a singular value below this share of the largest is rounding


@dataclass(frozen=True, eq=False)
class Synthesis:
    """The outcome of `synthesize`. It is not claimed to be optimal.

    Attributes
    ----------
    x, y : (n,) complex ndarray
        The unimodular code and its filter.
    history : (n_rounds + 1,) ndarray
        The criterion Σ w·(d − |χ|)² at the start and after each round. It never rises.
    """

    x: np.ndarray
    y: np.ndarray
    history: np.ndarray

    def __repr__(self) -> str:
        return (
            f"Synthesis(n = {len(self.x)}, criterion {self.history[0]:.6g} to "
            f"{self.history[-1]:.6g} in {len(self.history) - 1} rounds)"
        )


def synthesize(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    desired: ArrayLike,
    weights: ArrayLike = 1,
    delays: ArrayLike,
    dopplers: ArrayLike,
    n_rounds: int = 100,
    x_step: Literal["fast", "merit"] = "fast",
    progress: bool | None = None,
) -> Synthesis:
    """Fit |χ| to a desired shape d, by cyclic minimisation of Σ w·|d·exp(jφ) − yᴴJx|².

    Each round takes φ = arg χ, then y by least squares, then x from a UQP of size n + 1. Where
    many filters fit equally well (D₁ is singular), it takes the one that passes the least noise.
    Nothing else limits the SNR loss.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        The start: a unimodular code, and a filter (default: matched).
    desired, weights : array_like, broadcast to (len(dopplers), len(delays))
        d ≥ 0, on a scale where a matched filter peaks at n, and w ≥ 0.
    delays, dopplers : array_like
        The grid's axes, in units of t_p and 1/T. They need not be evenly spaced.
    n_rounds : int
        How many rounds to run. To go on, pass the result's `x` and `y` to a new call.
    x_step : {"fast", "merit"}
        Solve the UQP by the local search of `solve`, or by MERIT as in the paper.
    progress : bool, optional
        Show a progress bar. By default, only on long runs in a terminal or live notebook.

    Examples
    --------
    >>> from uqplib import caf, codes
    >>> r = caf.Region(max_delay=3)
    >>> fit = caf.synthesize(codes.bjorck(13), desired=13 * r.origin, weights=r.mask | r.origin,
    ...                      delays=r.delays, dopplers=r.dopplers)
    >>> bool(fit.history[-1] < fit.history[0] / 5)
    True
    """
    n = len(finite_array(x, "x", 1))
    x = np.exp(1j * np.angle(checks.code(x, n, "x")))
    y = finite_array(x if y is None else y, "y", 1).copy()
    if len(y) != n:
        raise ValueError(f"y has {len(y)} taps. Give one for each of the {n} chips of x.")
    n_rounds = checks.integer(n_rounds, "n_rounds", 0)
    if x_step not in ("fast", "merit"):
        raise ValueError(f"x_step must be 'fast' or 'merit', not {x_step!r}.")
    tau, f = axis(delays, "delays").ravel(), axis(dopplers, "dopplers").ravel()
    d, w = _surface(desired, "desired", f, tau), _surface(weights, "weights", f, tau)
    if not (d * w)[:, abs(tau) < n].any():
        raise ValueError(
            "desired is zero wherever weights is not (or only asks for delays beyond the code), "
            "so y = 0 would fit best. Give the mainlobe a positive desired value and weight."
        )
    points, wanted = Points(n, n, tau, f, w), (np.sqrt(w) * d)[w > 0]

    def criterion(x: np.ndarray, y: np.ndarray) -> float:
        return float(np.sum((wanted - abs(points.values(x, y))) ** 2))

    history = [criterion(x, y)]
    with runtime.blas_threads(n), runtime.progress_bar(n_rounds, "rounds", progress) as bar:
        for _ in range(n_rounds):
            target = wanted * np.exp(1j * np.angle(points.values(x, y)))
            D1, b = _normal_equations(points, points.filter_rows, x, target)
            new_y = _least_norm(D1, b).conj()
            D2, c = _normal_equations(points, points.code_rows, new_y, target)
            new_x = _code_step(D2, c, x, x_step)
            # In exact arithmetic neither step can lose; rounding and MERIT's s step can.
            pairs = [(new_x, new_y), (x, new_y), (x, y)]
            values = [criterion(*pair) for pair in pairs]
            x, y = pairs[np.argmin(values)]
            history.append(min(values))
            bar.update()
    return Synthesis(x, y, np.array(history))


def _surface(value: ArrayLike, name: str, dopplers: np.ndarray, delays: np.ndarray) -> np.ndarray:
    surface, shape = checks.array(value, name), (len(dopplers), len(delays))
    if np.iscomplexobj(surface) or (surface < 0).any():
        raise ValueError(f"{name} must be real and non-negative. Give moduli, not dB or phases.")
    try:
        return np.broadcast_to(surface, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {surface.shape}. Give (dopplers, delays) = {shape}."
        ) from None


def _normal_equations(
    points: Points, rows: Callable[..., np.ndarray], fixed: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return AᴴA and Aᴴ·target, building A = rows(fixed) a few points at a time."""
    D, b = np.zeros((points.n, points.n), complex), np.zeros(points.n, complex)
    for block in points.blocks():
        A = rows(fixed, block)
        adjoint = A.conj().T
        D += adjoint @ A
        b += adjoint @ target[block]
    return D, b


def _least_norm(D: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the shortest solution of Dz = b, for a D that may be singular."""
    return linalg.lstsq(D, b, cond=SINGULAR, lapack_driver="gelsy")[0]


def _code_step(D2: np.ndarray, c: np.ndarray, x: np.ndarray, x_step: str) -> np.ndarray:
    """Minimise xᴴD₂x − 2·Re(cᴴx): a last entry of modulus one makes the linear term quadratic."""
    R = np.block([[(D2 + D2.conj().T) / 2, -c[:, None]], [-c.conj(), 0]])
    s = np.append(x, 1)
    if x_step == "merit":
        solution = merit(R, minimize=True, start=s, **MERIT)
        if solution.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        s = solution.s
    else:
        s = polish(Problem(R, minimize=True), s)
    return s[:-1] / s[-1]
