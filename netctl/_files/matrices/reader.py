"""Matrices from .mat, .npy, .npz, Matrix Market and table files."""

from __future__ import annotations

import io
import math
import re
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from netctl._base import limits
from netctl._base.arrays import Array, as_dense, as_sparse
from netctl._base.errors import InputError, nearest
from netctl._files.disk import existing, parsing, read_bytes, read_text
from netctl._files.matrices import octave
from netctl._files.matrices.from_tables import from_table
from netctl._files.matrices.matlab import Unreadable, read_mat
from netctl._files.tables import sheets
from netctl._files.tables.cells import PLAIN_NUMBER, is_number
from netctl._files.tables.delimited import Grid
from netctl._files.tables.headings import Wanted
from netctl._files.tables.table import SUFFIXES as TABLES
from netctl._files.tables.table import Table, read_table

SUFFIXES = (".mat", ".npy", ".npz", ".mtx", *TABLES)

_MARKET_NUMBER = re.compile(rf"{PLAIN_NUMBER.pattern}|[-+]?(nan|inf)", re.ASCII | re.IGNORECASE)


def read_matrices(path: Path, notes: list[str], name: str = "") -> dict[str, Any]:
    """Everything in the file, by name. A file that holds one bare matrix names it ''.

    `name` is the one that is wanted, which tells whether it is square.
    """
    suffix = existing(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"{path}: is not a known kind of matrix file. Use one of {', '.join(SUFFIXES)}."
        )
    if suffix == ".mtx":
        return {"": _matrix_market(path, notes)}
    if suffix in TABLES and sheets.is_workbook(path, notes):
        return {
            title: partial(_from_sheet, path, grid, notes, name or title)
            if any(is_number(cell) for row in grid.rows for cell in row.cells)
            else Unreadable(title, is_object=False)
            for title, grid in sheets.read_sheets(path).items()
        }
    if suffix not in (".npy", ".npz"):
        if octave.is_text(read_bytes(path)) or (suffix == ".mat" and not _is_plain_text(path)):
            return read_mat(path, notes)
        wanted = Wanted(square=name == "A")
        with read_table(path, wanted, notes) as table:
            return {"": from_table(table, wanted.square)}
    with parsing(path, "a numpy file of plain numbers"), warnings.catch_warnings(action="ignore"):
        if suffix == ".npy":
            with path.open("rb") as file:
                return {"": _npy(file, path)}
        with zipfile.ZipFile(path) as archive:
            arrays = {
                name.removesuffix(".npy"): _npy(archive.open(name), path)
                for name in archive.namelist()
            }
        if not {"format", "shape", "data"} <= arrays.keys():
            return {
                name: array if array.dtype.kind in "biufc" else Unreadable(name, is_object=False)
                for name, array in arrays.items()
            }
        limits.check_states(int(arrays["shape"].max()), str(path))
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return {"": matrix}


def chosen(found: dict[str, Any], variable: str | None, default: str, path: Path) -> str:
    """The named variable; or else the file's only one, or the one called `default`."""
    if (name := variable or default) in found:
        return name
    fields = [key for key in found if key.rpartition(".")[2].casefold() == name.casefold()]
    usable = [key for key in found if not isinstance(found[key], Unreadable)]
    objects = [one for one in found.values() if isinstance(one, Unreadable) and one.is_object]
    # A lone A must not be taken for B, nor the sample time beside an object for either.
    lone = [key for key in usable if key not in ("A", "B")]
    if variable or len(usable) != 1 or (objects and np.size(found[usable[0]]) == 1):
        lone = []
    if len(fields := [key for key in fields if key in usable] or lone or fields) != 1:
        raise InputError(
            f"{path}: holds no variable {name!r}. {nearest(name, usable)} "
            f'Write it as "{path.name}:name".{"".join(f" {one}" for one in objects)[:300]}'
        )
    return fields[0]


def checked(found: dict[str, Any], name: str, path: Path) -> Any:
    place, matrix = f"{path}:{name}" if name else str(path), loaded(found[name], path)
    return (as_sparse if sparse.issparse(matrix) else as_dense)(matrix, place)


def read_matrix(path: Path, variable: str | None, default: str, notes: list[str]) -> Any:
    found = read_matrices(path, notes, default)
    return checked(found, chosen(found, variable, default, path), path)


def loaded(entry: Any, path: Path) -> Any:
    """A workbook's sheets are parsed only when used, since some may hold other things."""
    if isinstance(entry, Unreadable):
        raise InputError(f"{path}: {entry}")
    return entry() if callable(entry) else entry


def _npy(file: IO[bytes], path: Path) -> Array:
    version = np.lib.format.read_magic(file)
    header = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled objects, which are never loaded. Save plain arrays, "
            "or use scipy.sparse.save_npz."
        )
    limits.check_memory(
        4.0 * math.prod(shape) * dtype.itemsize, f"{path}: shape {shape}", "Save it sparse."
    )
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _matrix_market(path: Path, notes: list[str]) -> Any:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for line in read_text(path, notes).split("\n") if line.strip()]
    # scipy would read "0,5" as 0, and crashes on some stray bytes.
    for line in lines:
        if line[0] != "%" and not all(map(_MARKET_NUMBER.fullmatch, line.split())):
            raise InputError(
                f"{path}: the line {line[:40]!r} is not numbers with decimal points. Correct it."
            )
    raw = "\n".join(
        [*lines[:1], *(" ".join(line.split()) for line in lines[1:] if line[0] != "%"), ""]
    ).encode()
    with parsing(path, "a Matrix Market file"):
        rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(raw))
        limits.check_states(max(rows, columns), str(path))
        if (
            not rows
            or not columns
            or entries > 3 * len(lines)
            or (symmetry != "general" and rows != columns)
        ):
            raise InputError(
                f"{path}: its header's size, {rows} × {columns} with {entries:,} entries, "
                "does not fit its contents. Save it again."
            )
        width = 2 * (layout == "coordinate") + {"pattern": 0, "complex": 2}.get(field, 1)
        whole = slice(None) if field == "integer" else slice(2 * (layout == "coordinate"))
        for cells in map(bytes.split, raw.split(b"\n")[2:-1]):
            if len(cells) != width or not all(
                cell.lstrip(b"+-").isdigit() for cell in cells[whole]
            ):
                raise InputError(
                    f"{path}: the line {b' '.join(cells).decode()[:40]!r} does not fit the header. "
                    "Correct it."
                )
        return mmread(io.BytesIO(raw))


def _is_plain_text(path: Path) -> bool:
    """As MATLAB's `save -ascii` writes it."""
    return re.fullmatch(rb"[-+.\deE\s]+", read_bytes(path)[:1000]) is not None


def _from_sheet(path: Path, grid: Grid, notes: list[str], name: str) -> Array:
    wanted = Wanted(square=name == "A")
    matrix = from_table(table := Table(path, grid, wanted, notes), wanted.square)
    table.name_the_unused()
    return matrix
