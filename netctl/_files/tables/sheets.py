"""The sheets of an .xlsx workbook as rows of cells. Formulas are never run."""

from __future__ import annotations

import io
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any

from netctl._base import limits
from netctl._base.errors import InputError, nearest
from netctl._files.disk import parsing, read_bytes
from netctl._files.tables.cells import Exact, Row
from netctl._files.tables.delimited import Grid

SUFFIXES = (".xlsx", ".xlsm")


def read_sheets(path: Path) -> dict[str, Grid]:
    """The sheets that hold anything, with hidden ones last."""
    import openpyxl

    raw = read_bytes(path)
    with parsing(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        limits.check_memory(10.0 * unpacked, f"{path}: reading it", "Save the table as CSV.")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
            for computed in (True, False)
        )
        sheets = sorted(values.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        grids = {sheet.title: _grid(sheet, formulas[sheet.title]) for sheet in sheets}
    return {name: grid for name, grid in grids.items() if grid.rows}


def _grid(values: Any, formulas: Any) -> Grid:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    every = [
        Row.of(line, [_text(cell, source) for cell, source in zip(*pair, strict=True)])
        for line, pair in enumerate(zip(values.rows, formulas.rows, strict=True), 1)
    ]
    filled = [row for row in every if row.cells and not row.cells[0].startswith("# ")]
    margin = min((next(i for i, cell in enumerate(r.cells) if cell) for r in filled), default=0)
    width = max((len(row.cells) for row in filled), default=0) - margin
    rows = [Row(row.line, row.cells[margin:], width) for row in filled]
    return Grid(rows, "\t", [Row(row.line, [], 0) for row in every if not row.cells])


def _text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that gives empty text has been computed; one without a type has not.
        return str(source.value) if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return unicodedata.normalize("NFC", str(value)).strip()


def choose(sheets: dict[str, Grid], name: str, path: Path) -> str:
    found = next((title for title in sheets if title.casefold() == name.casefold()), None)
    if found is None:
        raise InputError(f"{path}: has no filled sheet {name!r}. {nearest(name, sheets)}")
    return found
