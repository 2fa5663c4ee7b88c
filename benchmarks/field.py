"""Twelve kinds of problem, shaped like users' own, with parameters drawn from a seed."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from uqplib import radar

Rng = np.random.Generator


def gaussian(rng: Rng, *shape: int) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def lags(n: int) -> np.ndarray:
    return np.subtract.outer(np.arange(n), np.arange(n))


def bands(n: int, rng: Rng) -> list[np.ndarray]:
    """Return two matrices B, each with sᴴBs the energy of s in a band 4 to 12% wide."""
    centres, widths = rng.uniform([0.1, -0.4], [0.4, -0.1]), rng.uniform(0.04, 0.12, 2)
    return [
        width * np.sinc(width * lags(n)) * np.exp(2j * np.pi * centre * lags(n))
        for centre, width in zip(centres, widths, strict=True)
    ]


def spectral_notches(n: int, rng: Rng) -> np.ndarray:
    return np.sum(bands(n, rng), axis=0)


def band_jammers(n: int, rng: Rng) -> np.ndarray:
    powers = 10 ** rng.uniform(2.5, 4.5, 2)
    return np.linalg.inv(np.eye(n) + np.tensordot(powers, bands(n, rng), 1))


def narrow_clutter(n: int, rng: Rng) -> np.ndarray:
    power, spread = 10 ** rng.uniform(3, 5), rng.uniform(0.02, 0.04)
    weather = power * np.exp(-2 * (np.pi * spread * lags(n)) ** 2) + np.eye(n)
    return radar.snr_matrix(weather, (rng.uniform(0.01, 0.05), rng.uniform(0.25, 0.35)))


def point_clutter(n: int, rng: Rng) -> np.ndarray:
    return radar.snr_matrix(radar.clutter_model(3, n), rng.uniform(0.05, 0.45))


def doppler_accuracy(n: int, rng: Rng) -> np.ndarray:
    return radar.crlb_matrix(radar.clutter_model(2, n), rng.uniform(0.05, 0.45))


def sample_covariance(n: int, rng: Rng) -> np.ndarray:
    count = int(n * rng.uniform(2, 4))
    cells = linalg.cholesky(radar.clutter_model(2, n), lower=True) @ gaussian(rng, n, count)
    return radar.snr_matrix(cells @ cells.conj().T / count, rng.uniform(0.05, 0.45))


def reflecting_surface(n: int, rng: Rng) -> np.ndarray:
    cascade = gaussian(rng, n, int(rng.integers(3, 7))) * gaussian(rng, n, 1)
    return cascade @ cascade.conj().T


def null_steering(n: int, rng: Rng) -> np.ndarray:
    angles = np.radians(np.array([0, 20, -35, 50]) + rng.uniform(-7, 7, 4))
    waves = np.exp(1j * np.pi * np.outer(np.arange(n), np.sin(angles)))
    return (waves * np.r_[1, -(10 ** rng.uniform(2.5, 3.5, 3))]) @ waves.conj().T


def phase_linking(n: int, rng: Rng) -> np.ndarray:
    floor, memory = rng.uniform(0.05, 0.2), rng.uniform(5, 12)
    decay = floor + (1 - floor) * np.exp(-abs(lags(n)) / memory)
    looks = linalg.cholesky(decay, lower=True) @ gaussian(rng, n, 4 * n)
    looks *= np.exp(2j * np.pi * rng.random((n, 1))) / np.linalg.norm(looks, axis=1)[:, None]
    coherence = looks @ looks.conj().T
    return np.linalg.inv(abs(coherence)) * coherence


def phase_retrieval(n: int, rng: Rng) -> np.ndarray:
    masks = gaussian(rng, n, int(n / rng.uniform(4.5, 6)))
    moduli = abs(masks @ gaussian(rng, masks.shape[1]))
    return (np.eye(n) - masks @ np.linalg.pinv(masks)) * np.outer(moduli, moduli)


def least_squares(n: int, rng: Rng) -> np.ndarray:
    H, truth = gaussian(rng, n, n - 1), np.exp(2j * np.pi * rng.random(n - 1))
    fit = np.c_[rng.uniform(0.15, 0.5) * gaussian(rng, n) - H @ truth, H]
    return fit.conj().T @ fit


def random(n: int, rng: Rng) -> np.ndarray:
    X = gaussian(rng, n, n)
    return X @ X.conj().T


KINDS: dict[str, tuple[Callable[[int, Rng], np.ndarray], bool]] = {
    "spectral notches": (spectral_notches, True),
    "band jammers": (band_jammers, False),
    "narrow clutter": (narrow_clutter, False),
    "point clutter": (point_clutter, False),
    "Doppler accuracy": (doppler_accuracy, False),
    "sample covariance": (sample_covariance, False),
    "reflecting surface": (reflecting_surface, False),
    "null steering": (null_steering, False),
    "phase linking": (phase_linking, True),
    "phase retrieval": (phase_retrieval, True),
    "least squares": (least_squares, True),
    "random": (random, False),
}


def problem(kind: str, n: int, seed: int) -> tuple[np.ndarray, bool]:
    """Return an n×n matrix of this kind, and whether it is to be minimised."""
    make, minimize = KINDS[kind]
    R = make(n, np.random.default_rng([seed, n]))
    return (R + R.conj().T) / 2, minimize


def pose_graph(text: str) -> np.ndarray:
    """Return the R to minimise for the headings of a planar .g2o graph, positions eliminated."""
    edges = np.array([x.split()[1:] for x in text.splitlines() if x.startswith("EDGE_SE2")], float)
    i, j = edges[:, :2].astype(int).T
    dx, dy, turn, xx, xy, _, yy, _, kappa = edges[:, 2:].T

    def rows(values: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        shape = len(edges), 1 + max(i.max(), j.max())
        return sparse.csr_array((values + 0j, (np.arange(len(edges)), columns)), shape)

    w, u = np.sqrt(2 * kappa), np.sqrt(2 * (xx * yy - xy**2) / (xx + yy))
    turns, moves = rows(w, j) - rows(w * np.exp(1j * turn), i), rows(u * (dx + 1j * dy), i)
    places = (rows(u, j) - rows(u, i))[:, 1:]
    K = places.T @ moves
    R = (turns.conj().T @ turns + moves.conj().T @ moves).toarray()
    return R - K.conj().T @ splu((places.T @ places).tocsc()).solve(K.toarray())
