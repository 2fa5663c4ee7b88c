"""Solve the unconnected blocks of R apart: the connected components of its graph.

Each block is a problem of its own, and `_certificates.blocks` adds up their bounds. The verdict is
given for the whole, so blocks whose values cancel are solved again with a smaller tolerance.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._certificates.blocks import BlockCertificate, members, share, submatrices, subproblem, total
from .._certificates.dual import DualCertificate
from .._core import runtime
from .._core.arcs import unit
from .._core.factor import EPS, FactoredMatrix
from .._core.problem import Problem, times
from .._core.solution import Certificate, Solution, Status
from .._search import Search
from . import batch, strategy
from .local import ascent

SPARE = 0.02  # of the tolerance: a shift that spares a joined certificate its factorisation
ALLOWANCES = 3  # the whole's allowance for rounding is within so many times the blocks' sum
STACKED_SIZE, STACKED_CODES = 16, 2**32  # the most entries and codes of blocks solved in a stack
STACK = 2**12  # matrix entries in a stack: about 0.1 s of work, which no time limit can cut short
SHORTEST_TURN = 0.02  # seconds; with less, every block would start and none would get anywhere
SKETCH_STEPS = 20  # power steps: enough to bring a small block within about 1% of a local optimum
MARGIN = 0.9  # the share of the whole tolerance that the blocks may use between them
REPORT_EVERY = 0.1  # seconds between rows of the history


def components(C: Any) -> np.ndarray | None:
    """Number the blocks of C in the order of their first entries. None if there is only one."""
    n = C.shape[0]
    if isinstance(C, FactoredMatrix):  # entries are joined through the columns that they share
        if C.X.all(0).any():
            return None
        rows, columns = np.nonzero(C.X)
        C = sparse.coo_array((rows >= 0, (rows, n + columns)), (sum(C.X.shape),) * 2)
    elif isinstance(C, np.ndarray):  # usually each entry is plainly joined to an earlier one
        if np.count_nonzero(C.diagonal(1)) == n - 1:
            return None
        C, k = C != 0, np.arange(n)
        first = C.argmax(1)
        if (C[k, first] & (first < k))[1:].all():
            return None
    from scipy.sparse.csgraph import connected_components

    C = sparse.csr_array(C)
    graph = sparse.csr_array((np.ones(C.nnz), C.indices, C.indptr), C.shape)
    labels = connected_components(graph, directed=False)[1][:n].astype(int)
    return labels if labels.any() else None


def free_blocks(problem: Problem, labels: np.ndarray | None) -> np.ndarray | None:
    """Return `Solution.blocks`. The blocks with phase limits count as one, since none can turn."""
    if labels is None or problem.free_phase:
        return labels
    limited = labels[~problem.arcs.whole]
    labels = np.where(np.isin(labels, limited), limited.min(), labels)
    return np.unique(labels, return_inverse=True)[1] if labels.any() else None


def search_for(problem: Problem, **options: Any) -> Search:
    """Return a `Search`, or one that works through the blocks if there are several."""
    labels = components(problem.C)
    return Search(problem, **options) if labels is None else Apart(problem, labels, **options)


class Proof(NamedTuple):
    certificate: Certificate
    bound: float  # in the units of the whole C
    method: str


class Apart(Search):
    """A search that works through the blocks. An entry with no neighbour needs no work.

    Attributes
    ----------
    entries : list of ndarray
        The entries of each block that has two or more. The other attributes follow this order.
    values, bounds : ndarray
        Each block's share of sᴴCs, and a bound on it.
    proofs, stops : dict
        For each block that has been reached, its best `Proof` and the `Status` of its last turn.
    """

    def __init__(self, problem: Problem, labels: np.ndarray, **options: Any) -> None:
        super().__init__(problem, **options)
        self.labels, self.code, self.reported = labels, self.s.copy(), -math.inf
        self.entries = [entries for entries in members(labels) if len(entries) > 1]
        self.proofs: dict[int, Proof] = {}
        self.stops: dict[int, Status] = {}

    def run(self, start: np.ndarray | None, prove: bool) -> None:
        """Give every block a code and a bound; then go back to those that hold the gap open."""
        if start is not None:
            self.offer_code(start)
        problem, self.warm = self.problem, start is not None
        if math.isfinite(self.deadline):
            self._sketch()
        coupled = np.bincount(self.labels) > 1
        self.values = self._shares(self.code)[coupled]
        self.bounds = np.bincount(self.labels, problem.row_sums)[coupled]
        self._sweep(np.argsort(list(map(len, self.entries)), kind="stable").tolist(), problem.tol)
        tried, self.warm = math.inf if prove else problem.tol, True
        while self._open() and self.in_time():
            room, gaps = problem.tolerance(self.values.sum()), self.bounds - self.values
            tol = MARGIN * min(problem.tol, room / (abs(self.values).sum() + EPS))
            stuck = [k for k, stop in self.stops.items() if stop is not Status.OPTIMAL]
            if tol >= MARGIN * tried or (not prove and gaps[stuck].sum() > room):
                break
            widest = np.argsort(-gaps, kind="stable")
            self._sweep(widest[(gaps > tol * abs(self.values))[widest]].tolist(), tol, prove)
            tried = tol
        self._report()

    def offer_code(self, s: np.ndarray) -> bool:
        """Keep the allowed code nearest to s in each block where it is better."""
        s = self.problem.project(s)
        better = (self._shares(s) > self._shares(self.code))[self.labels]
        self.code[better] = s[better]
        self._code = self.code, self.problem.value(self.code)
        return bool(better.any())

    def _shares(self, s: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels, (s.conj() * times(self.problem.C, s)).real)

    def _sketch(self) -> None:
        """Take power steps on all blocks at once, for those that a time limit will not reach."""
        problem, s = self.problem, np.exp(2j * np.pi * self.rng.random(self.problem.n))
        for _ in range(SKETCH_STEPS):
            if not self.in_time():
                break
            pull = times(problem.C, s)
            pull += abs(pull) / 2 * s  # a loading in each entry's own scale, against oscillation
            s = unit(pull) if problem.free_phase else problem.project(pull)
        self.offer_code(s)

    def _open(self) -> bool:
        return not self.problem.closes(self.values.sum(), self.bounds.sum())

    def _sweep(self, blocks: list[int], tol: float, prove: bool = False) -> None:
        """Solve these blocks. Time that some leave over goes to those that ran out of it."""
        blocks = self._solve_tiny(blocks, tol, prove)
        while blocks:
            for k, seconds in self._turns(blocks):
                if prove and not self._open():
                    return
                self._solve(k, tol, prove, seconds)
            late = [k for k in blocks if self.stops.get(k) is Status.TIME_LIMIT]
            blocks = late if len(late) < len(blocks) and self.in_time() else []

    def _turns(self, blocks: list[int]) -> Iterator[tuple[int, float]]:
        """Yield each block with its part of the time that is left, in proportion to its size."""
        left = sum(len(self.entries[k]) for k in blocks)
        for k in blocks:
            if not self.in_time():
                return
            size, seconds = len(self.entries[k]), max(self.remaining, 0)
            yield k, min(seconds, max(seconds * size / left, SHORTEST_TURN))
            left -= size

    def _solve(self, k: int, tol: float, prove: bool, seconds: float) -> None:
        started, entries = time.perf_counter(), self.entries[k]
        block = subproblem(self.problem, entries, tol)
        turn = _Turn(block, rng=self.rng, time_limit=seconds, started=started)
        turn.whole, turn.k = self, k
        try:
            with runtime.blas_threads(block.n):
                if self.warm or k in self.proofs:
                    begin(turn, self.code[entries])
                strategy.run(turn, prove)
        finally:
            turn.hand_in()
        self.stops[k] = Status.OPTIMAL if turn.proven else turn.status

    def _solve_tiny(self, blocks: list[int], tol: float, prove: bool) -> list[int]:
        """Solve stacks of tiny blocks that ask the same question. Return the blocks left over."""
        problem, groups, done = self.problem, defaultdict(list), set()
        arcs = np.c_[problem.arcs.low, problem.arcs.high]
        for k in [] if isinstance(problem.C, FactoredMatrix) else blocks:
            size = len(self.entries[k])
            if size <= STACKED_SIZE and (problem.alphabet or 1) ** size <= STACKED_CODES:
                groups[arcs[self.entries[k]].tobytes()].append(k)
        for group in groups.values():
            if len(group) < 2 or not self.in_time():
                continue
            first = subproblem(problem, self.entries[group[0]], tol)
            count = STACK // first.n**2
            for low in range(0, len(group) if batch.applies(first) else 0, count):
                if not self.in_time():
                    break
                stack = group[low : low + count]
                Rs = submatrices(problem, np.array([self.entries[k] for k in stack]))
                for k, sol in zip(stack, batch.solve(first, Rs, self.rng), strict=True):
                    if sol is not None and (sol.optimal or not prove):
                        self.keep(
                            k, first, sol.s, sol.value, sol.certificate, sol.bound, sol.method
                        )
                        self.stops[k] = sol.status
                        done.add(k)
        # A stack tries less hard than a turn. Turns follow, until one shows that a gap is real.
        doubtful = (k for k in done if self.stops[k] is not Status.OPTIMAL)
        for k, seconds in self._turns(sorted(doubtful, key=(self.values - self.bounds).item)):
            self._solve(k, tol, prove, seconds * len(done) / len(blocks))
            if self.stops[k] is not Status.OPTIMAL:
                break
        return [k for k in blocks if k not in done]

    def keep(
        self,
        k: int,
        block: Problem,
        s: np.ndarray,
        value: float,
        certificate: Certificate,
        bound: float,
        method: str,
    ) -> None:
        """Keep whatever improves on block k. The value and the bound are for its own sᴴRs."""
        value, bound = share(self.problem, block, value), share(self.problem, block, bound)
        if value > self.values[k]:
            self.code[self.entries[k]], self.values[k] = s, value
        if k not in self.proofs or bound < self.proofs[k].bound:
            self.proofs[k], self.bounds[k] = Proof(certificate, bound, method), bound
        if time.perf_counter() > self.reported + REPORT_EVERY:
            self._report()

    def _report(self) -> None:
        """Show the blocks' sums as the whole's value and bound. `solution` adds the proof."""
        self.reported, self._code = time.perf_counter(), (self.code, self.values.sum())
        if self.proofs:
            self._proof = self.certificate, min(self.bound, self.bounds.sum()), "blocks"
        self._note()

    def solution(self) -> Solution:
        """Turn each free block to start at 1, and put the blocks' proofs together."""
        problem, s = self.problem, self.code
        first = np.unique(self.labels, return_index=True)[1][self.labels]
        free = ~np.isin(self.labels, self.labels[~problem.arcs.whole])
        s = problem.project(np.where(free, s * s[first].conj(), s))
        s[first[free]] = 1
        self._code = s, problem.value(s)
        if self.status is Status.BOUNDED:
            limits = set(self.stops.values()) - {Status.OPTIMAL}
            self.status = max(limits, key=list(Status).index, default=self.status)
        if self.proofs:
            self._proof = self._joined()
        reported = problem.sign * problem.outer_bound(self.bound)
        self._history = [row for row in self._history if problem.sign * row[2] >= reported]
        self._note()
        return replace(super().solution(), blocks=free_blocks(problem, self.labels))

    def _joined(self) -> Proof:
        """Return one dual certificate, if the blocks' own make one as good, or else keep them."""
        problem, labels = self.problem, np.full(self.problem.n, -1)
        for label, k in enumerate(self.proofs):
            labels[self.entries[k]] = label
        parts, bounds, methods = zip(*self.proofs.values(), strict=True)
        bound, method = total(problem, labels, list(bounds)), ", ".join(sorted(set(methods)))
        # Checking it factorises the whole matrix, which a run that met a limit cannot afford.
        ample = (
            self.status is Status.BOUNDED and self.remaining > time.perf_counter() - self.started
        )
        if ample and all(isinstance(part, DualCertificate) for part in parts):
            y = np.full(problem.n, EPS * problem.mass / problem.n)  # no pivot may be zero
            for k, part, own in zip(self.proofs, parts, bounds, strict=True):
                shift = (own - part.y.sum() / problem.scale) / len(part.y)
                y[self.entries[k]] += part.y / problem.scale + shift
            allowances = bound - sum(part.y.sum() for part in parts) / problem.scale
            margin = SPARE * self.tolerance
            if margin > allowances > 0 and not problem.closes(self.value, bound):
                # The blocks have proven it, and with this much room `verify` will agree.
                dual = DualCertificate.of(problem, y + margin / problem.n)
                return Proof(dual, y.sum() + (1 + ALLOWANCES) * margin, method)
            dual, joined = DualCertificate.of(problem, y), math.inf
            with self.session():
                joined = dual.bound(problem)
            if problem.closes(self.value, joined) or (
                not problem.closes(self.value, bound) and joined <= bound + self.tolerance
            ):
                return Proof(dual, joined, method)
        return Proof(BlockCertificate.of(labels, parts), bound, method)


class _Turn(Search):
    """The search of one block, which hands in what it has whenever it looks at the clock."""

    whole: Apart
    k: int

    def hand_in(self) -> None:
        block, (certificate, bound, method) = self.problem, self._proof
        value, bound = block.outer(self.value), block.outer_bound(bound)
        self.whole.keep(self.k, block, self.s, value, certificate, bound, method)

    def in_time(self, seconds: float = 0.0) -> bool:
        if time.perf_counter() > self.whole.reported + REPORT_EVERY:
            self.hand_in()
            self.whole.in_time()
        return super().in_time(seconds)


def begin(search: Search, start: np.ndarray) -> None:
    """Offer a start, and the local optimum that it leads to."""
    search.offer_code(start)
    if search.problem.alphabet is None and search.running():
        search.offer_code(ascent.polish(search.problem, start, search.deadline))
