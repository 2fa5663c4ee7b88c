"""Checks on what callers pass in. Each error names the cause and the remedy."""

import math
import numbers
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

# Asymmetry accepted as rounding, relative to the largest entry off the diagonal. It leaves room
# for single precision and for the inverse of an ill-conditioned covariance.
ASYMMETRY = 1e-5


def integer(value: Any, name: str, least: int = 1) -> int:
    """Return a Python or NumPy integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def number(value: Any, name: str, least: float = -math.inf) -> float:
    """Return a finite real number that is at least `least`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or float(value) < least:
        limit = f" of at least {least:g}" if least > -math.inf else ""
        raise ValueError(f"{name} must be a finite real number{limit}, not {value!r}.")
    return float(value)


def flag(value: Any, name: str) -> bool:
    """Return a truth value. Text is refused, since "false" would count as true."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None


def array(value: Any, name: str) -> np.ndarray:
    """Return finite float64 or complex128 data. It may be the caller's own: do not write to it."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them, or drop their rows and columns.")
    try:
        A = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if A.dtype.kind not in "biufcO":
            raise TypeError(f"its entries have type {A.dtype}")
        A = A.astype(complex if A.dtype.kind in "cO" else float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a rectangular array of numbers ({error}). "
            "To read a file, use uqplib.load_matrix(path)."
        ) from None
    if not np.isfinite(A).all():
        where = tuple(np.argwhere(~np.isfinite(A))[0]) if A.ndim else ()
        _refuse_entry(name, where, A[where])
    return A


def code(s: Any, n: int, name: str = "s") -> np.ndarray:
    """Return a complex copy of n entries of modulus 1 (to single precision), as a vector."""
    s = array(s, name)
    if s.shape not in ((n,), (n, 1), (1, n)):
        raise ValueError(f"{name} has shape {s.shape}. Give one entry for each of the {n} rows.")
    s = s.astype(complex).ravel()
    k = np.argmax(abs(abs(s) - 1))
    if abs(abs(s[k]) - 1) > 1e-6:
        raise ValueError(
            f"{name} is not unimodular: |{name}[{k}]| = {abs(s[k]):.7g}. "
            "Use exp(1j * angle(s)) to keep its phases, or exp(1j * s) if it holds phases."
        )
    return s


def hermitian(R: Any, name: str = "R") -> np.ndarray:
    """Return a new dense array holding the Hermitian part of a matrix Hermitian to rounding."""
    R = array(R, name)
    _require_square(R, name)
    H = np.empty(R.shape, R.dtype)
    np.conjugate(R.T, out=H)
    H -= R
    if H.any():
        _require_hermitian(R, abs(H), name)
        H *= 0.5
    H += R
    return H


def sparse_hermitian(R: Any, name: str = "R") -> sparse.csr_array:
    """Do for a SciPy sparse matrix what `hermitian` does, and keep it sparse."""
    _require_square(R, name)
    R = sparse.coo_array(R, dtype=complex if R.dtype.kind == "c" else float)
    for k in np.flatnonzero(~np.isfinite(R.data))[:1]:
        _refuse_entry(name, (R.row[k], R.col[k]), R.data[k])
    R = R.tocsr()
    skew = R.conj().T - R
    _require_hermitian(R, abs(skew), name)
    return sparse.csr_array(R + 0.5 * skew)


def hermitian_stack(Rs: np.ndarray) -> None:
    """Raise the usual error for the first matrix that is not Hermitian."""
    size = max(1, 2**16 // max(1, Rs[0].size))
    for low in range(0, len(Rs), size):
        R = Rs[low : low + size]
        skew = abs(R - R.conj().swapaxes(1, 2)).max((1, 2), initial=0)
        neighbours = abs(R.diagonal(1, 1, 2)).max(1, initial=0)
        for k in np.flatnonzero(skew > ASYMMETRY * neighbours):
            hermitian(R[k], f"Rs[{low + k}]")


def _refuse_entry(name: str, where: tuple, value: complex) -> NoReturn:
    entry = f"{name}[{', '.join(map(str, where))}]" if where else name
    raise ValueError(f"{entry} is {value}. Every entry must be finite: replace NaN and infinity.")


def _require_square(R: Any, name: str) -> None:
    if 0 in R.shape:
        raise ValueError(f"{name} is empty (shape {R.shape}). Give a matrix of at least one row.")
    if len(R.shape) == 2 and R.shape[0] == R.shape[1]:
        return
    remedy = "Give an n×n Hermitian matrix."
    if len(R.shape) == 3:
        remedy = "For a stack of matrices, use solve_many."
    elif len(R.shape) == 2 and R.shape[1] == 2 * R.shape[0] and R.dtype.kind != "c":
        remedy = "If its columns are (re, im) pairs, read it with pairs=True (--pairs)."
    raise ValueError(f"{name} must be square, but has shape {R.shape}. {remedy}")


def _require_hermitian(R: Any, skew: Any, name: str) -> None:
    """Compare |R − Rᴴ| with the entries off the diagonal, so that loading hides nothing."""
    size, diagonal = abs(R), abs(R.diagonal())
    excused = np.minimum(skew.diagonal(), 1e-6 * diagonal)
    if sparse.issparse(R):
        size, skew = size - sparse.diags(diagonal), skew - sparse.diags(excused)
    else:
        size.flat[:: len(R) + 1] = 0
        skew.flat[:: len(R) + 1] -= excused
    if skew.max() <= ASYMMETRY * size.max() + 1e-14 * diagonal.max():
        return
    i, j = divmod(int(skew.argmax()), R.shape[0])
    cause = f"{name}[{i}, {j}] = {R[i, j]:.6g}, but {name}[{j}, {i}] = {R[j, i]:.6g}"
    remedy = f"If only its Hermitian part matters, pass ({name} + {name}.conj().T) / 2."
    if i == j:
        cause = f"the diagonal entry {name}[{i}, {i}] = {R[i, i]:.6g} is not real"
    elif not (sparse.triu(size).count_nonzero() and sparse.tril(size).count_nonzero()):
        cause = f"only one triangle is filled ({cause})"
        remedy = f"Fill the other: {name} + {name}.conj().T - np.diag({name}.diagonal())."
    raise ValueError(f"{name} is not Hermitian: {cause}. {remedy}")
