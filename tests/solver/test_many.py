"""Matrices that are not finite, in a stack."""

from dataclasses import replace

import numpy as np
import pytest
from cases import matrix

import uqplib as uqp


def stack(n=5):
    Rs = np.array([matrix("wishart", n, seed) for seed in range(5)])
    Rs[0], Rs[3, 1, 2] = np.nan, np.inf
    return Rs


def test_the_error_names_the_option():
    with pytest.raises(ValueError, match=r'Rs\[0, 0, 0\] is .*nan.*nan_policy="propagate"'):
        uqp.solve_many(stack())
    with pytest.raises(ValueError, match="'raise' or 'propagate'"):
        uqp.solve_many(stack(), nan_policy="omit")


@pytest.mark.parametrize("n", [5, 50])
@pytest.mark.parametrize("options", [{}, {"minimize": True, "tol": 1e-3}, {"alphabet": 2}])
def test_the_rest_are_solved_as_if_alone(n, options):
    Rs = stack(n)
    sols = uqp.solve_many(Rs, nan_policy="propagate", **options)
    for k, alone in zip([1, 2, 4], uqp.solve_many(Rs[[1, 2, 4]], **options), strict=True):
        assert np.array_equal(sols[k].s, alone.s) and uqp.verify(Rs[k], sols[k])
    for sol in sols[0], sols[3]:
        assert sol.status is uqp.Status.INVALID and not sol.optimal and "invalid" in repr(sol)
        assert np.isnan([*sol.s, sol.value, sol.bound, sol.gap, sol.gamma]).all()


def test_starts_and_errors_keep_their_places():
    Rs, start = stack(), np.full((5, 5), np.nan, complex)
    start[[1, 2, 4]] = [uqp.solve(R).s for R in Rs[[1, 2, 4]]]
    sols = uqp.solve_many(Rs, start=start, time_limit=0, nan_policy="propagate")
    assert np.allclose([sol.s for sol in sols], start, equal_nan=True)
    Rs[4, 0, 1] += 1
    with pytest.raises(ValueError, match=r"Rs\[4\] is not Hermitian"):
        uqp.solve_many(Rs, nan_policy="propagate")


def test_a_marked_solution_cannot_pass_for_an_answer(tmp_path):
    (sol,) = uqp.solve_many(stack()[:1], nan_policy="propagate")
    uqp.save(sol, tmp_path / "sol.npz")
    assert uqp.load(tmp_path / "sol.npz").status is uqp.Status.INVALID
    with pytest.raises(ValueError, match="not finite"):
        uqp.export_code(sol, tmp_path / "code.csv")
    for claim in sol, replace(sol, status=uqp.Status.BOUNDED):
        with pytest.raises(ValueError, match="finite"):
            uqp.verify(np.zeros((5, 5)), claim)
