"""Run a notebook over a grid of parameters, and gather its results into one table."""

import ast
import contextlib
import csv
import functools
import hashlib
import io
import itertools
import json
import os
import re
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._core import checks
from .._core.runtime import progress_bar
from .._files import write_atomically
from .parallel import run_tasks

SHORTEST_TIMEOUT = 0.001  # seconds: to the notebook runner, 0 means no limit
KEY_DIGITS = 16  # of the hash that names a run: too many for two runs to share
SOCKET_FOLDER = 80  # characters: a Unix socket's whole path must fit in about 100
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Run:
    """All that a worker needs, as it may be on a machine that sees none of our files."""

    key: str
    notebook: Any
    parameters: dict[str, Any]
    inputs: dict[str, tuple[str, bytes]]  # by parameter, the file that it names
    records: bool  # the notebook has an output_dir
    timeout: float


def sweep(
    notebook: Path,
    grid: Mapping[str, Sequence[str]],
    folder: Path,
    *,
    timeout: float = 3600,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
) -> list[dict[str, Any]]:
    """Run the points of `grid` that `folder` lacks; write ``results.csv`` and return its rows."""
    runs = _plan(
        notebook, grid, checks.number(timeout, "timeout", SHORTEST_TIMEOUT), bool(scheduler)
    )
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    done = {}
    for run in runs:
        with contextlib.suppress(FileNotFoundError, ValueError):
            record = json.loads((folder / "runs" / run.key / "run.json").read_bytes())
            if record["status"] == "ok" or not retry_failed:
                done[run.key] = record

    todo = [run for run in runs if run.key not in done]
    finished = run_tasks(_execute, todo, workers=workers, scheduler=scheduler, isolate=True)
    with contextlib.closing(finished), progress_bar(len(runs), notebook.stem) as bar:
        bar.update(len(done))
        for run, outcome in finished:
            record, files = (_failure(outcome), {}) if isinstance(outcome, Exception) else outcome
            files["run.json"] = json.dumps(record, indent=1).encode()  # last: it marks the run done
            for name, content in files.items():
                write_atomically(folder / "runs" / run.key / name, content)
            done[run.key] = record
            _tabulate(runs, done, folder)
            bar.update()
    return _tabulate(runs, done, folder)


def _plan(path: Path, grid: Mapping[str, Sequence[str]], timeout: float, ship: bool) -> list[Run]:
    """Check the grid against the notebook, and name each run by all that decides its result."""
    try:
        import nbformat
        import papermill  # noqa: F401
    except ImportError:
        raise ImportError(
            "sweeps need Jupyter: install uqplib with its [notebooks] extra"
        ) from None

    content = path.read_bytes()
    try:
        notebook = nbformat.reads(content.decode("utf-8-sig"), as_version=4)
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        defaults = _defaults(cells)
    except Exception as error:  # nbformat has several
        raise ValueError(f"{path} is not a notebook that can be read ({error})") from error
    records = "output_dir" in defaults
    defaults.pop("output_dir", None)
    for name in grid.keys() - defaults.keys():
        known = ", ".join(defaults) or "nothing: it has no cell tagged 'parameters'"
        raise ValueError(f"{path.name} has no parameter {name!r} to sweep; it takes {known}")
    axes = {name: [coerce(text, name, defaults[name]) for text in grid[name]] for name in grid}

    files, digests = {}, {}
    for value in itertools.chain(defaults.values(), *axes.values()):
        with contextlib.suppress(OSError, ValueError):
            if isinstance(value, str) and Path(value).suffix and Path(value).is_file():
                content = Path(value).read_bytes()
                digests[value] = hashlib.sha256(content).hexdigest()
                files[value] = content if ship else b""
    runs = {}
    for point in itertools.product(*axes.values()):
        parameters = dict(zip(axes, point, strict=True))
        named = {k: v for k, v in (defaults | parameters).items() if str(v) in files}
        identity = [cell.source for cell in cells], sorted(parameters.items())
        key = hashlib.sha256(repr((identity, [digests[v] for v in named.values()])).encode())
        inputs = {name: (Path(v).name, files[v]) for name, v in named.items() if ship}
        run = Run(key.hexdigest()[:KEY_DIGITS], notebook, parameters, inputs, records, timeout)
        runs[run.key] = run
    return list(runs.values())


def _defaults(cells: list[Any]) -> dict[str, Any]:
    """Return what the `parameters` cell assigns, with None for a value that is no literal."""
    sources = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ())]
    defaults: dict[str, Any] = {}
    for node in ast.parse(re.sub(r"(?m)^[%!].*", "", sources[0] if sources else "")).body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                if isinstance(target, ast.Name):
                    defaults[target.id] = None
                    with contextlib.suppress(ValueError):
                        defaults[target.id] = ast.literal_eval(node.value)
    return defaults


def coerce(text: str, name: str, default: Any) -> Any:
    """Convert what was typed to the type of the parameter's default."""
    try:
        if isinstance(default, str):
            return text
        if isinstance(default, bool):
            return _TRUTH[text.lower()]
        if isinstance(default, float | complex):
            return type(default)(text)
        if isinstance(default, int):
            if float(text).is_integer():
                return int(text) if text.lstrip("+-").isdigit() else int(float(text))
            raise ValueError
        value = ast.literal_eval(text)
        if isinstance(default, list | tuple):
            return list(value) if isinstance(value, list | tuple) else [value]
        return value
    except (ValueError, KeyError, SyntaxError):
        if default is None:
            return text
        kind = type(default).__name__
        raise ValueError(
            f"{name} must be of type {kind}, like its default {default!r}, not {text!r}"
        ) from None


def _execute(run: Run) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Run the notebook in a new kernel; return its record, and the files that it made."""
    import papermill
    from traitlets.config import Config

    with tempfile.TemporaryDirectory(prefix="uqp-", ignore_cleanup_errors=True) as scratch:
        output = Path(scratch, "output")
        output.mkdir()
        parameters = run.parameters | ({"output_dir": str(output)} if run.records else {})
        for name, (filename, content) in run.inputs.items():
            parameters[name] = str(Path(scratch, "input", name, filename))
            write_atomically(parameters[name], content)
        write_atomically(Path(scratch, "source.ipynb"), json.dumps(run.notebook))
        config = Config()  # kernels that start together race for TCP ports, but not for these
        if os.name == "posix" and len(scratch) < SOCKET_FOLDER:
            config.KernelManager.update(transport="ipc", ip=f"{scratch}/kernel")
        deadline = functools.cache(lambda: time.monotonic() + run.timeout)  # from the first cell on
        try:
            papermill.execute_notebook(
                Path(scratch, "source.ipynb"),
                output / "notebook.ipynb",
                parameters,
                config=config,
                progress_bar=False,
                request_save_on_cell_execute=False,
                timeout_func=lambda cell: max(SHORTEST_TIMEOUT, deadline() - time.monotonic()),
                shutdown_kernel="immediate",
            )
            results = output / "results.json"
            values = dict(json.loads(results.read_bytes())) if results.exists() else {}
            record = {"status": "ok", "error": "", "results": values}
        except TimeoutError:
            record = {"status": "timeout", "error": f"over {run.timeout:g} s", "results": {}}
        except Exception as error:
            record = _failure(error)
        made = (path for path in output.rglob("*") if path.is_file())
        return record, {path.relative_to(output).as_posix(): path.read_bytes() for path in made}


def _failure(error: Any) -> dict[str, Any]:
    name, text = getattr(error, "ename", type(error).__name__), getattr(error, "evalue", error)
    return {"status": "failed", "error": " ".join(f"{name}: {text}".split()), "results": {}}


def _tabulate(runs: list[Run], done: dict[str, Any], folder: Path) -> list[dict[str, Any]]:
    """Write the finished runs in the order of the grid, whatever order they finished in."""
    rows = []
    for run in runs:
        if record := done.get(run.key):
            row = run.parameters | {"run": run.key, "run_status": record["status"]}
            row["run_error"] = record["error"]
            results = record["results"].items()
            rows.append(row | {f"result_{k}" if k in row else k: v for k, v in results})
    names = list(dict.fromkeys(itertools.chain(*rows)))
    table = io.StringIO()
    for cells in [names, *([row.get(name) for name in names] for row in rows)]:
        # The apostrophe keeps a spreadsheet from running text as a formula.
        csv.writer(table).writerow(
            f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) else cell
            for cell in cells
        )
    write_atomically(folder / "results.csv", table.getvalue())
    return rows
