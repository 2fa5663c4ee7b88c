"""Every line of promises.txt still holds: public names, signatures, flags and notebook parameters.

Additions pass, if they leave every earlier call as it was. To promise them too, run
``python tests/test_promises.py > tests/promises.txt`` once this test passes.
"""

import argparse
import ast
import dataclasses
import enum
import importlib.util
import inspect
import json
import re
from pathlib import Path
from unittest import mock

import pytest

import uqplib
from uqplib import experiments

PROMISES = Path(__file__).with_name("promises.txt")
NOTEBOOKS = Path(uqplib.__file__).parents[1] / "notebooks"
MODULES = "", ".beamforming", ".caf", ".codes", ".detection", ".experiments", ".plots", ".radar"
MODULES += (".theory",)
COMMANDS = "uqplib._run.cli", "uqplib.experiments.__main__"


def members(name, cls):
    if issubclass(cls, enum.Enum):
        yield from ((f"{name}.{member.name}", f" = {member.value!r}") for member in cls)
        return
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = set(dir(tuple)) - set(vars(cls))  # a named tuple's count and index
    for key in sorted({*fields, *dir(cls)} - inherited):
        if not key.startswith("_"):
            method = getattr(cls, key, None)
            yield f"{name}.{key}", inspect.signature(method) if inspect.isroutine(method) else ""


def python_names():
    modules = [importlib.import_module(f"uqplib{suffix}") for suffix in MODULES]
    things = {f"{m.__name__}.{key}": getattr(m, key) for m in modules for key in m.__all__}
    for name, thing in things.items():
        if not callable(thing) or isinstance(thing, enum.EnumMeta):
            yield name, ""
        else:
            yield name, inspect.signature(thing)
        result = getattr(thing, "__annotations__", {}).get("return")
        if inspect.isclass(thing):
            yield from members(name, thing)
        elif dataclasses.is_dataclass(result) and not any(result is x for x in things.values()):
            yield from members(f"{name}()", result)


def flags(parser):
    positions = (action for action in parser._actions if not action.option_strings)
    places = {action: f"argument {k}" for k, action in enumerate(positions, 1)}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)
        elif action.default != argparse.SUPPRESS:
            count = "" if action.nargs is None else f", takes {action.nargs}"
            for flag in action.option_strings or [places[action]]:
                yield f"{parser.prog} {flag}", f": {action.dest} = {action.default!r}{count}"
                yield from ((f"{parser.prog} {flag} {x}", "") for x in action.choices or ())
        else:
            yield from ((f"{parser.prog} {flag}", "") for flag in action.option_strings)


def command_lines():
    class Caught(Exception):
        pass

    def catch(parser, *args):
        raise Caught(parser)

    script = importlib.util.spec_from_file_location("run", NOTEBOOKS.parent / "run.py")
    script.loader.exec_module(run := importlib.util.module_from_spec(script))
    for module in (*map(importlib.import_module, COMMANDS), run):
        with (
            mock.patch("argparse.ArgumentParser.parse_args", catch),
            mock.patch("sys.argv", ["run.py"]),
            pytest.raises(Caught) as caught,
        ):
            module.main()
        parser = caught.value.args[0]
        if module is run:
            parser.prog = "python run.py"
        yield from flags(parser)


def notebook_parameters():
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        for cell in json.loads(path.read_bytes())["cells"]:
            if "parameters" in cell["metadata"].get("tags", ()):
                for line in ast.parse("".join(cell["source"])).body:
                    yield f"{path.name} {line.targets[0].id}", f" = {ast.unparse(line.value)}"


def written(signature, promise=None):
    """Write a signature without annotations, and without the harmless additions to a promise."""
    kept = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    if promise is not None:
        old = [p for p in kept if re.search(rf"[( *]{p.name}[=,)]", promise)]
        last = max((kept.index(p) for p in old if p.kind < p.KEYWORD_ONLY), default=0)
        needed = [p for p in kept if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        kept = [p for k, p in enumerate(kept) if p in old or p in needed or k < last]
    return str(inspect.Signature(kept)).replace(repr(experiments.ROWS), "ROWS")


def line(name, what, promise=None):
    return name + (what if isinstance(what, str) else written(what, promise))


def interface():
    return [*python_names(), *command_lines(), *notebook_parameters()]


def broken(promises, today):
    return [
        promise
        for promise in promises
        if not any(
            promise.startswith(name) and line(name, what, promise[len(name) :]) == promise
            for name, what in today
        )
    ]


def test_every_promise_holds():
    promises = PROMISES.read_text(encoding="utf-8").splitlines()
    assert len(promises) > 300 and broken(promises, interface()) == []


@pytest.mark.parametrize(
    ("function", "holds"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a, b=1, new=0, *, other=0, c=2: None, True),
        (lambda a, b=1, *, c=2, **options: None, True),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda a, b=1, *, c=2, new: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, renamed=2: None, False),
        (lambda a, b=1, *, c=3: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda b, a=1, *, c=2: None, False),
    ],
)
def test_only_harmless_additions_keep_a_promise(function, holds):
    assert (not broken(["f(a, b=1, *, c=2)"], [("f", inspect.signature(function))])) is holds


if __name__ == "__main__":
    print(*(line(*pair) for pair in interface()), sep="\n")
