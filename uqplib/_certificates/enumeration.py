"""A proof for alphabets: list every code that could beat a given value.

If Z = Diag(y) − C = LᴴL with L lower triangular, then sᴴCs = Σy − Σₖ|(Ls)ₖ|², and term k involves
only s₀ … sₖ. Once the first few terms add up to more than Σy − cutoff, no way of completing those
entries reaches the cutoff. This is the sphere decoder's rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.arcs import Arcs
from .._core.problem import Problem, sum_error
from . import parts

MOST_NODES = 2**32  # more than any search visits, and so a limit to the time that a check takes
SPARE_NODES = 1000  # rounding differs between machines, so a check may visit a few more
BLOCK = 2**14  # partial codes to extend at once: their terms stay in the processor's cache
PRUNING_SUMS = 32  # L, the roots and the terms each err by a few `sum_error` of ‖|L||s|‖² ≤ nΣy


@dataclass(frozen=True, eq=False)
class EnumerationCertificate:
    """Taking the entries in this `order`, at most `nodes` partial codes can reach `cutoff`.

    The check lists them again and evaluates the complete ones. `y` and `cutoff` are in the units
    of the normalised matrix: R with a zero diagonal, divided by its largest entry.
    """

    kind: ClassVar[str] = "enumeration"
    y: np.ndarray
    order: np.ndarray
    cutoff: float
    nodes: int

    def bound(self, problem: Problem) -> float:
        n = problem.n
        if problem.alphabet is None:
            raise ValueError("The certificate enumerates an alphabet, but the problem has none.")
        y, order = parts.numbers(self.y, "y", (n,)), parts.permutation(self.order, "order", n)
        best = parts.numbers(self.cutoff, "cutoff", (), kinds="fi").reshape(1)
        nodes, visited = parts.numbers(self.nodes, "nodes", (), kinds="fiu"), 0
        if nodes > MOST_NODES:
            raise ValueError(f"The certificate's nodes must be at most {MOST_NODES}.")
        parts.require_memory(n * problem.alphabet)
        enumeration = Enumeration(parts.dense(problem)[None], y[None], order[None], problem.arcs)
        for owner, codes in enumeration.walk(best):
            visited += len(owner)
            if visited > 2 * nodes + SPARE_NODES:
                raise ValueError("The certificate leaves more codes to try than it says.")
            if codes.shape[1] == n:
                best[0] = max(best[0], enumeration.values(owner, codes).max())
        return float(best[0] + enumeration.rounding[0])


class Enumeration:
    """The pruned enumeration of a stack of problems, with the entries of each in its own order."""

    def __init__(self, C: np.ndarray, y: np.ndarray, order: np.ndarray, arcs: Arcs) -> None:
        n, m, each = y.shape[1], arcs.alphabet or 0, np.arange(len(y))[:, None]
        self.C, y = C[each[..., None], order[:, :, None], order[:, None]], y[each, order]
        try:
            L = np.linalg.cholesky((y[:, None] * np.eye(n) - self.C)[:, ::-1, ::-1])
        except np.linalg.LinAlgError:
            raise ValueError("The certificate's Diag(y) − C is not positive definite.") from None
        self.L = L[:, ::-1, ::-1].conj().transpose(0, 2, 1).copy()
        self.ceiling = y.sum(1) * (1 + PRUNING_SUMS * n * sum_error(n))
        if not np.isfinite(self.L).all():
            raise ValueError("The certificate's Diag(y) − C is not positive definite.")
        self.rounding = 2 * sum_error(n) * abs(C).sum((1, 2))  # of `values`, and of the roots in it
        roots = arcs.point(np.arange(m))
        self.roots = roots.real if m == 2 and C.dtype.kind == "f" else roots
        low, high = arcs.low[order, None], arcs.high[order, None]
        self.allowed = (np.arange(m) - low) % m <= high - low
        if arcs.whole.all():  # turning a code leaves its value alone, so let it start with 1
            self.allowed[:, 0, 1:] = False

    def terms(self, owner: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return |(Ls)ₖ|² for each partial code and each next entry; infinity if not allowed."""
        k = codes.shape[1]
        row = self.L[:, k, : k + 1]
        if len(row) == 1:
            known, pivot, allowed = codes @ row[0, :k], row[0, k], self.allowed[0, k]
        else:
            known = np.einsum("ij,ij->i", codes, row[owner, :k])
            pivot, allowed = row[owner, k, None], self.allowed[owner, k]
        terms = abs(known[:, None] + pivot * self.roots) ** 2
        return terms if allowed.all() else np.where(allowed, terms, np.inf)

    def walk(self, cutoff: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, in blocks, every partial code that may reach `cutoff`, and whose problem it is.

        The caller may raise `cutoff` in place as it goes.
        """
        count, block = len(self.L), max(1, BLOCK // len(self.roots))
        stack = [(np.arange(count), np.empty((count, 0), self.roots.dtype), np.zeros(count))]
        while stack:
            owner, codes, spent = stack.pop()
            if len(owner) > block:
                stack.append((owner[block:], codes[block:], spent[block:]))
                owner, codes, spent = owner[:block], codes[:block], spent[:block]
            total = spent[:, None] + self.terms(owner, codes)
            inside = np.flatnonzero(total <= (self.ceiling[owner] - cutoff[owner])[:, None])
            if len(inside):
                i, j = np.divmod(inside, len(self.roots))
                owner, codes = owner[i], np.column_stack([codes.take(i, 0), self.roots[j]])
                yield owner, codes
                if codes.shape[1] < self.L.shape[1]:
                    stack.append((owner, codes, total.take(inside)))

    def values(self, owner: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return sᴴCs for complete codes."""
        if len(self.C) == 1:
            return ((codes.conj() @ self.C[0]) * codes).real.sum(1)
        return ((codes.conj()[:, None] @ self.C[owner])[:, 0] * codes).real.sum(1)
