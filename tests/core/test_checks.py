import numpy as np
import pytest
from cases import matrix
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

import uqplib as uqp
from uqplib._core import checks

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


def jammed_inverse(dtype, power, n=24, seed=0):
    """The inverse of a covariance with two jammers, by an LU factorisation in this precision."""
    X = np.random.default_rng(seed).standard_normal((n, 4)).view(complex)
    X = X if np.dtype(dtype).kind == "c" else X.real
    M = np.eye(n) + power / n * X @ X.conj().T
    return linalg.lu_solve(linalg.lu_factor(M.astype(dtype)), np.eye(n, dtype=dtype))


INVERSES = [(np.complex64, 3e3), (np.float32, 3e3), (np.complex128, 1e11)]


@pytest.mark.parametrize(("dtype", "power"), INVERSES)
def test_asymmetry_is_judged_by_the_precision_of_the_entries(dtype, power):
    A = jammed_inverse(dtype, power)
    wide = A.astype(complex)
    H = (wide + wide.conj().T) / 2
    assert abs(A - H).max() > 0.5e-5 * abs(np.triu(A, 1)).max()
    for form in A, wide, A.tolist(), np.asfortranarray(A):
        assert np.array_equal(checks.hermitian(form), H)
    assert np.array_equal(checks.sparse_hermitian(sparse.csc_matrix(A)).toarray(), H)
    sol = uqp.solve_many([H, A])[1]
    assert uqp.verify(A, sol) >= np.vdot(sol.s, H @ sol.s).real
    assert np.array_equal(uqp.theory.align(A, np.ones(24)), H)
    weights = uqp.beamforming.capon_weights(A, np.ones(24), loading=0.1)
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("form", ["npy", "%.18e", "%.9g", "%.6g"])
def test_a_file_keeps_the_precision_of_its_entries(form, tmp_path):
    A, path = jammed_inverse(np.float32, 3e4), tmp_path / "R.npy"
    np.save(path, A) if form == "npy" else np.savetxt(path, A, form)
    assert np.allclose(checks.hermitian(uqp.load_matrix(path)), (A + A.T) / 2, atol=1e-6)
    with pytest.raises(ValueError, match="not Hermitian"):
        checks.hermitian(np.pi * A.astype(float))  # the same asymmetry, in numbers of 16 digits


def test_a_single_precision_identity_is_accepted():
    U = linalg.qr(matrix("indefinite", 12, 0).astype(np.complex64))[0]
    assert uqp.solve(U @ np.linalg.inv(U)).value == pytest.approx(12, rel=1e-4)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_real_mistakes_are_refused_in_any_precision(dtype, form):
    X = np.random.default_rng(0).standard_normal((150, 8)).view(complex).astype(dtype)
    A = X @ X.conj().T
    slip = A.copy()
    slip[140, 3] += 1e-3 * abs(A).max()
    whole = 1000 * np.ones((5, 5), dtype) + np.tri(5, dtype=dtype)
    for wrong, message in [
        (X @ X.T, "not real|its transpose"),
        (np.triu(A, 1) + np.triu(A, 1).T, "equals its transpose"),
        (np.tril(A), "only one triangle"),
        (slip, r"R\[3, 140\] = .* but R\[140, 3\]"),
        (whole, "1001"),
    ]:
        with pytest.raises(ValueError, match=message):
            uqp.solve(form(wrong))


@given(st.integers(1, 700), st.sampled_from([bool, np.uint8, np.float32, complex]), st.booleans())
def test_every_tile_is_copied_and_checked(n, dtype, transpose):
    rng = np.random.default_rng(n)
    A = rng.integers(2, size=(n, n)) * (1 + 1j if dtype is complex else 1)
    A = (A + A.conj().T).astype(dtype)
    A = A.T if transpose else A
    H = checks.hermitian(A)
    assert np.array_equal(H, A) and H.flags.c_contiguous and not np.shares_memory(H, A)
    i, j = rng.integers(n, size=2)
    H[i, j] = rng.choice([np.nan, np.inf, -np.inf])
    with pytest.raises(ValueError, match=rf"R\[{i}, {j}\] is"):
        checks.hermitian(H)
