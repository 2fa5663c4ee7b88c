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
from .._core.problem import EPS, Problem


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
        y, order, n = np.asarray(self.y), np.asarray(self.order), problem.n
        if problem.alphabet is None:
            raise ValueError("The certificate enumerates an alphabet, but the problem has none.")
        if order.shape != (n,) or order.dtype.kind not in "iu" or set(order) != set(range(n)):
            raise ValueError(f"The certificate's order must name each of the {n} entries once.")
        numbers = np.append(y, [self.cutoff, self.nodes])
        if y.shape != (n,) or numbers.dtype != float or not np.isfinite(numbers).all():
            raise ValueError(f"The certificate must hold {n} + 2 finite real numbers.")
        C = problem.C if problem.dense else problem.C.toarray()
        enumeration = Enumeration(C[None], y[None].astype(float), order[None], problem.arcs)
        best, visited = np.array([float(self.cutoff)]), 0
        for owner, codes in enumeration.walk(best):
            visited += len(owner)
            if visited > 2 * self.nodes + 1000:  # rounding may differ between machines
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
        # The errors in L, the roots and the sums are each a few (n + 2)·eps of ‖|L||s|‖² ≤ nΣy.
        self.ceiling = y.sum(1) * (1 + 32 * n * (n + 2) * EPS)
        if not (np.isfinite(self.L).all() and self.ceiling.max() < 1e150):
            raise ValueError("The certificate's multipliers are too large.")
        self.rounding = (2 * n + 32) * EPS * abs(C).sum((1, 2))  # of `values`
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
        count, block = len(self.L), max(1, 2**14 // len(self.roots))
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
