"""Telling the title, the header and a row of units from the data below them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from netctl._files.tables.cells import (
    Row,
    counts_up,
    is_number,
    is_spoilt,
    key_of,
    time_unit,
)

_MOST_HEADINGS = 60
_INDEX_NAMES = re.compile(r"|row|index|idx|no|nr|id|seq(uence)?|state|node|bus|name|unnamed_0")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%]|[kMGmµ]?(m|W|Hz|V|A|N|Pa|g|VA|bit/s)|p\.?u\.?|rad|°C|.+/s"
    r"|h|hrs?|hours|days"
)


class Wanted(NamedTuple):
    """What the caller knows of its table.

    `is_header` recognises the row that names the columns. Below a table of `numbers`, any text
    above them is a heading too. A `square` one has as many rows as columns.
    """

    is_header: Callable[[list[str]], bool] = lambda cells: False
    numbers: bool = True
    square: bool = False


def usual_width(rows: Sequence[Row]) -> int:
    """Titles lie at the top, so the lower half decides."""
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def is_text(row: Row) -> bool:
    return not any(is_number(cell) or is_spoilt(cell) for cell in row.cells)


def is_numbers(row: Row) -> bool:
    return all(is_number(cell) for cell in row.cells if cell)


def is_index_name(heading: str) -> bool:
    return _INDEX_NAMES.fullmatch(key_of(heading)) is not None


def fits(rows: Sequence[Row], header: int) -> bool:
    """Whether most of the rows below this one are as wide as it is."""
    width, below = len(rows[header].cells), rows[header + 1 : header + 500]
    return 2 * sum(len(row.cells) <= width <= row.written for row in below) > len(below)


def recognised_header(rows: Sequence[Row], wanted: Wanted) -> int | None:
    found: list[int] = []
    for i, row in enumerate(rows[:_MOST_HEADINGS]):
        width = len(row.cells)
        # Nodes may be numbers, so a row of data may look like names. Not under a row of names.
        under_names = any(is_text(above) and len(above.cells) == width > 1 for above in rows[:i])
        may_be_data = wanted.numbers and is_numbers(row) and (under_names or bool(found))
        if wanted.is_header(row.cells) and not may_be_data:
            found.append(i)
        if wanted.numbers and (is_numbers(row) or (found and not is_text(row) and i > found[-1])):
            break
    fitting = [i for i in found if fits(rows, i)] or found
    if wanted.numbers:
        fitting = [i for i in fitting if is_text(rows[i])][::-1] or fitting
    return fitting[0] if fitting else None


def count_headings(rows: Sequence[Row]) -> int:
    """How many rows stand above a table of numbers. A spoilt row of numbers is never one."""
    width, count = usual_width(rows), 0
    labelled = not any(is_number(row.cells[0]) for row in rows[len(rows) // 2 :][:100])
    for i, row in enumerate(rows[:-1][:_MOST_HEADINGS]):
        if is_text(row):
            count = i + 1
        elif _numbers_the_columns(rows, i):
            return i + 1
        elif is_number(row.cells[0]) or not row.cells[0]:
            break
        elif len(row.cells) != width:
            count = count if labelled or is_spoilt(row.cells[0]) else i + 1
        elif labelled and is_number(row.cell(1)) and rows[i + 1].line == row.line + 1:
            break
    return count


def _numbers_the_columns(rows: Sequence[Row], at: int) -> bool:
    """A header such as the `,0,1,2` that pandas writes."""
    corner, *names = rows[at].cells
    if not (names and is_index_name(corner) and corner != "-"):
        return False
    side = [row.cells[0] for row in rows[at + 1 :]]
    labelled = not any(map(is_number, side))
    return names == side or (counts_up(names) and (names[0] in ("0", side[0]) or labelled))


def is_units(row: Row) -> bool:
    return all(time_unit(cell) or _UNIT.fullmatch(cell) for cell in row.cells if cell)
