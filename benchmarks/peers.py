"""The tools that uqplib is measured against, each set up to run at its best."""

import multiprocessing
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .common import timed

SOLVERS = ("SDPA", "SCS", "CLARABEL")
VARIANTS = [(solver, form) for form in ("dual", "primal") for solver in SOLVERS]


def cvxpy_relaxation(
    R: np.ndarray, solver: str, form: str, threads: int
) -> tuple[float, np.ndarray]:
    """Return the optimum and solution X of the relaxation, with R scaled and to about 1e-6."""
    import cvxpy as cp

    n, scale = len(R), abs(R).max()
    A = (R + R.conj().T) / (2 * scale)
    if form == "dual":
        y = cp.Variable(n)
        cone = cp.diag(y) - A >> 0
        problem = cp.Problem(cp.Minimize(cp.sum(y)), [cone])
    else:
        X = cp.Variable((n, n), hermitian=True)
        value = cp.real(cp.sum(cp.multiply(A.conj(), X)))
        problem = cp.Problem(cp.Maximize(value), [X >> 0, cp.real(cp.diag(X)) == 1])
    options = {
        "SDPA": {"epsilonStar": 1e-6, "epsilonDash": 1e-6, "numThreads": threads},
        "SCS": {"eps": 1e-5},  # the loosest setting whose optimum is then within about 1e-6
        "CLARABEL": {"tol_gap_rel": 1e-6, "tol_feas": 1e-6, "max_threads": threads},
    }[solver]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver=solver, **options)
    return scale * problem.value, np.asarray(cone.dual_value if form == "dual" else X.value)


def capped_relaxation(R: np.ndarray, solver: str, form: str, threads: int, cap: float) -> Any:
    """Time `cvxpy_relaxation` in a warmed-up process. Return None if it fails or exceeds `cap`."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_serve, args=(theirs, R, solver, form, threads))
    child.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(cap + 0.5) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def fastest(R: np.ndarray, variants: list[tuple[str, str]], threads: int) -> list[tuple[str, str]]:
    """Return the variants that come within 3× of the best, which is first."""
    times: dict[tuple[str, str], float] = {}
    for variant in variants:
        if result := capped_relaxation(
            R, *variant, threads, 1 + 3 * min(times.values(), default=600)
        ):
            times[variant] = result[0]
    ranked = sorted(times, key=times.__getitem__)
    return [variant for variant in ranked if times[variant] < 3 * times[ranked[0]]]


def spare_sdpa() -> None:
    """Do not charge SDPA for the residuals that its wrapper ends with.

    CVXPY never reads them, and their eigensolver can take ten times as long as the solve.
    """
    from sdpap import sdpaputils

    sdpaputils.get_primalerror = sdpaputils.get_dualerror = lambda *args: 0.0


def _serve(pipe: Any, R: np.ndarray, solver: str, form: str, threads: int) -> None:
    import resource

    spare_sdpa()
    resource.setrlimit(resource.RLIMIT_AS, (12 * 2**30,) * 2)  # Clarabel's need grows as n⁴
    cvxpy_relaxation(R[:4, :4], solver, form, threads)
    pipe.send("ready")
    pipe.send(timed(partial(cvxpy_relaxation, R, solver, form, threads), 0.5))


def best_rounding(R: np.ndarray, X: np.ndarray, count: int = 100) -> float:
    """Return the best value among Gaussian roundings of X."""
    spread, axes = np.linalg.eigh(X)
    noise = np.random.default_rng(0).standard_normal((len(R), 2 * count)).view(complex)
    S = np.exp(1j * np.angle((axes * np.sqrt(spread.clip(0))) @ noise))
    return float((S.conj() * (R @ S)).real.sum(0).max())


def pymanopt_search(R: np.ndarray, optimizer: str, n_starts: int, seed: int) -> float:
    """Return the best value that Pymanopt finds from random starts, with exact derivatives."""
    import pymanopt

    n, manifold = len(R), pymanopt.manifolds.ComplexCircle(len(R))
    C = R - np.diag(R.diagonal())
    C *= -np.sqrt(n) / np.linalg.norm(C)
    last: list = [None, None]

    def product(s: np.ndarray) -> np.ndarray:  # cost and gradient share one product
        if last[0] is not s:
            last[:] = s, C @ s
        return last[1]

    wrap: Callable = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda s: np.vdot(s, product(s)).real),
        euclidean_gradient=wrap(lambda s: 2 * product(s)),
        euclidean_hessian=wrap(lambda s, u: 2 * (C @ u)),
    )
    # This gradient norm puts the value within about 1e-6 of the local maximum.
    method = getattr(pymanopt.optimizers, optimizer)(verbosity=0, min_gradient_norm=1e-3 * n**0.5)
    starts = np.exp(2j * np.pi * np.random.default_rng(seed).random((n_starts, n)))
    s = min((method.run(problem, initial_point=s) for s in starts), key=lambda r: r.cost).point
    return float(np.vdot(s, R @ s).real)
