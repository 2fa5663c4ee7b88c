import numpy as np
import pytest
from cases import KINDS, matrix, noisy_grid, values
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from uqplib._core.problem import Problem
from uqplib._search import Search
from uqplib._solver.local import ascent
from uqplib._solver.relaxation import graph, relax


@given(st.sampled_from(KINDS), st.integers(2, 40), st.integers(0, 2**32), st.booleans())
def test_a_feasible_factor_meets_the_bound(kind, n, seed, minimize):
    """By weak duality, this shows that both are optimal, however ill-conditioned R is."""
    search = Search(Problem(matrix(kind, n, seed), minimize=minimize))
    V, problem = relax(search), search.problem
    assert np.linalg.norm(V, axis=1) == pytest.approx(1)
    primal = values(problem.C, V).sum()
    assert 0 <= search.bound - primal <= problem.tolerance(primal) + 1e-9 * problem.mass


@pytest.mark.parametrize("kind", KINDS)
def test_polish_ends_at_a_local_maximum(kind):
    problem, rng = Problem(matrix(kind, 25, 0)), np.random.default_rng(0)
    s = ascent.polish(problem, rng.standard_normal((25, 6)).view(complex))
    near = s[:, None] * np.exp(1e-4j * rng.standard_normal((25, 500)))
    assert values(problem.C, near).max() < problem.value(s)


def test_growing_a_code_is_exact_without_noise_in_every_component():
    R = sparse.block_diag([noisy_grid(15, 0, 0)[0], [[1.0]], noisy_grid(4, 0, 1)[0]])
    problem = Problem(R)
    assert problem.value(graph.breadth_first_code(problem.C, np.inf)) == pytest.approx(problem.mass)
