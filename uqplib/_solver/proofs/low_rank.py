"""Prove optimality for a matrix of low rank, by bisecting cones on a sphere of few dimensions."""

import math
import time
from dataclasses import replace

import numpy as np

from ..._certificates.cones import ConeCertificate, Cones, directions
from ..._core.arcs import unit
from ..._core.factor import FactoredMatrix
from ..._core.problem import times
from ..._core.solution import Status
from ..._search import Search
from ..relaxation.graph import factorisation_cost

MAX_RANK = 3  # each further rank takes some hundred times the cones
MAX_CONES = 2**20  # in one level
MAX_DEPTH = 200


def tighten(search: Search, max_rank: int = MAX_RANK) -> None:
    """Offer a cone certificate, and better codes, if C is nearly XXᴴ off its diagonal."""
    problem, C, n = search.problem, search.problem.C, search.problem.n
    factored = isinstance(C, FactoredMatrix) and C.sign > 0
    if problem.constrained or not (factored or problem.dense) or not search.running():
        return
    entries = C.X.size if factored else n * n
    seconds = entries * (2e-8 + (1e-9 * C.X.shape[1] if factored else 0))
    if 64 * entries > search.memory or not search.in_time(seconds):
        return
    if factored:
        U, sizes, _ = np.linalg.svd(C.X, full_matrices=False)
        X, energy = U * sizes, float((sizes**4).sum())
    else:
        X, energy = _leading(search), float(np.vdot(C, C).real)
    for d in range(1, min(max_rank, n // 3, X.shape[1]) + 1):
        explained = float((np.linalg.norm(X[:, :d], axis=0) ** 4).sum())
        if explained > 0.4 * energy and search.running():
            _attempt(search, X[:, :d] if factored else _fit(search, X[:, :d], energy))


def _leading(search: Search) -> np.ndarray:
    """Return rough eigenvectors of C, each times the root of its eigenvalue, the top one first."""
    C = search.problem.C
    W = search.rng.standard_normal((len(C), 8))
    for _ in range(4):
        Q = np.linalg.qr(W)[0]
        W = C @ Q
    values, vectors = np.linalg.eigh(Q.conj().T @ W)
    return (Q @ vectors * np.sqrt(values.clip(0)))[:, values > 1e-12 * abs(values).max()][:, ::-1]


def _fit(search: Search, X: np.ndarray, energy: float) -> np.ndarray:
    """Fit XXᴴ to C off the diagonal, by least squares for each row in turn given the others."""
    for _ in range(300):
        gram, CX = X.conj().T @ X, times(search.problem.C, X)
        others = gram.T - X[:, :, None] * X.conj()[:, None, :]
        misfit = energy - 2 * np.vdot(X, CX).real + np.vdot(gram, gram).real
        misfit -= (np.linalg.norm(X, axis=1) ** 4).sum()
        ridge = 1e-13 * gram.trace().real * np.eye(len(gram))
        step = np.linalg.solve(others + ridge, (CX + X @ ridge)[:, :, None])[:, :, 0] - X
        X = X + 0.6 * step  # a full step would overshoot, as every row moves at once
        enough = max(1e-13, 0.03 * math.sqrt(max(misfit / energy - 1e-12, 0)))
        if np.linalg.norm(step) <= enough * np.linalg.norm(X) or not search.in_time():
            break
    return X


def _attempt(search: Search, X: np.ndarray) -> None:
    """Search the sphere of X, if what X leaves unexplained is well below the present gap."""
    problem, n = search.problem, search.problem.n
    trace, noise = float(np.vdot(X, X).real), 0.0
    if problem.dense:
        noise = _noise(search, X)
        if n * noise > min(search.bound - search.value, 0.2 * n * trace):
            return
        if (
            n * noise < search.tolerance / n
            or 2 * factorisation_cost(problem.C)[1] > search.remaining
        ):
            noise = 0.0
        if not search.in_time(2e-8 * n * n):
            return
    root = math.sqrt(problem.scale)
    certificate = ConeCertificate(X * root, np.zeros(0, np.uint8), noise * problem.scale)
    offset = certificate.offset(problem)
    if offset + trace < min(search.bound - search.value, 0.2 * n * trace):
        _bisect(search, certificate, offset, offset + trace)


def _noise(search: Search, X: np.ndarray) -> float:
    """Return a little more than the norm of the residual, by the power method."""
    diagonal = (abs(X) ** 2).sum(1)
    v, norm = search.rng.standard_normal(len(X)), 0.0
    for _ in range(20):
        v = v / (np.linalg.norm(v) or 1)
        v = times(search.problem.C, v) - X @ (X.conj().T @ v) + diagonal * v
        norm = float(np.linalg.norm(v))
        if not search.in_time():
            break
    return 1.15 * norm


def _bisect(search: Search, certificate: ConeCertificate, offset: float, residual: float) -> None:
    """Halve the longest edge of each cone that might hold a better code, a level at a time."""
    X = certificate.factor(search.problem)
    cones, m = Cones.orthants(X), 2 * X.shape[1] - 1
    most = min(MAX_CONES, search.memory // (48 * m * m))
    levels: list[np.ndarray] = []
    reach = closed = 0.0  # the largest ‖Xᴴs‖ found, and the highest leaf
    best: tuple[float, list[np.ndarray]] = math.inf, []
    started = time.perf_counter()
    try:
        while count := len(cones.heights):
            U = cones.vertices
            lengths = np.sqrt(np.einsum("tij,tij->ti", U, U))
            peak = np.unravel_index((cones.heights / lengths).argmax(), lengths.shape)
            if cones.heights[peak] > reach * lengths[peak]:
                reach = _climb(search, X, directions(U[peak]))
            slack = max(search.tolerance / 2, residual / 10, 1e-11 * reach**2)
            ceilings = cones.ceilings()
            unsettled = ceilings**2 > reach**2 + slack
            if (top := max(closed, float(ceilings.max()))) < best[0]:
                best = top, [*levels, np.zeros(count, np.uint8)]
            closed = float(ceilings[~unsettled].max(initial=closed))

            pace, started = (time.perf_counter() - started) / count, time.perf_counter()
            following = 2 * int(unsettled.sum())
            if following > most and most < MAX_CONES:
                search.status = Status.MEMORY_LIMIT
            if following > most or cones.depth > MAX_DEPTH or not search.in_time(pace * following):
                break
            rays = U[unsettled] / lengths[unsettled, :, None]
            level = np.zeros(count, np.uint8)
            if following and m > 1:
                i, j = np.triu_indices(m, 1)
                level[unsettled] = (i * m + j)[(rays @ rays.swapaxes(1, 2))[:, i, j].argmin(1)]
            levels.append(level)
            cones = cones.split(level)
    finally:  # after Ctrl-C too, the last whole level is a proof
        if best[1]:
            tree = replace(certificate, splits=np.concatenate(best[1]))
            search.offer_bound(tree, "low rank", best[0] ** 2 + offset)


def _climb(search: Search, X: np.ndarray, c: np.ndarray) -> float:
    """Alternate between the best code for c and the best c for the code; return ‖Xᴴs‖."""
    reach = 0.0
    for _ in range(200):
        s = unit(X @ c)
        c = X.conj().T @ s
        before, reach = reach, float(np.linalg.norm(c))
        if reach <= before * (1 + 1e-15) or not search.in_time():
            break
    search.offer_code(s)
    return reach
