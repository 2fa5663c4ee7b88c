"""The relaxation by a primal–dual interior-point method, for ill-conditioned matrices.

It follows Helmberg, Rendl, Vanderbei and Wolkowicz (1996), with Mehrotra's corrector. Its cost
is about fifteen dense inversions whatever the conditioning.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..._certificates.dual import DualCertificate, slack
from ..._search import Search
from ..local.momentum import unit_rows


def interior_point(search: Search, budget: Callable[[float], float]) -> np.ndarray | None:
    """Offer bounds until the duality gap is within ``budget(value)``; then return V, X = VVᴴ."""
    problem, took = search.problem, 0.0
    C, n = problem.C, problem.n
    potrf = linalg.get_lapack_funcs("potrf", (C,))

    def reach(matrix: Callable[[float], np.ndarray]) -> float:
        for length in (1 / 0.98, 0.95, *0.8 ** np.arange(1, 40)):
            if not potrf(matrix(length).T, lower=True, clean=False, overwrite_a=True)[1]:
                return length * (0.98 if length > 1 else 0.9)
        return 0.0

    def direction(target: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Return the step towards ZX = Z·target, and how far each side may follow it."""
        dy = linalg.cho_solve(schur, target.diagonal().real - 1, check_finite=False)
        dX = target - X - (inverse * dy) @ X
        dX = (dX + dX.conj().T) / 2
        return dX, dy, reach(lambda t: X + t * dX), reach(lambda t: slack(C, y + t * dy))

    X, y = np.eye(n, dtype=C.dtype), 1.1 * problem.row_sums + 0.01 * problem.mass / n
    for _ in range(60):
        begin, Z = time.perf_counter(), slack(C, y)
        gap, value = np.vdot(Z, X).real, np.vdot(C, X).real
        if gap <= budget(value) / 4:
            break
        if not search.in_time(2 * took):
            return None
        try:
            inverse = np.linalg.inv(Z)
            inverse = (inverse + inverse.conj().T) / 2
            schur = linalg.cho_factor((inverse * X.conj()).real, check_finite=False)
        except np.linalg.LinAlgError:  # as close as rounding allows
            break
        dX, dy, primal, dual = direction(np.zeros_like(X))
        predicted = np.vdot(slack(C, y + dual * dy), X + primal * dX).real
        mu = gap / n * max(predicted / gap, 0.03) ** 2
        dX, dy, primal, dual = direction(mu * inverse - (inverse * dy) @ dX)
        if max(primal, dual) < 1e-3:
            break
        X, y = X + primal * dX, y + dual * dy
        certificate = DualCertificate.of(problem, y)
        search.offer_bound(certificate, "SDR", certificate.bound(problem, quick=True))
        took = time.perf_counter() - begin
    values, vectors = np.linalg.eigh(X)
    kept = values > 1e-6 * values[-1]
    return unit_rows(np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept])))
