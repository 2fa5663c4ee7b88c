"""The cones and constructions behind Theorems 1-7 of Soltanalian and Stoica.

K(s) is the cone of Hermitian matrices for which the code s is a global maximiser. Two parts of it
are easy to recognise: C_s, where s is a top eigenvector, and C(V_s), where every entry off the
diagonal has the phase of the same entry of ssᴴ. Tolerances are relative to the entries of R off its
diagonal, so that heavy loading hides nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core import checks
from ._core.arcs import unit

__all__ = [
    "Decomposition",
    "align",
    "analytic_solution",
    "decompose",
    "diagonal_loading",
    "in_eigenvector_cone",
    "in_phase_cone",
    "is_hyper_point",
    "least_alpha0",
    "map_cone",
    "matrix_sequence",
    "matrix_with_optimizers",
    "positive_part",
]


def diagonal_loading(R: ArrayLike, floor: float = 0.0) -> np.ndarray:
    """Return R + λI for the least λ ≥ 0 that lifts every eigenvalue to `floor` or above.

    Every code gains nλ, so the optimisers stay the same.

    >>> diagonal_loading([[0, 2], [2, 0]]).round(6).tolist()
    [[2.0, 2.0], [2.0, 2.0]]
    """
    H = checks.hermitian(R)
    return H + max(0.0, checks.number(floor, "floor") - np.linalg.eigvalsh(H)[0]) * np.eye(len(H))


def align(R: ArrayLike, s: ArrayLike) -> np.ndarray:
    """Return R̄ = R ⊙ conj(ssᴴ): the same problem, with phases measured from those of s."""
    H, code = _pair(R, s)
    return H * np.outer(code.conj(), code)


def map_cone(R: ArrayLike, s1: ArrayLike, s2: ArrayLike) -> np.ndarray:
    """Carry R from K(s₁) to K(s₂): return R ⊙ s₀s₀ᴴ, with s₀ = conj(s₁) ⊙ s₂ (Theorem 1)."""
    aligned = align(R, s1)
    return align(aligned, checks.code(s2, len(aligned), "s2").conj())


def in_phase_cone(R: ArrayLike, s: ArrayLike, tol: float = 1e-8) -> bool:
    """Tell whether R is in C(V_s): R̄ is real and non-negative off its diagonal."""
    aligned = align(R, s)
    np.fill_diagonal(aligned, 0)
    return bool(np.abs(aligned - np.abs(aligned)).max() <= _allowance(aligned, tol))


def in_eigenvector_cone(R: ArrayLike, s: ArrayLike, tol: float = 1e-8) -> bool:
    """Tell whether R is in C_s: s is an eigenvector of its largest eigenvalue (Theorem 2)."""
    aligned = align(R, s)
    top = np.linalg.eigvalsh(aligned)[-1]
    return bool(np.abs(aligned.sum(axis=1) - top).max() <= _allowance(aligned, tol))


def analytic_solution(R: ArrayLike, tol: float = 1e-8) -> np.ndarray | None:
    """Return a global maximiser if R is one of the paper's two analytic cases, or else None.

    The cases are that R lies in C(V_s) for some s, and that its top eigenvector has entries of
    equal modulus. If the top eigenvalue is repeated, its eigenspace is not searched: a code in
    it can be confirmed with `in_eigenvector_cone`.

    >>> np.angle(analytic_solution([[0, 1j], [-1j, 0]]), deg=True).round().tolist()
    [0.0, -90.0]
    """
    H = checks.hermitian(R)
    # In C(V_s) each entry fixes a phase difference. Follow the strongest links from entry 0.
    s, pull = np.zeros(len(H), complex), np.zeros(len(H), complex)
    for _ in range(len(H)):
        k = np.argmax(np.where(s == 0, np.abs(pull), -1))
        s[k] = np.exp(1j * np.angle(pull[k])) if pull[k] else 1
        pull += H[:, k] * s[k]
    if in_phase_cone(H, s, tol):
        return s
    s = unit(np.linalg.eigh(H)[1][:, -1]).astype(complex)
    return s / s[0] if in_eigenvector_cone(H, s, tol) else None


def matrix_with_optimizers(codes: ArrayLike, rng: Any = 0) -> np.ndarray:
    """Return a positive definite R for which each row of `codes` is a global maximiser.

    R has the eigenvalue 1 on their span and random ones from 0.1 to 0.9 elsewhere, so the
    maximum is n (Theorem 2). If the codes span everything, R is the identity.
    """
    S = np.atleast_2d(checks.array(codes, "codes"))
    if S.ndim != 2 or not S.size:
        raise ValueError(f"codes has shape {S.shape}. Give a (k, n) array, a code in each row.")
    n, generator = S.shape[1], np.random.default_rng(rng)
    S = np.array([checks.code(s, n, f"codes[{k}]") for k, s in enumerate(S)])
    rank = np.linalg.matrix_rank(S)
    U = np.linalg.svd(S.T)[0]
    return (U * np.r_[np.ones(rank), generator.uniform(0.1, 0.9, n - rank)]) @ U.conj().T


def is_hyper_point(R: ArrayLike, s: ArrayLike, tol: float = 1e-8) -> bool:
    """Tell whether arg(Rs) = arg(s), that is, whether conj(s) ⊙ Rs is real and non-negative.

    These are the fixed points of the power iteration. Unlike the cones, they depend on the
    diagonal: enough loading makes any stationary point, even a minimum, a hyper point.
    """
    aligned = align(R, s)
    y = aligned.sum(axis=1)
    return bool(np.abs(y - np.abs(y)).max() <= _allowance(aligned, tol))


def positive_part(R: ArrayLike, s: ArrayLike) -> np.ndarray:
    """Return the paper's R₊ = max(Re R̄, 0): what each entry of R has along that of ssᴴ."""
    return np.maximum(align(R, s).real, 0)


def matrix_sequence(R: ArrayLike, s: ArrayLike, rho: float, steps: int = 2) -> np.ndarray:
    """Return R⁽⁰⁾ … R⁽ˢᵗᵉᵖˢ⁾ as a stack, where R⁽ᵗ⁺¹⁾ = R⁽ᵗ⁾ − (R₊⁽ᵗ⁾ − ρ) ⊙ ssᴴ.

    Theorems 4-7 need ρ to exceed 0 and every entry of −Re R̄. A smaller ρ is accepted, to let
    you see them fail.
    """
    H, code = _pair(R, s)
    rho, sequence = checks.number(rho, "rho"), [align(H, code)]
    for _ in range(checks.integer(steps, "steps", 0)):
        sequence.append(sequence[-1] - np.maximum(sequence[-1].real, 0) + rho)
    return np.array(sequence) * np.outer(code, code.conj())


def least_alpha0(R: ArrayLike, s: ArrayLike, tol: float = 1e-8) -> float:
    """Return the least α₀ ≥ 0 with R + α₀ssᴴ in C_s + C(V_s), for a stationary point s.

    It is max(0, −λmin(Z))/n, with Z = Diag(R̄1) − R̄. No code exceeds sᴴRs + α₀n².
    """
    aligned = _stationary(R, s, tol)
    Z = np.diag(aligned.sum(axis=1).real) - aligned
    return max(0.0, -float(np.linalg.eigvalsh(Z)[0])) / len(Z)


@dataclass(frozen=True, eq=False)
class Decomposition:
    """R + alpha0·ssᴴ = Q + P, with Q in C_s and P in C(V_s)."""

    Q: np.ndarray
    P: np.ndarray
    alpha0: float


def decompose(
    R: ArrayLike, s: ArrayLike, *, minimal: bool = False, tol: float = 1e-8
) -> Decomposition:
    """Split R + α₀ssᴴ between the two cones, at a stationary point s (Theorem 3).

    Parameters
    ----------
    R : (n, n) array_like
        Hermitian.
    s : (n,) array_like
        A code at which conj(s) ⊙ Rs is real, such as any hyper point.
    minimal : bool
        By default, follow the paper's proof: Q = R⁽²⁾ and α₀ = 2ρ, at the lower limit that
        Theorems 4 and 7 set for ρ. If true, use `least_alpha0`, with a diagonal P.
    tol : float
        How nearly stationary s must be.

    Examples
    --------
    >>> split = decompose([[1, -1], [-1, 1]], [1, 1], minimal=True)
    >>> round(split.alpha0, 6), in_eigenvector_cone(split.Q, [1, 1])
    (1.0, True)
    """
    aligned = _stationary(R, s, tol)
    n, code = len(aligned), _pair(R, s)[1]
    if minimal:
        alpha0, P = least_alpha0(R, s, tol), np.diag(aligned.sum(axis=1).real)
    else:
        # Seen from s, R⁽²⁾ is ρJ + j·Im R̄, and R₊⁽⁰⁾ + R₊⁽¹⁾ is Re R̄ + ρJ.
        mu = np.linalg.eigvalsh(1j * aligned.imag)[-1]
        rho = float(max(0.0, -aligned.real.min(), mu / n))
        alpha0, P = 2 * rho, aligned.real + rho
    Q, P = (part * np.outer(code, code.conj()) for part in (aligned + alpha0 - P, P))
    return Decomposition((Q + Q.conj().T) / 2, (P + P.conj().T) / 2, alpha0)


def _pair(R: ArrayLike, s: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    H = checks.hermitian(R)
    return H, unit(checks.code(s, len(H)))


def _allowance(R: np.ndarray, tol: float) -> float:
    """Return tol times the largest absolute row sum off the diagonal, plus rounding."""
    size = np.abs(R)
    rounding = 8 * len(R) * np.finfo(float).eps * size.max()
    np.fill_diagonal(size, 0)
    return float(checks.number(tol, "tol", 0) * size.sum(axis=1).max() + rounding)


def _stationary(R: ArrayLike, s: ArrayLike, tol: float) -> np.ndarray:
    aligned = align(R, s)
    slope = np.abs(aligned.sum(axis=1).imag).max()
    if slope > _allowance(aligned, tol):
        raise ValueError(
            f"s is not a stationary point of R: conj(s) * (R @ s) has an imaginary part of "
            f"{slope:.3g}. Use power_method(R, start=s).s, or a larger tol."
        )
    return aligned
