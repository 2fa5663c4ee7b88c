"""The layers of docs/architecture.md, checked on the import statements."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import uqplib

PACKAGE = Path(uqplib.__file__).parent
APPLICATIONS = {"radar", "beamforming", "detection", "caf", "codes", "_signals"}
LAYERS = ["_core", "_numerics", "_certificates", "_search", "_paper", "_solver"]
ALLOWED = {name: set(LAYERS[: k + 1]) for k, name in enumerate(LAYERS)} | {"theory": {"_core"}}
ALLOWED |= dict.fromkeys(APPLICATIONS, set(LAYERS) | APPLICATIONS)


def layer(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("name", sorted(ALLOWED))
def test_a_layer_imports_only_earlier_ones(name):
    paths = [path for path in PACKAGE.rglob("*.py") if layer(path) == name]
    assert paths
    for path in paths:
        used = {module.split(".")[1] for module in imports(path) if module.startswith("uqplib.")}
        assert used <= ALLOWED[name], path


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_folder_of_methods_imports_only_earlier_ones(count):
    folders = ["local", "relaxation", "proofs"][:count]
    modules = [
        m for path in (PACKAGE / "_solver" / folders[-1]).glob("*.py") for m in imports(path)
    ]
    used = {module.split(".")[2] for module in modules if module.startswith("uqplib._solver.")}
    assert used and used <= set(folders)


def test_peers_are_not_imported():
    used = {module.split(".")[0] for path in PACKAGE.rglob("*.py") for module in imports(path)}
    assert "numpy" in used and not used & {"cvxpy", "pymanopt", "dwave"}


def test_heavy_imports_are_lazy():
    script = "import sys, uqplib; uqplib.solve([[1, 2], [2, 1]]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"matplotlib", "h5py", "numba", "dask", "openpyxl", "IPython", "scipy.optimize"}
    assert "uqplib" in loaded and not heavy & set(loaded)
