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
    whole, band, turn = arcs.whole, max(map(len, rows)) - 1, 2 * np.pi / arcs.step
    recent, costs = np.zeros((1, 0), np.complex64), np.zeros(1)
    choices: list[tuple[np.ndarray, np.ndarray]] = []
    for k in reversed(range(len(rows))):
        if not running():
            return None
        # Each partial code goes on with the allowed value on either side of its ideal one.
        known = recent @ rows[k][1 : 1 + recent.shape[1]].astype(np.complex64)
        ideal = np.angle(-known).astype(float)[:, None] / arcs.step
        if not whole[k]:
            low, high = arcs.low[k], arcs.high[k]
            start = (low + high - turn) / 2
            ideal = np.clip(start + (ideal - start) % turn, low, max(low, high - 1))
        single = arcs.low[k] == arcs.high[k] or (not choices and whole.all())
        positions = np.floor(ideal) + ([0] if single else [0, 1])
        entries = np.exp(1j * arcs.step * positions)
        totals = (costs[:, None] + abs(known[:, None] + rows[k][0] * entries) ** 2).ravel()
        kept = np.argsort(totals)[:width]
        parents, costs = kept // positions.shape[1], totals[kept]
        recent = np.hstack([entries.take(kept)[:, None], recent[parents]], dtype=np.complex64)
        recent = recent[:, :band]
        choices.append((parents, positions.take(kept)))
    path, best = [], 0
    for parents, positions in reversed(choices):
        path.append(positions[best])
        best = parents[best]
    return arcs.point(np.array(path))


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
