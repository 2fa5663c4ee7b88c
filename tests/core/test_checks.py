import numpy as np
import pytest
from cases import matrix
from scipy import sparse

import uqplib as uqp

R = matrix("wishart", 4, 0)


def changed(i, j, value):
    A = R.copy()
    A[i, j] = value
    return A


BAD = [
    (changed(1, 2, np.nan), r"R\[1, 2\] is .*nan.*finite"),
    (changed(3, 3, np.inf), r"R\[3, 3\] is .*inf"),
    (changed(0, 2, 50), r"not Hermitian: R\[0, 2\].*conj"),
    (1e-200 * changed(0, 2, 50), r"not Hermitian: R\[0, 2\]"),
    (changed(0, 2, 50) + 1e9 * np.eye(4), r"not Hermitian: R\[0, 2\]"),
    (changed(1, 1, 2 + 1j), r"R\[1, 1\].*not real"),
    (np.triu(R), "only one triangle"),
    (np.tril(R), "only one triangle"),
    (np.ones((2, 3)), r"square.*\(2, 3\)"),
    (np.ones((2, 4)), "pairs=True"),
    (np.full((3, 3), 1e308), "too large"),
]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("A", "message"), BAD)
def test_bad_matrices_are_refused_by_name(A, message, form):
    with pytest.raises(ValueError, match=message):
        uqp.solve(form(A))


@pytest.mark.parametrize(
    ("A", "message"),
    [
        ([], "empty"),
        (np.ones((2, 2, 2)), "solve_many"),
        ([[1, 2], [3]], "rectangular"),
        ("R.mat", "load_matrix"),
        (np.ma.masked_equal(np.eye(2), 0), "masked"),
    ],
)
def test_other_things_are_refused(A, message):
    with pytest.raises(ValueError, match=message):
        uqp.solve(A)


@pytest.mark.parametrize(
    "options",
    [
        {"alphabet": 1},
        {"alphabet": 2.5},
        {"tol": -1},
        {"tol": np.nan},
        {"time_limit": -1},
        {"time_limit": "1"},
        {"start": [1, 1]},
        {"start": [1, 1, 1, 0.5]},
        {"phase_bounds": 1},
        {"phase_bounds": ([0, 0], 1)},
        {"phase_bounds": (0, np.nan)},
        {"phase_bounds": (0.1, 0.2), "alphabet": 4},
        {"minimize": "false"},
        {"rng": "seed"},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        uqp.solve(R, **options)


def test_certify_refuses_a_code_outside_the_constraints():
    with pytest.raises(ValueError, match=r"s\[2\]"):
        uqp.certify(R, [1, -1, 1j, 1], alphabet=np.int8(2))


def test_rounding_errors_are_accepted():
    X = matrix("indefinite", 30, 0).astype(np.complex64)
    inverse = np.linalg.inv(matrix("ill-conditioned", 30, 0))
    for A in ((X * np.float32(0.3)) @ X, inverse):
        assert not np.array_equal(A, A.conj().T)
        sol = uqp.solve(A)
        assert sol.value == pytest.approx(np.vdot(sol.s, A @ sol.s).real, rel=1e-12)
