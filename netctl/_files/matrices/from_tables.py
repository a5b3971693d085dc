"""A matrix from a table, without the rows and columns that only name or add up the others."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError
from netctl._files.tables.cells import counts_up, is_number, is_spoilt, key_of
from netctl._files.tables.headings import is_index_name
from netctl._files.tables.table import Table, is_total


def from_table(table: Table, square: bool) -> Array:
    table.drop_totals()
    _take_numbered_header(table, square)
    table.check_shape()
    columns = list(range(table.width))
    while len(columns) > 1 and table.header and _is_extra(table, columns[-1]):
        columns.pop()
    if len(columns) > 1 and table.rows and _first_names_rows(table, len(columns), square):
        table.note("its first column was taken as the names of the rows")
        if unnamed := next((row for row in table.rows if not row.cell(0)), None):
            raise table.error(
                unnamed, "has no name, so it is either a row or a total. Name it or remove it."
            )
        table.use(columns.pop(0))
        columns = _in_order_of_rows(table, columns)
    if _numbered_out_of_order([table.header[i] for i in columns if table.header]):
        table.note("its columns were taken in the order in which they stand, not by their names")
    matrix = table.numbers(columns)
    if len(matrix) > 3 and matrix[-1].all() and np.allclose(matrix[:-1].sum(axis=0), matrix[-1]):
        table.note(f"line {table.rows[-1].line} is the sum of those above, but was kept as a row")
    return matrix


def _in_order_of_rows(table: Table, columns: list[int]) -> list[int]:
    """Where rows and columns have the same names, those say which entries are the diagonal."""
    named = {table.header[i]: i for i in columns if table.header}
    side = table.column(0)
    if len(named) < len(columns) or sorted(named) != sorted(side) or list(named) == side:
        return columns
    table.note("its columns were put in the order of its rows")
    return [named[name] for name in side]


def _numbered_out_of_order(names: list[str]) -> bool:
    numbers = [int(found[0]) for name in names if (found := re.search(r"\d{1,9}$", name))]
    return len(numbers) == len(names) and numbers != sorted(numbers)


def _is_extra(table: Table, column: int) -> bool:
    """A total, or remarks."""
    cells = table.column(column)
    remarks = any(cells) and not any(is_number(cell) or is_spoilt(cell) for cell in cells)
    return is_total(table.header[column]) or (remarks and len(cells) > 1)


def _take_numbered_header(table: Table, square: bool) -> None:
    """Without its index, pandas still heads the columns 0, 1, 2."""
    if table.header or len(table.rows) < 2:
        return
    first, *others = table.rows
    if first.cells != [str(i) for i in range(max(len(first.cells), 2))]:
        return
    if square and len(others) == len(first.cells):
        table.take_header()
        table.note(f"line {first.line} was taken as the header")
    elif square or any(cell.isdecimal() for row in others for cell in row.cells):
        return
    elif len(first.cells) == 2:
        table.note(f"line {first.line} was taken as a row of the matrix, not as a header")
    else:
        raise table.error(
            first,
            "counts from 0, so it is either a header or a row of the matrix. "
            "Remove the header, or write the row with decimals, as 0.0.",
        )


def _first_names_rows(table: Table, width: int, square: bool) -> bool:
    side, header = table.column(0), table.header[:width]
    if not any(is_number(cell) or not cell for cell in side) and not all(map(_is_error, side)):
        return True
    if header and not header[0]:
        return True
    if square and width == len(side) + 1 and counts_up(side):
        return True
    if square and width == len(side):
        # A state may be called id, and a title such as "State matrix" may look like a header.
        is_row = bool(header) and key_of(header[0]) in ("row", "index")
        return is_row and counts_up(side)
    if _is_named_index(header):
        if counts_up(side):
            return True
        if not all(cell.isdecimal() for cell in side) or len(set(side)) < len(side):
            return False
        if all(int(a) < int(b) for a, b in pairwise(side)):
            return True
    elif not (len(side) > 1 and counts_up(side) and _stands_apart(header)):
        return False
    raise InputError(
        f"{table.path}: the column {header[0]!r} either numbers the rows or belongs to the matrix. "
        "Empty its heading in the first case, and name it like the others in the second."
    )


def _is_error(cell: str) -> bool:
    return is_spoilt(cell) and not re.fullmatch(r"[^\W\d]\S*", cell)


def _is_named_index(header: list[str]) -> bool:
    return bool(header) and is_index_name(header[0])


def _stands_apart(header: list[str]) -> bool:
    """Whether the others are named alike, as u1 and u2 are, and the first is not."""
    stems = [re.sub(r"\d+", "#", name) for name in header]
    return len(set(stems[1:])) == 1 and "#" in stems[1] and "#" not in stems[0]
