"""Good codes under constraints: round the relaxation, then search one entry at a time."""

import copy
import math

import numpy as np
from scipy import sparse

from ..._core.arcs import Arcs
from ..._core.factor import FactoredMatrix
from ..._core.problem import Problem, times
from ..._search import Search
from . import ascent
from .annealing import Annealer

TABU_SIZE = 400  # above this, annealing finds better codes in the same time
VISITS = 2e8  # the most entries that annealing visits without `prove`
MOST_SWEEPS, RUN_SWEEPS = 50, 4  # each times n: in all without `prove`, and in one run
MOST_RUNS = 8


def improve(search: Search, V: np.ndarray) -> None:
    """Offer codes found from the relaxation's factor V, with a fixed effort."""
    problem = search.problem
    S = ascent.rounded(V, _replicas(problem.n), search.rng)
    if problem.alphabet is None:
        search.offer_code(ascent.polish(problem, S, search.deadline))
        return
    if problem.alphabet > 2 and search.in_time():
        S = _continuous(search, S)
    S = _follow(search, np.column_stack([problem.project(S), search.s]))
    if search.running():
        _search(search, S, 1)


def persist(search: Search) -> None:
    """Search on, in ever longer runs, until the time limit if there is one."""
    problem, effort = search.problem, 1.0
    while math.isfinite(search.deadline) and search.running():
        noise = search.rng.standard_normal((problem.n, 2 * _replicas(problem.n)))
        S = problem.project(noise.view(complex))
        S[:, 0] = search.s
        _search(search, S, effort)
        effort = min(1.5 * effort, 1e3)


def _replicas(n: int) -> int:
    return max(4, min(32, 2**16 // n))


def _search(search: Search, S: np.ndarray, effort: float) -> None:
    problem, n = search.problem, search.problem.n
    coarse = problem.free_phase and (problem.alphabet or 0) <= 16
    if n > TABU_SIZE and coarse and not isinstance(problem.C, FactoredMatrix):
        annealer = Annealer(search)
        if annealer.kernel or not annealer.dense:
            sweeps = effort * min(VISITS / annealer.cost, MOST_SWEEPS * n)
            sweeps /= 1 if annealer.kernel else 10
            runs = min(1 + int(sweeps / (RUN_SWEEPS * n)), MOST_RUNS)
            for run in range(runs):
                if search.running():
                    share = 0.9 * search.remaining / (runs - run)
                    s = annealer.run(S[:, run % S.shape[1]], int(sweeps / runs) + 1, share)
                    search.offer_code(s)
                    if search.in_time():
                        search.offer_code(annealer.merge(search.s, s))
            return
    steps = min(24 * n, 2e7 / S.size) if problem.alphabet == 2 else min(8 * n, 5e6 / S.size)
    search.offer_code(tabu(search, S, int(effort * steps)))


def _continuous(search: Search, S: np.ndarray) -> np.ndarray:
    """Replace half the columns of S by turns of the best code that ignores the alphabet."""
    problem, arcs = copy.copy(search.problem), search.problem.arcs
    problem.alphabet, problem.constrained = None, not problem.free_phase
    problem.arcs = Arcs(arcs.low * arcs.step, (arcs.high + arcs.whole) * arcs.step)
    with search.share_of_time(0.5):
        best = ascent.polish(problem, S, search.deadline)
    half = S.shape[1] // 2
    S[:, :half] = np.outer(
        best, np.exp(1j * arcs.step * problem.free_phase * np.arange(half) / half)
    )
    return S


def _follow(search: Search, S: np.ndarray) -> np.ndarray:
    """Move all entries of each column to their best values at once, for as long as that gains."""
    problem, G = search.problem, times(search.problem.C, S)
    values = (S.conj() * G).real.sum(0)
    for _ in range(20):
        if not search.in_time():
            break
        new = problem.project(G)
        pull = times(problem.C, new)
        reached = (new.conj() * pull).real.sum(0)
        better = reached > values + 1e-9
        if not better.any():
            break
        S[:, better], G[:, better] = new[:, better], pull[:, better]
        values[better] = reached[better]
    search.offer_code(S[:, ascent.leader(values)])
    return S


def tabu(search: Search, S: np.ndarray, steps: int) -> np.ndarray:
    """Return the best code met by tabu searches from the columns of S, run side by side.

    Each step makes the best change of one entry, even for the worse, and then holds that entry for
    a while so that the search cannot fall straight back.
    """
    problem, rng = search.problem, search.rng
    C, n, real = problem.C, problem.n, problem.alphabet == 2
    S = S.real.copy() if real else S
    S, G = S.T.copy(), times(C, S).T.copy()
    values = (S.conj() * G).real.sum(1)
    best, record = S[values.argmax()].copy(), values.max()
    each, held = np.arange(len(S)), np.zeros(S.shape, int)
    for step in range(steps):
        if not search.in_time():
            break
        moves = _moves(problem, S, G)
        gains = 2 * ((moves - S).conj() * G).real
        barred = (held > step) & (gains <= (record + 1e-9 - values)[:, None]) | (moves == S)
        k = np.where(barred, -np.inf, gains).argmax(1)
        change = moves[each, k] - S[each, k]
        S[each, k] = moves[each, k]
        G += change[:, None] * _columns(C, k)
        values += gains[each, k]
        held[each, k] = step + 2 + rng.integers(n // 20, 3 + n // 4, len(S))
        if values.max() > record + 1e-9:
            best, record = S[values.argmax()].copy(), values.max()
    return best


def _moves(problem: Problem, S: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Return for each entry its allowed neighbour, on the side that G pulls it to if it may.

    An entry with no allowed neighbour stays as it is.
    """
    arcs = problem.arcs
    if problem.alphabet == 2:
        return -S if problem.free_phase else np.where(arcs.whole, -S, S)
    turn = np.exp(1j * arcs.step)
    turns = np.where((G * S.conj()).imag > 0, turn, turn.conjugate())
    if problem.free_phase:
        return S * turns
    centred = S * np.exp(-0.5j * arcs.step * (arcs.low + arcs.high))
    edge = np.where(arcs.whole, -2, np.cos(arcs.step * (arcs.high - arcs.low + 1) / 2))
    turns = np.where((centred * turns).real > edge, turns, turns.conj())
    return np.where(arcs.high > arcs.low, S * turns, S)


def _columns(C: np.ndarray | sparse.csr_array | FactoredMatrix, k: np.ndarray) -> np.ndarray:
    """Return columns k of C, as rows."""
    if isinstance(C, FactoredMatrix):
        columns = C.sign * (C.X[k].conj() @ C.X.T)
        columns[np.arange(len(k)), k] = 0
        return columns
    return (C[k] if isinstance(C, np.ndarray) else C[k].toarray()).conj()
