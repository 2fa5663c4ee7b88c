"""Exact answers for small alphabet problems by sphere decoding, one or a stack at a time.

The enumeration (Fincke and Pohst, Mathematics of Computation, 1985) is the certificate's own. This
module makes it short: it shapes the sphere, orders the entries and finds a good code first.
"""

from collections.abc import Callable

import numpy as np

from ..._certificates.enumeration import Enumeration, EnumerationCertificate
from ..._core.arcs import Arcs
from ..._search import Search

MAX_SIZE, MAX_ALPHABET = 128, 256  # beyond these, too few enumerations end to repay preparing one
QUICK_SIZE = 64  # the largest n that is enumerated without `prove`
FIRST_SIZE = 40  # the largest n that is enumerated before the relaxation
QUICK_CODES, MOST_CODES = 3e5, 5e8  # partial codes worth enumerating, without and with `prove`
CODES_A_SECOND = 3e6  # for planning
OVERRUN = 4  # an enumeration may exceed its budget by this factor, as the estimate is rough
SAMPLE = 400  # partial codes followed for that estimate
FLOOR = 1e-3  # added to the row sums to make Z definite; also the sphere's least relative size
NEWTON_STEPS = 0.25  # for each entry: a larger enumeration repays a better sphere
BEAM = 1 / 32  # the width of the beam search, over n², for the same reason


def applies(n: int, alphabet: int | None) -> bool:
    """Tell whether enumeration is worth preparing."""
    return alphabet is not None and alphabet <= MAX_ALPHABET and n <= MAX_SIZE


def tighten(search: Search, prove: bool, quick_size: int = QUICK_SIZE) -> None:
    """Prove the optimum by enumeration, unless that would take too many partial codes."""
    problem, proof, budget = search.problem, None, MOST_CODES if prove else QUICK_CODES
    wanted = applies(problem.n, problem.alphabet) and (prove or problem.n <= quick_size)
    if not (wanted and search.running()):
        return
    decoder = Decoder(problem.C[None], problem.arcs, search.s[None])
    search.offer_code(decoder.codes[0])
    few = len(decoder.sphere.roots) ** (problem.n - 1) < budget
    expected = 0 if few else decoder.estimate(search.rng)
    try:
        if expected < min(budget, CODES_A_SECOND * search.remaining):
            (proof,) = decoder.run(OVERRUN * budget, search.in_time)
    finally:
        search.offer_code(decoder.codes[0])
    if proof is not None:
        search.offer_bound(proof[0], "enumeration", proof[1])


class Decoder:
    """Chooses multipliers and orders that prune well for a stack of matrices C, and enumerates.

    Attributes
    ----------
    codes, values : ndarray
        The best code known for each problem, and its sᴴCs.
    """

    def __init__(self, C: np.ndarray, arcs: Arcs, codes: np.ndarray | None = None) -> None:
        self.C, self.arcs = C, arcs
        self.codes = np.tile(arcs.point(arcs.low), (len(C), 1)) if codes is None else codes.copy()
        self.values = (self.codes.conj() * (C @ self.codes[..., None])[..., 0]).real.sum(1)
        self.y, n = abs(C).sum(2) + FLOOR, C.shape[1]
        for steps in (2, 2 + int(NEWTON_STEPS * n)):  # the first code sets the second's radius
            inverse = self._barrier(steps)
            self.order = _order(inverse, arcs)
            self.sphere = Enumeration(C, self.y, self.order, arcs)
            self._beam_search(max(2, int(BEAM * n * n)))

    def _barrier(self, steps: int) -> np.ndarray:
        """Take Newton steps on Σy/μ − log det Z, and return Z⁻¹.

        A small Σy makes the sphere small, and a large determinant thins the codes in it.
        """
        n = self.C.shape[1]
        for _ in range(steps):
            W, total = np.linalg.inv(self.y[:, None] * np.eye(n) - self.C), self.y.sum(1)
            mu = np.maximum(total - self.values, FLOOR * total) / (2 * n)
            slope = W.diagonal(axis1=1, axis2=2).real - 1 / mu[:, None]
            change = np.linalg.solve(abs(W) ** 2, slope[..., None])[..., 0]
            A = W * change[:, None]
            A = A @ A  # the fourth root of tr A⁴ bounds the eigenvalues, so Z stays definite
            self.y += change / (1 + np.sqrt(np.sqrt(abs(np.einsum("bij,bji->b", A, A))))[:, None])
        return np.linalg.inv(self.y[:, None] * np.eye(n) - self.C)

    def _beam_search(self, width: int) -> None:
        """Follow the `width` cheapest partial codes of each problem to the end."""
        count, roots = len(self.C), self.sphere.roots
        each = np.arange(count)[:, None]
        codes, spent = np.empty((count, 0), roots.dtype), np.zeros((count, 1))
        for _ in range(self.C.shape[1]):
            owner = each.repeat(spent.shape[1])
            total = (spent.reshape(-1, 1) + self.sphere.terms(owner, codes)).reshape(count, -1)
            kept = min(width, total.shape[1])
            best = np.argpartition(total, kept - 1, axis=1)[:, :kept]
            i, j = np.divmod((best + each * total.shape[1]).ravel(), len(roots))
            codes, spent = np.column_stack([codes[i], roots[j]]), total[each, best]
        self._keep(each[:, 0], codes.reshape(count, kept, -1)[each[:, 0], spent.argmin(1)])

    def _keep(self, owner: np.ndarray, codes: np.ndarray) -> None:
        values = self.sphere.values(owner, codes)
        before = self.values[owner]
        np.maximum.at(self.values, owner, values)
        best = (values > before) & (values == self.values[owner])
        owner, first = np.unique(owner[best], return_index=True)
        self.codes[owner[:, None], self.order[owner]] = codes[best][first]

    def estimate(self, rng: np.random.Generator) -> float:
        """Estimate the partial codes that the first problem will visit, by following a sample."""
        sphere, weight, visited = self.sphere, 1.0, 0.0
        codes, spent = np.empty((1, 0), sphere.roots.dtype), np.zeros(1)
        for _ in range(self.C.shape[1]):
            total = spent[:, None] + sphere.terms(np.zeros(len(spent), int), codes)
            inside = np.flatnonzero(total <= sphere.ceiling[0] - self.values[0])
            visited += weight * len(inside)
            if len(inside) > SAMPLE:
                weight, inside = weight * len(inside) / SAMPLE, rng.permutation(inside)[:SAMPLE]
            i, j = np.divmod(inside, len(sphere.roots))
            codes, spent = np.column_stack([codes[i], sphere.roots[j]]), total.take(inside)
        return visited

    def run(
        self, budget: float, running: Callable[[], bool] = lambda: True
    ) -> list[tuple[EnumerationCertificate, float] | None]:
        """Return each problem's certificate and bound, or None where it was given up.

        A problem is given up after `budget` partial codes, and all are once `running` says so.
        """
        cutoff, visited = self.values.copy(), np.zeros(len(self.C), int)
        for owner, codes in self.sphere.walk(cutoff):
            if not running():
                return [None] * len(self.C)
            if codes.shape[1] == self.C.shape[1]:
                self._keep(owner, codes)
            visited += np.bincount(owner, minlength=len(visited))
            cutoff[:] = np.where(visited > budget, np.inf, self.values)
        bounds = self.values + 2 * self.sphere.rounding
        parts = self.y, self.order, self.values.tolist(), visited.tolist(), bounds.tolist()
        return [
            (EnumerationCertificate(y, order, value, nodes), bound) if nodes <= budget else None
            for y, order, value, nodes, bound in zip(*parts, strict=True)
        ]


def _order(W: np.ndarray, arcs: Arcs) -> np.ndarray:
    """Put the fixed entries first, then at each step the entry that prunes hardest.

    W is Z⁻¹, and 1/Wₖₖ is the weight of the next term. A free global phase fixes the first entry,
    which therefore takes the weakest.
    """
    each, order = np.arange(len(W)), np.empty(W.shape[:2], int)
    taken = np.zeros(W.shape[:2], bool)
    for k in range(W.shape[1]):
        spread = W.diagonal(axis1=1, axis2=2).real
        rank = -spread if k == 0 and arcs.whole.all() else spread * (arcs.high > arcs.low)
        order[:, k] = j = np.where(taken, np.inf, rank).argmin(1)
        taken[each, j] = True
        W = W - W[each, :, j, None] * (W[each, j] / spread[each, j, None])[:, None]
    return order
