"""The relaxation on boxes, with each arc taken whole, by a primal–dual interior-point method.

It serves the small ill-conditioned problems on which gradient steps stall. X is the moment matrix
of (s, 1), with each entry turned so that its arc is centred on 1. The constraints are Xₖₖ = 1 and
|sₖ − 1|² ≤ the same at the end of the arc, so each has the form aᴴXa = 1 or aᴴXa ≤ 1. The
direction is Helmberg, Rendl, Vanderbei and Wolkowicz's (1996), with Mehrotra's corrector.
"""

from collections.abc import Callable

import numpy as np

from ..._core.arcs import Arcs

MAX_STEPS = 40  # it converges in about fifteen
NARROWEST = 1e-5  # radians: a shorter half-arc is widened, to leave the interior some room
NO_CHORD = 3.0  # longer than any in the unit circle
INSIDE, TINY = 0.1, 1e-9  # the start's distance from the dual boundary: relative, and if C = 0
TO_BOUNDARY = 0.93  # the share of the way there that a step may go
CENTRING = 0.1  # a step aims at no less than the square of this times the present gap


def interior_boxes(
    C: np.ndarray, boxes: Arcs, done: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, ...]:
    """Iterate on each box until ``done(value, bound)``.

    Return the value, the relaxed code x, and the multipliers y, w and t.
    """
    count, n = boxes.low.shape
    free, centre = boxes.high > boxes.low, np.exp(0.5j * boxes.step * (boxes.low + boxes.high))
    half = np.maximum((boxes.high - boxes.low) * boxes.step / 2, NARROWEST)
    chord = np.where(free & ~boxes.whole, 2 * np.sin(half / 2), NO_CHORD)
    T = np.zeros((count, n, n + 1), complex)  # s = T·(turned free entries, 1)
    T[:, range(n), range(n)], T[:, :, n] = centre * free, centre * ~free
    F, eye = _adjoint(T) @ C @ T, np.eye(n + 1)
    constant = F[:, n, n].real.copy()
    F[:, n, n] = 0
    A = np.concatenate([np.tile(eye, (count, 1, 1)), (eye[:, :n] - eye[:, n:]) / chord[:, None]], 2)
    A = A.astype(complex)

    x = np.column_stack([np.maximum(1 - (chord / 2) ** 2, 0), np.ones(count)])
    X = (x[:, :, None] * x[:, None] + (1 - x**2)[:, None] * eye).astype(complex)
    sums = abs(F).sum(2)
    floor = INSIDE * sums.mean(1, keepdims=True) + TINY
    u = np.hstack([(1 + INSIDE) * sums + floor, floor * np.minimum(chord, 1)])
    live = np.arange(count)
    for _ in range(MAX_STEPS):
        try:
            X[live], u[live] = _step(F[live], A[live], X[live], u[live])
        except np.linalg.LinAlgError:  # as close as rounding allows
            break
        value = (F.conj() * X).real.sum((1, 2)) + constant
        live = np.flatnonzero(~done(value, u.sum(1) + constant))
        if not len(live):
            break
    value, pull = (F.conj() * X).real.sum((1, 2)) + constant, u[:, n + 1 :] / chord**2 * free
    t = u[:, n] + pull.sum(1) + constant
    return value, centre * np.where(free, X[:, :n, n], 1), u[:, :n] + pull, centre * pull, t


def _step(F: np.ndarray, A: np.ndarray, X: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, ...]:
    """Take one predictor–corrector step. The dual is min Σu with Z = A Diag(u) Aᴴ − F ⪰ 0."""
    size, At = X.shape[1], A.transpose(0, 2, 1)
    Z = (A * u[:, None]) @ At - F
    roots = np.linalg.inv(np.linalg.cholesky(np.stack([X, Z])))
    W, moments = _adjoint(roots[1]) @ roots[1], At @ X @ A
    slack, price = 1 - moments.diagonal(axis1=1, axis2=2).real[:, size:], u[:, size:]
    schur, cuts = ((At @ W @ A) * moments.conj()).real, np.arange(size, u.shape[1])
    schur[:, cuts, cuts] += slack / price

    def direction(target: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the step towards X = target and slack = room, and how far it may be followed."""
        excess = ((target @ A) * A).real.sum(1) - 1
        excess[:, size:] += room
        du = np.linalg.solve(schur, excess[..., None])[..., 0]
        dZ = (A * du[:, None]) @ At
        dX = target - X - W @ dZ @ X
        dX, ds = (dX + _adjoint(dX)) / 2, room - slack - slack / price * du[:, size:]
        lowest = np.linalg.eigvalsh(roots @ np.stack([dX, dZ]) @ _adjoint(roots))[..., 0]
        lowest = np.minimum(lowest, np.stack([ds / slack, du[:, size:] / price]).min(2))
        return dX, dZ, ds, du, TO_BOUNDARY / np.maximum(-lowest, TO_BOUNDARY)

    dX, dZ, ds, du, reach = direction(0 * X, 0 * slack)
    gap = (Z.conj() * X).real.sum((1, 2)) + (slack * price).sum(1)
    mu = (gap / u.shape[1] * np.maximum(1 - reach.min(0), CENTRING) ** 2)[:, None]
    dX, _, _, du, reach = direction(mu[:, None] * W - W @ dZ @ dX, (mu - ds * du[:, size:]) / price)
    return X + reach[0, :, None, None] * dX, u + reach[1, :, None] * du


def _adjoint(M: np.ndarray) -> np.ndarray:
    return M.conj().swapaxes(-1, -2)
