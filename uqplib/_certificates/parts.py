"""Reading the parts of a certificate, which may hold anything. Every refusal is a ValueError."""

from typing import Any

import numpy as np

from .._core import runtime
from .._core.problem import Problem

LARGEST = 1e50  # in the units of C: far beyond any use, and products of a few cannot overflow
ALWAYS_FREE = 2**26  # bytes that are not worth asking the system about
COPIES = 3  # of its largest array, that a check holds at once

Shape = tuple[int | None, ...]  # None stands for any length


def numbers(
    part: Any, name: str, shape: Shape, unit: float = 1.0, kinds: str = "f", clip: bool = False
) -> np.ndarray:
    """Return a part in double precision, divided by `unit`.

    Add "c" to `kinds` to allow complex numbers. With `clip`, huge ones are cut down, not refused.
    """
    what = "finite numbers" if "c" in kinds else "finite real numbers, in floating point"
    A = _array(part, name, shape, kinds, what)
    A = A.astype(complex if A.dtype.kind == "c" else float, order="C")
    reals = A.reshape(-1).view(float)
    largest = float(abs(reals).max(initial=0))
    if not largest / unit < LARGEST:
        if not (clip and largest < np.inf):
            raise ValueError(f"The certificate's {name} must be finite, and not too large for R.")
        reals.clip(-LARGEST * unit, LARGEST * unit, out=reals)
    reals /= unit
    return A


def indices(part: Any, name: str, shape: Shape, end: Any, start: int = 0) -> np.ndarray:
    """Return a part that holds integers from `start` up to, but not including, `end`."""
    index = _array(part, name, shape, "iu", "integers")
    if not ((index >= start) & (index < end)).all():
        raise ValueError(f"The certificate's {name} must name only things that exist.")
    return index


def permutation(part: Any, name: str, n: int) -> np.ndarray:
    order = indices(part, name, (n,), n).astype(int)
    if not np.bincount(order, minlength=n).all():
        raise ValueError(f"The certificate's {name} must name each of the {n} entries once.")
    return order


def fits(entries: float) -> bool:
    """Tell whether there is memory for a check whose largest array has this many entries."""
    needed = COPIES * np.dtype(complex).itemsize * entries
    return needed <= ALWAYS_FREE or needed <= 2 * runtime.memory_budget()  # half of what is free


def require_memory(entries: float) -> None:
    if not fits(entries):
        raise ValueError(
            f"Checking the certificate takes arrays of {entries:.3g} numbers. Free more memory."
        )


def dense(problem: Problem) -> np.ndarray:
    """Return C as an array."""
    if problem.dense:
        return problem.C
    require_memory(problem.n**2)
    return problem.C.toarray()


def _array(part: Any, name: str, shape: Shape, kinds: str, what: str) -> np.ndarray:
    try:
        A = np.asarray(part)
    except (TypeError, ValueError):
        A = np.asarray(None)
    shaped = A.shape == shape or (
        A.ndim == len(shape) and all(shape[k] in (None, A.shape[k]) for k in range(A.ndim))
    )
    if not shaped or A.dtype.kind not in kinds:
        wanted = str(shape).replace("None", "any")
        raise ValueError(f"The certificate's {name} must be {what} in an array of shape {wanted}.")
    return A
