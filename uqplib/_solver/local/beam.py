"""Codes chosen one entry at a time by beam search, also called the M-algorithm or K-best decoding.

For any y, sᴴCs = Σy − sᴴZs with Z = Diag(y) − C. If Z = UᴴU with U upper triangular, then sᴴZs is
the sum of |(Us)ₖ|², and term k needs only the entries from k on. So entries are chosen from the
last to the first, each making up for the errors of those before it, and the cheapest partial codes
are kept. On a band this is the Viterbi algorithm with few states, which lets phases drift; on an
ill-conditioned Z it is noise shaping. Changes of single entries can do neither.

Anderson and Mohan, "Sequential coding algorithms: a survey and cost analysis", IEEE Transactions on
Communications 32, 1984. The greedy order is that of V-BLAST (Wolniansky and others, 1998).
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._core.arcs import Arcs


def beam_search(
    rows: Sequence[np.ndarray], arcs: Arcs, width: int, running: Callable[[], bool]
) -> np.ndarray | None:
    """Return a code with a small ‖Us‖, or None once `running` says to stop.

    ``rows[k]`` is row k of U, from the diagonal to the end of its band.
    """
    whole, turn = arcs.whole, 2 * np.pi / arcs.step
    sides = np.exp(1j * arcs.step * np.arange(2))[:, None]
    recent, costs = np.zeros((1, 0), np.complex64), np.zeros(1)  # the newest entry first
    choices: list[tuple[np.ndarray, np.ndarray]] = []
    for k in reversed(range(len(rows))):
        if not running():
            return None
        # Each partial code goes on with the allowed value on either side of its ideal one.
        row, low, high = rows[k], arcs.low[k], arcs.high[k]
        length = min(len(row) - 1, len(choices))
        ideal = recent[:, :length] @ (-row[1 : 1 + length]).astype(np.complex64)
        position = np.arctan2(ideal.imag, ideal.real, dtype=float) / arcs.step
        if not whole[k]:
            start = (low + high - turn) / 2
            position = np.clip(start + (position - start) % turn, low, max(low, high - 1))
        single = low == high or (not choices and whole.all())
        entries = sides[: 1 if single else 2] * np.exp(1j * arcs.step * np.floor(position))
        totals = (costs + abs(row[0] * entries - ideal) ** 2).ravel()
        kept = totals.argsort()[:width]
        parents, costs, entries = kept % len(costs), totals[kept], entries.take(kept)
        older = recent[parents, :length]
        recent = np.empty((len(kept), length + 1), np.complex64)
        recent[:, 0], recent[:, 1:] = entries, older
        choices.append((parents, entries))
    path, best = [], 0
    for parents, entries in reversed(choices):
        path.append(entries[best])
        best = parents[best]
    return arcs.nearest(np.array(path))


def cholesky_rows(Z: Any) -> Sequence[np.ndarray]:
    """Return U as `beam_search` takes it. Raise LinAlgError unless Z is positive definite."""
    if not sparse.issparse(Z):
        return [row[k:] for k, row in enumerate(linalg.cholesky(Z, check_finite=False))]
    upper = sparse.triu(Z).tocoo()
    bands = np.zeros((bandwidth(Z) + 1, Z.shape[0]), Z.dtype)
    bands[upper.col - upper.row, upper.row] = upper.data.conj()
    return list(linalg.cholesky_banded(bands, lower=True).conj().T)


def bandwidth(Z: Any) -> int:
    """Return how far from the diagonal the entries of a sparse Z reach."""
    entries = Z.tocoo()
    return int(abs(entries.row - entries.col).max(initial=0))


def greedy_order(Z: np.ndarray) -> np.ndarray:
    """Return an order in which each entry chosen is the one best predicted by those before it.

    This is a Cholesky factorisation of the covariance Z⁻¹ that pivots on the least variance.
    """
    W = linalg.cho_solve(linalg.cho_factor(Z), np.eye(len(Z)))
    variances, U, order = W.diagonal().real.copy(), np.zeros_like(W), []
    for k in range(len(Z)):
        j = variances.argmin() if k else variances.argmax()  # nothing can predict the first
        if not variances[j] > 0:
            raise linalg.LinAlgError("Z is too close to singular.")
        U[k] = (W[j] - U[:k, j].conj() @ U[:k]) / np.sqrt(variances[j])
        variances -= abs(U[k]) ** 2
        variances[j] = np.inf
        order.append(j)
    return np.array(order[::-1])
