"""The low-rank search, against a closed form and a grid on the sphere."""

import tracemalloc

import numpy as np
import pytest

import uqplib as uqp
from uqplib._certificates.cones import Cones
from uqplib._core.problem import Problem
from uqplib._search import Search
from uqplib._solver.proofs import low_rank


def factor(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, 2 * d)).view(complex)


def gram(X):
    return X @ X.conj().T


def tightened(R, memory=2**30, time_limit=None, **question):
    """Run the search alone, from the code of all ones, and verify what it returns."""
    search = Search(Problem(R, **question), time_limit=time_limit)
    search.memory = memory
    with search.session():
        low_rank.tighten(search)
    sol = search.solution()
    assert uqp.verify(R, sol) == pytest.approx(sol.bound, rel=1e-11)
    return sol


def test_rank_one_has_its_closed_form():
    x = factor(30, 1)
    sol = tightened(gram(x))
    assert sol.optimal and sol.value == pytest.approx(abs(x).sum() ** 2)


@pytest.mark.parametrize("seed", range(8))
def test_rank_two_agrees_with_a_grid_on_the_sphere(seed):
    X = factor(12 + 5 * seed, 2, seed)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 100), np.linspace(0, 2 * np.pi, 400))
    c = np.array([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)]).reshape(2, -1)
    best, sol = abs(X @ c).sum(0).max() ** 2, tightened(gram(X))
    assert sol.optimal and best <= sol.bound <= best * 1.001


def test_rank_three_agrees_with_many_local_searches():
    R = gram(factor(30, 3))
    sol = tightened(R)
    assert sol.optimal and sol.value == pytest.approx(uqp.local_search(R).value, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_any_diagonal_and_any_scale(scale):
    R, diagonal = gram(factor(40, 2)), np.linspace(-30, 90, 40)
    sol = tightened(scale * (R + np.diag(diagonal)))
    assert sol.optimal
    assert sol.value / scale == pytest.approx(tightened(R).value + diagonal.sum(), rel=1e-6)


def test_minimising_the_negative_and_real_matrices_and_uneven_rows():
    X = factor(60, 2)
    assert tightened(-gram(X), minimize=True).optimal
    assert tightened(gram(X.real)).optimal
    assert tightened(gram(X * np.geomspace(1e-3, 1, 60)[:, None])).optimal


@pytest.mark.parametrize("noise", [1e-8, 1e-4, 1e-2])
def test_noise_leaves_a_gap_of_its_own_size(noise):
    E = factor(150, 150, 1)
    R = gram(factor(150, 2)) + noise * (E + E.conj().T)
    sol = tightened(R)
    assert uqp.local_search(R).value <= sol.bound
    assert sol.gap <= max(noise, 1e-6) * sol.value


def test_a_factor_with_spare_columns_is_never_multiplied_out():
    X = factor(3000, 2)
    sol = tightened(uqp.Factor(np.hstack([X, X @ factor(2, 3)])), memory=2**24)
    assert sol.optimal and sol.certificate.X.shape == (3000, 2)


@pytest.mark.parametrize(
    ("rank", "options"),
    [(40, {}), (2, {"minimize": True}), (2, {"alphabet": 4}), (2, {"time_limit": 0})],
)
def test_it_stands_aside_where_it_cannot_help(rank, options):
    assert tightened(gram(factor(40, rank)), **options).method == "row sums"


def test_it_stops_before_a_level_outgrows_its_memory():
    R = gram(factor(100, 3))
    tracemalloc.start()
    sol = tightened(R, memory=2**23)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23 and sol.status is uqp.Status.MEMORY_LIMIT


def test_a_tolerance_of_zero_ends():
    sol = tightened(gram(factor(30, 2)), tol=0)
    assert sol.gap < 1e-9 * sol.value


def test_ctrl_c_keeps_the_last_whole_level(monkeypatch):
    split, R = Cones.split, gram(factor(40, 2))

    def interrupted(cones, splits):
        if cones.depth == 8:
            monkeypatch.undo()
            raise KeyboardInterrupt
        return split(cones, splits)

    monkeypatch.setattr(Cones, "split", interrupted)
    sol = tightened(R)
    assert sol.status is uqp.Status.INTERRUPTED and sol.method == "low rank" and sol.gamma > 0.9
