"""Exact arithmetic on floating-point data, and problems whose optimum it gives."""

from fractions import Fraction

import numpy as np

EPS = 2.0**-52


def total(A):
    """The exact sum of the real parts of A."""
    return sum(map(Fraction, np.real(A)[np.real(A) != 0].ravel().tolist()), Fraction(0))


def singular(n, seed, dtype=float):
    """A matrix of both signs that is semidefinite, and vanishes on the ones, but for rounding."""
    B = np.random.default_rng(seed).standard_normal((n, 2 * n)).view(dtype)
    B = B - B.mean(0)
    Z = B @ B.conj().T
    return (Z + Z.conj().T) / 2


def positive(n, seed):
    """A matrix whose best code is the ones."""
    A = np.random.default_rng(seed).random((n, n))
    return A + A.T


def promised(R, sol):
    """The largest gap at which the manual lets a code be called optimal."""
    n = R.shape[0]
    return sol.tol * abs(sol.value) + (8 + n**0.5) * (n + 8) * EPS * abs(R).sum()
