"""Formats that declare their arrays: NumPy, MATLAB, Matrix Market and Octave.

Each reader lists a file's variables from their headers and reads none until it is asked to.
"""

import io
import math
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

MAX_ENTRIES = 20_000**2
MAX_TEXT_BYTES = 2**31
ENTRY_BYTES = 16  # of a complex entry; anything wider counts as several
LONGEST_LINE = 1000  # bytes: Matrix Market allows no line much longer

_MATLAB_NUMBERS = re.compile(r"double|single|logical|sparse|u?int\d+")


class Variable(NamedTuple):
    """An array in a file: its declared shape, and a function that reads it."""

    shape: tuple[int, ...]
    read: Callable[[], Any]


def check_size(*shape: int) -> None:
    """Refuse a declared shape that is beyond the limit."""
    if max((math.prod(map(int, shape)), *shape)) > MAX_ENTRIES:
        raise ValueError(
            f"it declares {' x '.join(map(str, shape))} entries, and the limit is "
            f"{MAX_ENTRIES:,} (20,000 x 20,000)"
        )


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and type that a .npy stream declares."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def npy_variables(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        shape, dtype = npy_header(file)
    if dtype.kind not in "biufc":
        raise ValueError(
            f"it holds {'pickled objects' if dtype.hasobject else dtype}, not numbers: "
            "save it again with np.save(path, np.asarray(R, complex))"
        )
    return {"": Variable(shape, partial(np.load, path, allow_pickle=False))}


def npz_headers(path: Path) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = npy_header(file)
    return headers


def npz_variables(path: Path) -> dict[str, Variable]:
    def read(name: str) -> Any:
        with np.load(path, allow_pickle=False) as archive:
            return archive[f"{name}.npy"]

    headers = npz_headers(path)
    if {"format", "shape", "data"} <= headers.keys() and headers["format"][1].kind in "SU":
        from scipy.sparse import load_npz

        for shape, dtype in headers.values():
            check_size(*shape, max(1, dtype.itemsize // ENTRY_BYTES))
        return {"": Variable(tuple(read("shape").tolist()), partial(load_npz, path))}
    return {
        name: Variable(shape, partial(read, name))
        for name, (shape, dtype) in headers.items()
        if dtype.kind in "biufc"
    }


def mat_variables(path: Path) -> dict[str, Variable]:
    """MATLAB v4 to v7."""
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Any:
        return loadmat(str(path), appendmat=False, variable_names=[name])[name]

    return {
        name: Variable(tuple(shape), partial(read, name))
        for name, shape, kind in whosmat(str(path), appendmat=False)
        if _MATLAB_NUMBERS.fullmatch(kind) and not name.startswith("__")
    }


def mat73_variables(path: Path) -> dict[str, Variable]:
    """MATLAB v7.3: HDF5 with the axes reversed, and sparse matrices as compressed columns."""
    import h5py
    from scipy.sparse import csc_array

    def values(dataset: Any) -> Any:
        check_size(*dataset.shape)
        if dataset.external or dataset.is_virtual:
            raise ValueError("its data lie in another file, which MATLAB never does")
        data = dataset[()]
        return data["real"] + 1j * data["imag"] if data.dtype.names else data

    def read(name: str, shape: tuple[int, ...]) -> Any:
        with h5py.File(path, "r") as file:
            node = file[name]
            if isinstance(node, h5py.Dataset):
                return values(node).T
            if "data" not in node:
                return csc_array(shape)
            return csc_array(tuple(values(node[key]) for key in ("data", "ir", "jc")), shape=shape)

    found = {}
    with h5py.File(path, "r") as file:
        for name in file:
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            node, attrs = file[name], file[name].attrs
            kind = np.bytes_(attrs.get("MATLAB_class", "")).decode()
            if "MATLAB_sparse" in attrs:
                shape = (int(attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            elif _MATLAB_NUMBERS.fullmatch(kind) and not attrs.get("MATLAB_empty"):
                shape = node.shape[::-1]
            else:
                continue
            found[name] = Variable(shape, partial(read, name, shape))
    return found


def market_variables(text: str) -> dict[str, Variable]:
    from scipy.io import mminfo, mmread

    data = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.strip()).encode() + b"\n"
    # SciPy stops reading a line at the first character that is not part of a number.
    if odd := re.search(rb"(?im)^(?!%)[-+.\de \t]*[^-+.\de\s].*", data):
        raise ValueError(f"{odd[0].decode(errors='replace')!r:.40} is not a line of plain numbers")
    rows, columns, entries, layout, field, _ = mminfo(io.BytesIO(data))
    check_size(rows, columns)
    check_size(entries)
    width = 2 * (layout == "coordinate") + {"complex": 2, "pattern": 0}.get(field, 1)
    if entries and len(data[-LONGEST_LINE:].splitlines()[-1].split()) != width:
        raise ValueError(
            f"its header says {layout} {field}, but its last line is not {width} numbers"
        )
    return {"": Variable((rows, columns), lambda: mmread(io.BytesIO(data)))}


def octave_variables(text: str) -> dict[str, Variable]:
    """Octave's default `save` format: for each variable, lines of ``# key: value``, then data."""

    def read(head: dict[str, str], shape: tuple[int, ...], body: str) -> Any:
        from scipy.sparse import coo_array

        body = re.sub(r"\(([^,()]*),([^,()]*)\)", r"\1+\2j", body).replace("+-", "-")
        data = np.array([complex(word) for word in body.split()])
        data = data if "complex" in head["type"] else data.real
        if "sparse" in head["type"]:
            i, j, entries = data.reshape(int(head["nnz"]), 3).T
            return coo_array((entries, (i.real.astype(int) - 1, j.real.astype(int) - 1)), shape)
        if "diagonal" in head["type"]:
            return coo_array((data, (np.arange(min(shape)),) * 2), shape).toarray()
        return data.reshape(shape, order="F" if "ndims" in head else "C")

    found = {}
    for block in re.split(r"(?m)^# name: ", text)[1:]:
        name, _, block = block.partition("\n")
        head = dict(re.findall(r"(?m)^# (\w+): (.*\S)", block))
        kind = head.get("type", "")
        if name.startswith("<") or "permutation" in kind or not kind.endswith(("matrix", "scalar")):
            continue
        body = re.sub(r"(?m)^#.*", "", block).strip()
        if "ndims" in head:
            sizes, _, body = body.partition("\n")
            shape = tuple(map(int, sizes.split()))
        else:
            shape = (int(head.get("rows", 1)), int(head.get("columns", 1)))
        found[name.strip()] = Variable(shape, partial(read, head, shape, body))
    return found
