"""Matrices from .mat, .npy, .npz, Matrix Market and CSV files."""

from __future__ import annotations

import io
import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from netctl._errors import InputError, nearest
from netctl._formats.files import existing, parsing, read_text
from netctl._formats.matlab import read_mat
from netctl._formats.tables import Table, looks_numeric, read_table
from netctl._model import limits
from netctl._model.arrays import Array, as_dense, as_sparse

SUFFIXES = (".mat", ".npy", ".npz", ".mtx", ".csv", ".tsv", ".txt")


def split_variable(reference: str) -> tuple[str, str | None]:
    """`"model.mat:Ad"` names one variable in a file."""
    match = re.fullmatch(r"(.*\.(?:mat|npz)):([\w.]+)", reference, re.IGNORECASE)
    return (match[1], match[2]) if match else (reference, None)


def read_matrices(path: Path, notes: list[str]) -> dict[str, Any]:
    """Everything in the file, by name. A file that holds one bare matrix names it ''."""
    suffix = existing(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"{path}: is not a known kind of matrix file. Use one of {', '.join(SUFFIXES)}."
        )
    if suffix == ".mat":
        return read_mat(path)
    if suffix == ".mtx":
        return {"": _matrix_market(path, notes)}
    if suffix not in (".npy", ".npz"):
        return {"": _from_table(read_table(path, notes))}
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
            return arrays
        limits.check_states(int(arrays["shape"].max()), str(path))
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return {"": matrix}


def read_matrix(path: Path, variable: str | None, default: str, notes: list[str]) -> Any:
    """The named variable; or else the file's only one, or the one called `default`."""
    found = read_matrices(path, notes)
    name = variable or default
    if name not in found:
        fields = [key for key in found if key.rpartition(".")[2].casefold() == name.casefold()]
        # A lone A must not be taken for B.
        lone = (
            [key for key in found if key not in ("A", "B")]
            if len(found) == 1 and not variable
            else []
        )
        if len(fields or lone) != 1:
            raise InputError(
                f"{path}: holds no variable {name!r}. {nearest(name, found)} "
                f'Write it as "{path.name}:name".'
            )
        (name,) = fields or lone
    place = f"{path}:{name}" if name else str(path)
    return (as_sparse if sparse.issparse(found[name]) else as_dense)(found[name], place)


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
        if line[0] != "%" and not all(
            looks_numeric(cell) and "," not in cell and cell.isascii() for cell in line.split()
        ):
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


def _from_table(table: Table) -> Array:
    """Text above the numbers is a title or a header, and text down the left side names rows."""
    above = list(table.rows)
    table.drop_headings()
    skipped = above[: len(above) - len(table.rows)]
    first = table.rows[0][1]
    if len(table.rows) > 1 and first == ["", *map(str, range(len(first) - 1))]:
        skipped.append(table.rows[0])  # the header that pandas writes by default
        table.drop_title(1)
    # A header with an empty corner also says that the first column names rows.
    named = bool(skipped and not skipped[-1][1][0]) or all(
        len(cells) > 1 and cells[0] and not looks_numeric(cells[0]) for _, cells in table.rows
    )
    width = len(table.rows[0][1])
    return np.array(
        [
            [table.number(cell, row[0]) for cell in table.padded(row, width)[named:]]
            for row in table.rows
        ]
    )
