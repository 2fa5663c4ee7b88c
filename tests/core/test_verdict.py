"""What `optimal` forgives, and what the reported bound allows for."""

import json
from fractions import Fraction

import numpy as np
import pytest
from cases import KINDS, matrix
from exact import positive, promised, singular, total
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

import uqplib as uqp
from uqplib._certificates.dual import DualCertificate
from uqplib._core.arcs import Arcs, unit
from uqplib._core.factor import gram, gram_error
from uqplib._core.problem import Problem
from uqplib._core.solution import conclude
from uqplib._run import cli

seeds = st.integers(0, 2**32)


@given(st.sampled_from(KINDS), st.integers(2, 30), seeds, st.sampled_from([0, 1e-12, 1e-6]))
def test_the_widest_gap_that_passes_is_within_the_promise(kind, n, seed, tol):
    R = matrix(kind, n, seed)
    problem, s = Problem(R, tol=tol), np.ones(n, complex)
    value = problem.value(s)
    bounds = value + problem.tolerance(value) * np.linspace(0.9, 1.1, 41)
    verdicts = [conclude(problem, s, DualCertificate(s.real), "", bound=b) for b in bounds]
    assert verdicts[0].optimal and not verdicts[-1].optimal
    assert all(sol.gap <= promised(R, sol) for sol in verdicts if sol.optimal)


def test_converting_a_gap_to_the_units_of_r_does_not_take_it_past_the_promise():
    for seed in range(200):
        problem, s = Problem(R := positive(3, seed) * (1 - np.eye(3)), tol=0), np.ones(3, complex)
        bound = problem.value(s) + problem.tolerance(problem.value(s))
        sol = conclude(problem, s, DualCertificate(s.real), "", bound=bound)
        assert not sol.optimal or sol.gap <= promised(R, sol)


@pytest.mark.parametrize("seed", range(3))
def test_a_partition_is_optimal_only_near_zero(seed):
    a = np.random.default_rng(seed).integers(1, 10**6, 60)
    R = np.outer(a, a)
    sol = uqp.solve(R, minimize=True, alphabet=2, time_limit=0.2)
    assert not sol.optimal or int(a @ sol.s.real) ** 2 <= promised(R, sol)


@pytest.mark.parametrize("load", [1e6, 1e12, 1e18])
def test_a_huge_diagonal_does_not_help_a_poor_code(load):
    R = matrix("indefinite", 12, 0) + load * np.eye(12)
    assert not uqp.certify(R, np.ones(12)).optimal


@pytest.mark.parametrize("n", [30, 201])
@pytest.mark.parametrize("load", [1e3, 1e7, 1e9, 1e12])
def test_one_loaded_entry_of_a_factor_does_not_help_a_poor_code(n, load):
    Y = np.random.default_rng(0).standard_normal((n, 4)).view(complex)
    F = uqp.Factor(np.c_[Y, load * np.eye(n, 1)])
    assert not uqp.certify(F, np.ones(n), time_limit=0.1).optimal


def test_a_factor_gives_no_verdict_where_its_diagonal_drowns_the_rest():
    Y = np.random.default_rng(0).standard_normal((201, 2))
    problem = Problem(uqp.Factor(np.c_[Y, 1e12 * np.eye(201, 1)]))
    assert not problem.closes(0.0, 0.0) and problem.tolerance(0.0) > 0


@given(seeds, st.integers(1, 40), st.floats(0, 6))
def test_a_factor_is_forgiven_no_more_than_its_product(seed, d, spread):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((201, d)) * 10 ** rng.uniform(0, spread, (201, 1))
    assert Problem(uqp.Factor(X)).rounding <= Problem(X @ X.T).rounding * (1 + 1e-9)


@pytest.mark.parametrize("n", [16, 300])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_noiseless_fit_is_proven_and_the_summary_says_how(n, dtype):
    R = singular(n, 0, dtype)
    sol = uqp.solve(R, minimize=True)
    assert sol.optimal and sol.within_rounding and sol.gap <= promised(R, sol)
    assert "only rounding closes" in repr(sol) and "only rounding closes" in sol._repr_html_()
    plain = uqp.solve(positive(n, 0))
    assert plain.optimal and not plain.within_rounding and "rounding" not in repr(plain)


def test_the_command_line_says_when_only_rounding_closes_the_gap(tmp_path, capsys):
    np.save(path := tmp_path / "R.npy", singular(8, 0))
    assert cli.main(["solve", str(path), "--minimize"]) == 0
    assert "only rounding closes" in capsys.readouterr().out
    assert cli.main(["solve", str(path), "--minimize", "--json"]) == 0
    assert "only rounding closes" in json.loads(capsys.readouterr().out)["note"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_reported_bound_allows_for_the_normal_form(sign):
    for seed in range(20):
        R = sign * (positive(5, seed) + 1e3 * np.eye(5))
        problem = Problem(R, minimize=sign < 0)
        bound = problem.outer_bound(np.nextafter(float(total(problem.C)), np.inf))
        assert sign * Fraction(bound) >= sign * total(R)


@pytest.mark.parametrize("entry", [0.3, 0.7, 1 / 3, 1 / 7, np.pi, np.e])
def test_the_bound_of_a_wide_factor_allows_for_forming_the_product(entry):
    F, best = uqp.Factor(np.full((2, 10**6), entry)), 4 * 10**6 * Fraction(entry) ** 2
    sol = uqp.solve(F, tol=0)
    assert min(Fraction(sol.bound), Fraction(uqp.verify(F, sol))) >= best
    assert not sol.optimal or sol.gap <= promised(np.full((2, 2), float(best) / 4), sol)


@pytest.mark.parametrize("d", [1, 7, 1000, 10**5])
def test_a_product_is_within_its_stated_error(d):
    X = np.full((2, d), 0.3)
    assert abs(total(gram(X)) - 4 * d * Fraction(0.3) ** 2) <= gram_error(X)


def test_the_bound_of_a_tall_factor_allows_for_its_product():
    """The rows are nearly orthogonal, so Σ|Rₖₗ| is far less than what is added up to make it."""
    X = 0.3 * hadamard(256)[:, 1:]
    problem = Problem(uqp.Factor(X))
    # A sum of √d terms may be out by √d half-ulps, in each entry of the product.
    worst = 16 * 2.0**-53 * sum(total(column) ** 2 for column in abs(X).T)
    for form in (problem, problem.formed()):
        assert form.outer_bound(0.0) - form.outer(0.0) >= worst


@pytest.mark.parametrize("m", [3, 7, 12, 100])
def test_a_limit_on_a_phase_of_the_alphabet_includes_it(m):
    phases = 2 * np.pi * np.arange(m) / m
    arcs = Arcs.of(m, m, (phases, phases))
    assert arcs.low.tolist() == arcs.high.tolist() == list(range(m))


def test_limits_that_cross_by_rounding_fix_the_phase():
    arcs = Arcs.of(1, None, (0.1 + 0.2, 0.3))
    assert arcs.high == arcs.low


def test_a_full_turn_from_any_start_is_the_whole_circle():
    low = np.arange(-360, 360)
    assert Arcs.of(720, None, (np.radians(low), np.radians(low + 360))).whole.all()


def test_a_tiny_entry_has_a_phase():
    assert unit(np.array([1e-310j, 1])) == pytest.approx([1j, 1])


def test_a_code_in_single_precision_is_allowed():
    s = np.exp(2j * np.pi * np.arange(3) / 3).astype(np.complex64)
    assert uqp.certify(np.ones((3, 3)), s, alphabet=3).value == pytest.approx(0)
