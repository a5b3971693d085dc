"""Measured delays, in the order in which they were recorded."""

from __future__ import annotations

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError, listing, nearest
from netctl._files.disk import PathLike
from netctl._files.tables.cells import Row, counts_up, is_number, key_of, readings, time_unit
from netctl._files.tables.headings import Wanted, is_index_name
from netctl._files.tables.table import Table, read_table

_DELAY = re.compile(r"(.*_)?(delays?|latency|jitter|owd|rtt)")
_CLOCK = re.compile(r"(.*_)?(t|time|timestamp|date|step)")


class Delays(NamedTuple):
    """A lost packet is infinite. `unit` is the header's, if that gives one of time."""

    samples: list[float]
    unit: str | None


def _matching(cells: list[str], name: str | int | None) -> list[int]:
    """The columns that best fit the name, or else that look like delays."""
    keys = [key_of(cell) for cell in cells]
    if name is None:
        exact = [i for i, key in enumerate(keys) if key == "delay"]
        return exact or [i for i, key in enumerate(keys) if _DELAY.fullmatch(key)]
    exact = [i for i, cell in enumerate(cells) if cell.casefold() == str(name).casefold()]
    return exact or [i for i, key in enumerate(keys) if key and key == key_of(str(name))]


def delays_wanted(column: str | int | None = None) -> Wanted:
    name = None if isinstance(column, int) or is_number(column or "") else column
    return Wanted(lambda cells: bool(_matching(cells, name)))


def read_delays(
    path: PathLike, notes: list[str], column: str | int | None = None, in_order: bool = False
) -> Delays:
    """`in_order` says that each line is a step, so that an empty one is a lost packet."""
    table = read_table(path, delays_wanted(column), notes)
    table.drop_totals()
    chosen = _choose(table, column)
    table.check_shape(always_filled=1)
    if table.width == 1:
        _keep_empty_cells(table, in_order)
    else:
        _refuse_remarks(table, chosen)
    samples = _without_bare_total(table, table.numbers([chosen], blank_is="a lost packet")[:, 0])
    if (samples < 0).any():
        raise table.error(
            table.rows[int(samples.argmin())],
            f"has the delay {samples.min():g}. Give at least 0, or inf for a lost packet.",
        )
    if lost := np.isinf(samples).sum():
        table.note(f"{lost:,} of its {len(samples):,} samples are blank or infinite: lost packets")
    name = table.header[chosen] if table.header else ""
    if key_of(name).endswith("rtt"):
        table.note(f"each round trip in {name!r} is used whole, as a one-way delay")
    unit = time_unit(table.units[chosen] or name) if table.header else None
    return Delays(samples.tolist(), unit)


def _choose(table: Table, column: str | int | None) -> int:
    header, width = table.header, table.width
    found = _matching(header, column)
    if not found and isinstance(column, int) and 0 <= column < width:
        found = [column]
    if not found and column is not None:
        hint = nearest(column, header) if header else f"Give its number, from 0 to {width - 1}."
        raise InputError(f"{table.path}: has no column {column!r}. {hint}")
    found = found or ([0] if width <= 1 else _lone_numbers(table))
    if len(found) != 1:
        names = listing([repr(header[i]) if header else i for i in found or range(width)], 14)
        raise InputError(
            f"{table.path}: the delays could be in any of the columns {names}. "
            "Name the one to use in `column`, or call it 'delay'."
        )
    if width > 1:
        name = repr(header[found[0]]) if header else f"{found[0]}, counting from 0"
        table.note(f"the delays were taken from its column {name}")
    return found[0]


def _lone_numbers(table: Table) -> list[int]:
    """The columns of numbers, but for one that only numbers the rows."""
    header = table.header
    found = [i for i in range(table.width) if any(map(is_number, table.column(i)))]
    if not header and table.separator == "," and table.width == 2:
        first = table.rows[0]
        if all(cell.isdecimal() for row in table.rows for cell in row.cells):
            raise table.error(
                first,
                f"has {','.join(first.cells)!r}, which is either one delay with a decimal comma or "
                "two columns. Put a header above it, with the name 'delay'.",
            )
    is_index = is_index_name(header[0]) if header else False
    if is_index or (len(table.rows) > 1 and counts_up(table.column(0))):
        found = [i for i in found if i]
    only_a_clock = len(found) == 1 and header and _CLOCK.fullmatch(key_of(header[found[0]]))
    return [] if only_a_clock else found


def _keep_empty_cells(table: Table, in_order: bool) -> None:
    """In a lone column, an empty cell looks like an empty line, unless it is written as ""."""
    if not table.rows:
        return
    first, last = table.rows[0].line, table.rows[-1].line
    cells = [row for row in table.blanks if row.written == 1 and row.line > table.header_line]
    lines = [row for row in table.blanks if not row.written and first < row.line < last]
    gaps = {below.line - above.line for above, below in pairwise(table.rows)}
    if gaps == {2} and (len(table.rows) > 2 or first - table.header_line == 2):
        lines = []  # every line end is doubled
    if lines and in_order:
        table.note(f"took the empty line {listing([row.line for row in lines])} as a lost packet")
        cells += lines
    elif lines:
        table.note(f"skipped {len(lines):,} empty line(s); write inf for a lost packet")
    table.rows = sorted([*table.rows, *cells])


def _refuse_remarks(table: Table, chosen: int) -> None:
    """A line of text has no delay either, but is no lost packet."""

    def is_remark(row: Row) -> bool:
        words = len(row.cells) == 1 and not row.cells[0][0].isdigit()
        return words and chosen > 0 and (row.written == 1 or is_number(table.rows[0].cell(0)))

    if remark := next(filter(is_remark, table.rows), None):
        raise table.error(
            remark,
            f"has only {remark.cells[0][:40]!r}, which is either a remark or a lost packet. "
            "Start a remark with '# ', or give the packet the delay inf.",
        )


def _without_bare_total(table: Table, samples: Array) -> Array:
    """A last row that is the sum of the others, and has no label to say so."""
    total = samples[:-1][np.isfinite(samples[:-1])].sum()
    if len(samples) < 3 or not total or not math.isclose(samples[-1], total, rel_tol=1e-6):
        return samples
    last = table.rows[-1]
    if not last.cell(0) or (not readings(last.cell(0)) and is_number(table.rows[0].cell(0))):
        table.drop([last], "a total")
        return samples[:-1]
    table.note(f"line {last.line} is the sum of those above, but was kept as a sample")
    return samples
