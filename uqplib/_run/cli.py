"""The ``uqp`` command."""

import argparse
import io
import json
import math
import os
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .._certificates.verify import verify
from .._core.solution import Solution, Status
from .._files import export_code, load, load_matrix, save
from .._files.solutions import CODE_SUFFIXES
from .._solver.entry import solve
from .sweep import sweep

INTERRUPTED = 130
SHOWN, DECIMALS = 64, 3  # a printed vector is abridged beyond so many entries; --json has it all


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-3 is a value, not an option

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. A mistake is one line on standard error."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console has × and ᴴ
    args = _parser().parse_args(argv)
    try:
        return args.run(args)
    except KeyboardInterrupt:
        print("uqp: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as in `uqp solve R.mat | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        elif not isinstance(error, ValueError | OSError | ImportError):
            message = f"{type(error).__name__}: {message}"
        print("uqp:", *message.split(), file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="uqp", description="Optimise s^H R s over codes with |s_k| = 1.")
    parser.add_argument("--version", action="version", version=f"uqplib {version('uqplib')}")
    commands = parser.add_subparsers(required=True, metavar="{solve,verify,sweep}")

    def command(name: str, run: Any) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        subparser.set_defaults(run=run)
        return subparser

    solver, checker = command("solve", _solve), command("verify", _verify)
    either = argparse.BooleanOptionalAction
    for subparser in solver, checker:
        subparser.add_argument("file", type=Path, metavar="FILE", help="the Hermitian matrix R")
        subparser.add_argument("--json", action="store_true", help="print the result as JSON")
        add = subparser.add_argument_group("reading FILE").add_argument
        add("--name", "--variable", help="the variable or sheet, if there are several")
        add("--pairs", action="store_true", help="the columns are (re, im) pairs")
        add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
        add("--header", action=either, help="whether the first row holds labels")
        add("--index", action=either, help="whether the first column holds labels")
    checker.add_argument("solution", type=Path, metavar="SOLUTION", help="a saved solution (.npz)")

    add = solver.add_argument
    add("--minimize", action="store_true", help="minimise instead")
    add("--alphabet", type=int, metavar="M", help="allow only the M-th roots of unity")
    add("--phase-bounds", nargs=2, metavar=("LOW", "HIGH"), help="radians, or files of n each")
    add("--prove", action="store_true", help="work on until the code is proven optimal")
    add("--tol", type=float, default=1e-6, help="relative gap that counts as optimal (1e-6)")
    add("--time-limit", type=float, metavar="SECONDS", help="then stop, with a valid bound")
    add("--start", type=Path, metavar="CODE", help="a saved solution or code to start from")
    add("--rng", "--seed", type=int, default=0, metavar="SEED", help="the random seed (0)")
    formats = "write the solution (.npz) or its code (.csv, .mat, .sigmf); may be repeated"
    add("-o", "--output", type=Path, action="append", default=[], metavar="PATH", help=formats)

    add = command("sweep", _sweep).add_argument
    add("notebook", type=Path, metavar="NOTEBOOK")
    axis: dict[str, Any] = {"nargs": "+", "action": "append", "metavar": ("NAME", "VALUE")}
    add("-p", "--parameter", **axis, default=[], help="the values of one parameter; repeat it")
    add("-o", "--output", type=Path, metavar="FOLDER", help="default: output/NOTEBOOK-sweep")
    add("--timeout", type=float, default=3600, metavar="SECONDS", help="for each run (3600)")
    add("--workers", type=int, metavar="N", help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--retry-failed", action="store_true", help="repeat the runs that failed or timed out")
    return parser


def _solve(args: argparse.Namespace) -> int:
    """Find a code for the matrix in FILE, with a bound on the best possible."""
    for path in args.output:  # before the work, which may be long
        if path.suffix.lower() not in (".npz", *CODE_SUFFIXES) or path.is_dir():
            raise ValueError(f"--output {path} must be a file ending in .npz, .csv, .mat or .sigmf")
        if path.exists() and path.samefile(args.file):
            raise ValueError(f"--output {path} would overwrite the matrix: choose another name")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ValueError(f"--output {path}: {folder} is not a folder that can be written to")
    names = "minimize", "alphabet", "prove", "tol", "time_limit", "rng"
    sol = solve(
        _matrix(args),
        phase_bounds=args.phase_bounds and tuple(map(_phases, args.phase_bounds)),
        start=args.start and _code(args.start),
        **{name: getattr(args, name) for name in names},
    )
    for path in args.output:
        (save if path.suffix.lower() == ".npz" else export_code)(sol, path)
    _report(sol, args, phases_deg=np.angle(sol.s, deg=True), output=list(map(str, args.output)))
    return INTERRUPTED if sol.status is Status.INTERRUPTED else 0


def _verify(args: argparse.Namespace) -> int:
    """Check a saved solution against the matrix in FILE, from its certificate alone."""
    sol = load(args.solution)
    _report(sol, args, proven_bound=verify(_matrix(args), sol), verified=True)
    return 0


def _sweep(args: argparse.Namespace) -> int:
    """Run a notebook for every combination of parameters, and gather one CSV. It resumes."""
    grid: dict[str, list[str]] = {}
    for name, *values in args.parameter:
        if not values:
            raise ValueError(f"-p {name} has no values: write -p NAME VALUE VALUE ...")
        grid.setdefault(name, []).extend(values)
    folder = args.output or Path("output", f"{args.notebook.stem}-sweep")
    names = "timeout", "workers", "scheduler", "retry_failed"
    rows = sweep(args.notebook, grid, folder, **{name: getattr(args, name) for name in names})
    errors = [row["run_error"] for row in rows if row["run_status"] != "ok"]
    print(f"{len(rows) - len(errors)} of {len(rows)} runs succeeded: {folder / 'results.csv'}")
    if errors:
        raise ValueError(f"{len(errors)} failed (--retry-failed repeats them), first: {errors[0]}")
    return 0


def _matrix(args: argparse.Namespace) -> Any:
    layout = {name: getattr(args, name) for name in ("pairs", "decimal", "header", "index")}
    return load_matrix(args.file, args.name, **layout)


def _phases(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        if not Path(text).is_file():
            raise ValueError(f"--phase-bounds: {text!r} is neither a number nor a file") from None
        return load_matrix(text).ravel()


def _code(path: Path) -> np.ndarray:
    """Read a code: anything that --output writes but SigMF, or a vector of its entries."""
    if path.suffix.lower() == ".npz":
        return load_matrix(path, "s")
    with path.open("rb") as file:
        phases = file.peek().startswith(b"phase_rad")
    return np.exp(1j * load_matrix(path, index=False)[:, 0]) if phases else load_matrix(path)


def _report(sol: Solution, args: argparse.Namespace, **more: Any) -> None:
    names = "value", "bound", "gap", "gamma", "optimal", "status", "method"
    asked = "minimize", "alphabet", "phase_bounds", "tol"
    facts = {"n": len(sol.s)} | {name: getattr(sol, name) for name in names + asked} | more
    facts |= {"status": str(sol.status), "gamma": None if math.isnan(sol.gamma) else sol.gamma}
    facts |= {"note": sol.note} if sol.note else {}
    facts |= {} if sol.blocks is None else {"blocks": sol.blocks}
    if args.json:
        print(json.dumps(facts, default=lambda array: array.tolist()), flush=True)
        return
    for name, fact in facts.items():
        if isinstance(fact, float):
            fact = f"{fact:.3g}" if name == "gap" else f"{fact:.10g}"
        elif isinstance(fact, np.ndarray | tuple):
            shown = np.round(fact, DECIMALS) + 0.0
            fact = np.array2string(shown, threshold=SHOWN, formatter={"all": "{:g}".format})
        elif isinstance(fact, list):
            fact = ", ".join(fact) or None
        if fact is not None:
            print(f"{name.replace('_', ' '):<13}", " ".join(str(fact).split()), flush=True)
