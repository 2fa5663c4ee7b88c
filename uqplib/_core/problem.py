"""The normal form that every method and certificate works on."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from . import checks
from .arcs import Arcs, limits, unit
from .factor import EPS, Factor, FactoredMatrix, gram, gram_error

SMALL = 200  # up to this size, sparse and factored matrices are faster as dense ones
LARGEST_TOTAL = 1e307  # of Σ|Rₖₗ|, so that the difference of two values cannot overflow
OFF_ARC = 2e-6  # how far a code given in single precision may lie from an allowed one
CHIRPS = np.array([0.5, 0.75, 1.0])  # the fingerprint's rates; saved solutions depend on them
SINGLE_ROUNDINGS = 8  # beside a sum's n: in scaling R, in a code's entries and in their products
SUMS = 8  # the verdict's room for the sums around a factorisation, each worth one `sum_error`


class Problem:
    """Maximise sᴴCs, where the caller's objective is sᴴRs = trace + sign · scale · sᴴCs.

    C is R without its diagonal, which adds the same to every code, negated when minimising, and
    divided by its largest entry (for a large factor, by a bound on that). So no method sees R's
    scale. Values and bounds are in the units of C until a `Solution` is made.

    Attributes
    ----------
    C : ndarray, csr_array or FactoredMatrix
        Real if R is, or if the alphabet is ±1, where the imaginary part adds nothing.
    row_sums : (n,) ndarray
        Σₗ |Cₖₗ|, or an upper bound on it for a factor.
    mass, least_mass : float
        Σ|Cₖₗ| lies between them. They differ only for a factor.
    error : float
        In the units of R, what `outer_bound` adds for the rounding in C and in a sum over R.
    rounding : float
        In the units of R, the most that the verdict forgives beyond `tol`.
    arcs : Arcs
        The allowed values of each entry.
    """

    C: Any
    n: int

    def __init__(
        self,
        R: Any,
        *,
        minimize: bool = False,
        alphabet: int | None = None,
        phase_bounds: Any = None,
        tol: float = 1e-6,
    ) -> None:
        self.minimize, self.sign = checks.flag(minimize, "minimize"), -1.0 if minimize else 1.0
        self.tol = checks.number(tol, "tol", 0)
        binary = alphabet is not None and checks.integer(alphabet, "alphabet", 2) == 2
        split = _factored if isinstance(R, Factor) else _sparse if sparse.issparse(R) else _dense
        with np.errstate(over="ignore", invalid="ignore"):
            self.adopt(*split(R, self.sign, binary))
        if self.n <= SMALL and not self.dense:
            self.C = self.C.toarray()
        self._R = R
        self._constrain(alphabet, phase_bounds)

    def _constrain(self, alphabet: int | None, phase_bounds: Any) -> None:
        self.arcs = Arcs.of(self.n, alphabet, phase_bounds)
        self.alphabet = self.arcs.alphabet
        self.phase_bounds = None if phase_bounds is None else limits(phase_bounds, self.n)
        self.free_phase = phase_bounds is None or bool(self.arcs.whole.all())
        self.constrained = alphabet is not None or not self.free_phase

    def adopt(
        self, C: Any, diagonal: np.ndarray, scale: float, row_sums: np.ndarray, error: float = 0.0
    ) -> None:
        """Take on a matrix in normal form. Making it may have moved any sᴴRs by up to `error`."""
        self.C, self.diagonal, self.scale, self.row_sums = C, diagonal, float(scale), row_sums
        self.n, self.mass = len(diagonal), float(row_sums.sum())
        loading = float(abs(diagonal).sum())
        self.total = self.scale * self.mass + loading
        if not self.total < LARGEST_TOTAL:
            raise ValueError("The entries of R are too large to add up. Divide R by a constant.")
        self.trace = math.fsum(diagonal.tolist())
        factored = isinstance(C, FactoredMatrix)
        self.least_mass = C.least_mass() if factored else self.mass
        self._made = error
        self._blur = error / self.scale if factored else 0.0  # its diagonal's error reaches sᴴCs
        least_total = self.scale * self.least_mass + loading
        self.error = error + sum_error(self.n) * least_total
        self.rounding = forgiven(self.n) * least_total
        self._spare = self.rounding - self.error - SINGLE_ROUNDINGS * EPS * least_total  # `outer`'s

    @property
    def dense(self) -> bool:
        return isinstance(self.C, np.ndarray)

    def formed(self) -> "Problem":
        """Return the same problem in the same units, with its C formed as an array."""
        C, other = self.C.toarray(), copy.copy(self)
        other.adopt(C, self.diagonal, self.scale, abs(C).sum(1), self._made)
        return other

    def with_alphabet(self, alphabet: int | None) -> "Problem":
        """Return the problem that the caller would have made with this alphabet."""
        if 2 in (alphabet, self.alphabet):  # C differs
            R, bounds = self._R, self.phase_bounds
            return Problem(
                R, minimize=self.minimize, alphabet=alphabet, phase_bounds=bounds, tol=self.tol
            )
        other = copy.copy(self)
        other._constrain(alphabet, self.phase_bounds)
        return other

    def project(self, z: np.ndarray) -> np.ndarray:
        """Return the allowed code nearest to z, or to each of its columns."""
        return self.arcs.nearest(z) if self.constrained else unit(z.astype(complex, copy=False))

    def feasible(self, s: Any) -> np.ndarray:
        """Check that the caller's code is allowed, to single precision, and return it."""
        s = checks.code(s, self.n)
        for k in np.flatnonzero(abs(self.project(s) - s) > OFF_ARC)[:1]:
            raise ValueError(
                f"s[{k}] has phase {np.angle(s[k]):.6g} rad, which the alphabet or phase_bounds "
                "do not allow. Give an allowed code, or drop the constraint."
            )
        return s

    def value(self, s: np.ndarray) -> float:
        """Return sᴴCs."""
        return float(np.vdot(s, times(self.C, s)).real)

    def tolerance(self, value: float) -> float:
        """Return the largest gap at which a code of this value is called optimal.

        It is always positive, so that methods can aim at it even where rounding allows no verdict.
        """
        return max(self._room(value), EPS**2)

    def closes(self, value: float, bound: float) -> bool:
        """Give the verdict: whether this bound on sᴴCs makes a code of this value optimal."""
        return bool(bound - value <= self._room(value))

    def _room(self, value: float) -> float:
        """The gap must be small both in C, which loading cannot reach, and as it is reported."""
        inner = tolerance(
            value, self.sign * self.trace / self.scale, self.tol, self.n, self.least_mass
        )
        reported = (self.tol * abs(self.outer(value)) + self._spare) / self.scale
        return float(min(inner - self._blur, reported))

    def outer(self, value: float) -> float:
        """Convert a value of sᴴCs to one of sᴴRs."""
        return self.trace + self.sign * self.scale * value

    def outer_bound(self, bound: float) -> float:
        """Convert a bound likewise, allowing for the rounding in C and in any sum over R."""
        return self.outer(bound) + self.sign * self.error

    @cached_property
    def fingerprint(self) -> np.ndarray:
        """Four numbers that change with any entry of R but, unlike a hash, survive rounding."""
        return fingerprint(self.C, self.diagonal, self.sign * self.scale)


def sum_error(n: Any) -> Any:
    """Bound the rounding in evaluating sᴴRs, as a share of Σ|Rₖₗ|."""
    return (n + SINGLE_ROUNDINGS) * EPS


def forgiven(n: int) -> float:
    """Return the share of Σ|Rₖₗ| that the verdict forgives.

    A Cholesky factorisation proves a bound to within about √n times `sum_error`.
    """
    return (SUMS + math.sqrt(n)) * sum_error(n)


def tolerance(value: Any, trace: Any, tol: float, n: int, mass: Any) -> Any:
    """Return tol · min(|sᴴRs|, |sᴴRs − tr R|) plus the allowance for rounding, in units of C."""
    return tol * np.minimum(abs(value), abs(value + trace)) + forgiven(n) * mass


def fingerprint(C: Any, diagonal: np.ndarray, scale: Any) -> np.ndarray:
    """Evaluate C, or each of a stack, at three fixed chirps; then weigh the diagonal."""
    k = np.arange(1.0, diagonal.shape[-1] + 1)
    chirps = np.exp(1j * (k * k)[:, None] * CHIRPS)
    values = (chirps.conj() * times(C, chirps)).real.sum(-2) * np.asarray(scale)[..., None]
    return np.concatenate([values, diagonal @ chirps.real[:, :1]], axis=-1)


def times(C: Any, V: np.ndarray) -> np.ndarray:
    """Return C @ V, without the complex copy of a real C that NumPy would make."""
    if C.dtype.kind == "c" or V.dtype.kind != "c":
        return C @ V
    if V.ndim == 1:
        return times(C, V[:, None])[:, 0]
    return np.ascontiguousarray(C @ np.ascontiguousarray(V).view(V.real.dtype)).view(V.dtype)


def _dense(R: Any, sign: float, binary: bool) -> tuple[Any, np.ndarray, float, np.ndarray]:
    C = checks.hermitian(R)
    diagonal = C.diagonal().real.copy()
    if C.dtype.kind == "c" and (binary or not C.imag.any()):
        C = C.real.copy()
    C.flat[:: len(C) + 1] = 0
    size = abs(C)
    scale = float(size.max()) or 1.0
    C.view(float)[:] /= sign * scale
    return C, diagonal, scale, size.sum(1) / scale


def _sparse(R: Any, sign: float, binary: bool) -> tuple[Any, np.ndarray, float, np.ndarray]:
    R = checks.sparse_hermitian(R)
    C = sparse.csr_array(R - sparse.diags(R.diagonal()))
    if binary or not C.data.imag.any():
        C = C.real.copy()
    C.eliminate_zeros()
    scale = float(abs(C.data).max(initial=0)) or 1.0
    C.data.view(float)[:] /= sign * scale
    return C, R.diagonal().real, scale, abs(C) @ np.ones(C.shape[0])


def _factored(
    R: Factor, sign: float, binary: bool
) -> tuple[Any, np.ndarray, float, np.ndarray, float]:
    X = np.hstack([R.X.real, R.X.imag]) if binary and R.X.dtype.kind == "c" else R.X
    if len(X) <= max(SMALL, X.shape[1]):
        return *_dense(gram(X), sign, binary), gram_error(X)
    diagonal = (abs(X) ** 2).sum(1)
    scale = float(diagonal.max()) or 1.0
    norms = np.sqrt(diagonal / scale)
    C = FactoredMatrix(X / math.sqrt(scale), diagonal / scale, sign)
    return C, diagonal, scale, norms * norms.sum(), gram_error(X)
