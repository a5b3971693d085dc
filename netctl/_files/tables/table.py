"""A table with its header found and its titles and totals set aside. Cells are parsed on demand."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError, listing, nearest
from netctl._base.graphs import UnclearNumber
from netctl._base.notes import unused, warning
from netctl._files.disk import PathLike, read_text, split_part
from netctl._files.tables import delimited, headings, sheets
from netctl._files.tables.cells import (
    Row,
    is_number,
    key_of,
    name_and_unit,
    other,
    readings,
    time_unit,
)
from netctl._files.tables.delimited import ONE_COLUMN, Grid
from netctl._files.tables.headings import Wanted

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *sheets.SUFFIXES)

_TOTAL = re.compile(
    r"((grand|sub|column)[ -]?)?(totals?|sums?)|gesamt|summe|somme|suma|totale|totaal|合计|合計|σ"
)
_STATISTIC = re.compile(r"mean|average|avg|median|min(imum)?|max(imum)?|std(ev)?|count")
_SEPARATOR_NAMES = {" ": "spaces", "|": "bars"}


def is_total(cell: str) -> bool:
    return _TOTAL.fullmatch(_label(cell)) is not None


def named(header: list[str], name: str | int) -> list[int]:
    """The columns with this heading, or else with it but for their unit and punctuation."""
    exact = [i for i, cell in enumerate(header) if cell.casefold() == str(name).casefold()]
    key = key_of(str(name))
    return exact or [i for i, cell in enumerate(header) if key and key_of(cell) == key]


def _label(cell: str) -> str:
    return name_and_unit(cell.rstrip(": "))[0].casefold()


@contextmanager
def read_table(
    reference: PathLike, wanted: Wanted, notes: list[str], encoding: str | None = None
) -> Iterator[Table]:
    """`book.xlsx:name` names a sheet. Otherwise it is the first with the wanted header.

    At the end, a note names the columns that were not used.
    """
    table = _opened(reference, wanted, notes, encoding)
    yield table
    table.name_the_unused()


def _opened(reference: PathLike, wanted: Wanted, notes: list[str], encoding: str | None) -> Table:
    file, sheet = split_part(str(reference))
    path = Path(file)
    if not sheets.is_workbook(path, notes):
        grid = delimited.split(read_text(path, notes, encoding), path, wanted)
        return Table(path, grid, wanted, notes)
    grids = sheets.read_sheets(path)
    known = [n for n in grids if headings.recognised_header(grids[n].rows, wanted) is not None]
    chosen = sheets.choose(grids, sheet or next(iter(known or grids), ""), path)
    table = Table(path, grids[chosen], wanted, notes)
    if others := [repr(name) for name in grids if name != chosen]:
        hint = "" if sheet else f'; "{path.name}:name" names one'
        table.note(f"of its {len(grids)} sheets, {chosen!r} was read, not {listing(others)}{hint}")
    return table


class Table:
    """`header` is empty if there is none. `units` has the unit that it gives each column."""

    def __init__(self, path: Path, grid: Grid, wanted: Wanted, notes: list[str]) -> None:
        self.path, self.rows, self.separator = path, grid.rows, grid.separator
        self.blanks, self._notes = grid.blanks, notes
        self.header: list[str] = []
        self.header_line = 0
        self.units: list[str | None] = []
        self._used: set[int] = set()
        if not self.rows:
            raise InputError(f"{path}: holds no rows. Save it again.")
        for note in grid.notes:
            self.note(note)
        if self.separator in _SEPARATOR_NAMES:
            self.note(f"its columns are separated by {_SEPARATOR_NAMES[self.separator]}")
        self._take_headings(wanted)
        for column in range(len(self.header) if wanted.numbers and self.rows else 0):
            self._take_unit_from_cells(column)

    def note(self, text: str) -> None:
        if (note := f"{self.path.name}: {text}.") not in self._notes:
            self._notes.append(note)

    def warn(self, text: str) -> None:
        self._notes.append(warning(f"{self.path.name}: {text}."))

    def use(self, *columns: int) -> None:
        """Reading a column's `values` or `numbers` does this too."""
        self._used.update(columns)

    def name_the_unused(self) -> None:
        widest = max([self.width, *(len(row.cells) for row in self.rows)])
        left = (i for i in range(widest) if i not in self._used)
        names = [self.name(i) for i in left if self.heading(i) or any(self.column(i))]
        self._notes += unused(self.path.name, "column", names)

    def heading(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def name(self, column: int) -> str | int:
        """As a key would give it: by its heading, or else by its number from 0."""
        return self.heading(column) or column

    def find(self, name: str | int, key: str) -> int:
        """The column that the setting `key` names."""
        found = named(self.header, name)
        if not found and isinstance(name, int) and 0 <= name < self.width:
            return name
        if len(found) > 1:
            raise InputError(
                f"{self.path}: `{key}` could be any of the columns "
                f"{listing([repr(self.header[i]) for i in found])}. Give its whole heading."
            )
        if not found:
            numbers = f"Give its number, from 0 to {self.width - 1}."
            hint = nearest(name, self.header) if self.header else numbers
            raise InputError(f"{self.path}: has no column {name!r} for `{key}`. {hint}")
        return found[0]

    def error(self, row: Row, text: str) -> InputError:
        return InputError(f"{self.path}: line {row.line} {text}")

    def _take_headings(self, wanted: Wanted) -> None:
        rows = self.rows
        at = headings.recognised_header(rows, wanted)
        body = 0 if at is None else at + 1
        if at is None and wanted.numbers:
            body, width = headings.count_headings(rows), headings.usual_width(rows)
            wide = [i for i in range(body) if len(rows[i].cells) >= width]
            with_units = len(wide) > 1 and headings.is_units(rows[wide[-1]])
            at = wide[-1 - with_units] if wide else None
            if at is not None and not headings.fits(rows, at):
                at = None
        self.skip_title(body if at is None else at)
        if at is not None:
            self.take_header()
            self.rows = [row for row in self.rows if row.line > rows[body - 1].line]

    def _take_unit_from_cells(self, column: int) -> None:
        """If all that are filled end in the same unit of time, as in `12 ms`."""
        first = next((row.cell(column) for row in self.rows[:100] if row.cell(column)), "")
        found = re.fullmatch(r"[\d.,]+ ?([^\W\d]+)", first)
        if not (found and time_unit(unit := found[1])):
            return
        bare = [cell.removesuffix(unit).strip() for cell in self.column(column)]
        written = (row.cell(column) for row in self.rows)
        agrees = time_unit(self.units[column] or unit) == time_unit(unit)
        if agrees and all(
            not cell or (is_number(own) and own != cell)
            for own, cell in zip(bare, written, strict=True)
        ):
            self.units[column] = unit
            for row, own in zip(self.rows, bare, strict=True):
                row.cells[column : column + 1] = [own] if column < len(row.cells) else []

    def skip_title(self, count: int) -> None:
        if count:
            self.note(f"skipped {count} line(s) above the table")
            self.rows = self.rows[count:]

    def take_header(self) -> None:
        """The first row, and the row of units below it if there is one."""
        (self.header_line, self.header, _), self.rows = self.rows[0], self.rows[1:]
        self.units = [name_and_unit(name)[1] for name in self.header]
        if self.rows and self._holds_units(below := self.rows[0]):
            self.note(f"line {below.line} was taken as the columns' units")
            given = (below.cell(i).strip("()[]-– ") for i in range(len(self.units)))
            self.units = [unit or own for unit, own in zip(given, self.units, strict=True)]
            self.rows = self.rows[1:]
        if not any(map(is_number, self.header)) and len(self.header) > 2:
            self.drop([row for row in self.rows if row.cells == self.header], "a repeated header")

    def _holds_units(self, row: Row) -> bool:
        """Nodes may be called `m` or `s`, so a bare unit must stand over a number."""
        under = self.rows[1] if len(self.rows) > 1 else row
        bare = [i for i, cell in enumerate(row.cells) if cell[:1] not in ("", "(", "[", "-", "–")]
        lone_dash = row.cells == ["-"] and len(self.header) == 1
        over_numbers = all(is_number(under.cell(i)) for i in bare)
        return headings.is_units(row) and over_numbers and not lone_dash

    def drop(self, rows: Sequence[Row], what: str) -> None:
        if rows:
            lines = {row.line for row in rows}
            self.note(f"left out line {listing(sorted(lines))} as {what}")
            self.rows = [row for row in self.rows if row.line not in lines]

    def drop_totals(self, is_data: Callable[[Row], bool] = lambda row: False) -> None:
        """Totals may stand anywhere. Means and the like count only at the foot, under numbers."""

        def label(row: Row) -> str:
            return next(cell for cell in row.cells if cell)

        totals = [row for row in self.rows if is_total(label(row))]
        for row in reversed(self.rows[1:]):
            above = self.rows[0].cell(row.cells.index(label(row)))
            if _STATISTIC.fullmatch(_label(label(row))) and re.match(r"[-+.]?\d", above):
                totals.append(row)
            elif not is_total(label(row)):
                break
        self.drop([row for row in totals if not is_data(row)], "a total")

    @property
    def width(self) -> int:
        return len(self.header) or (len(self.rows[0].cells) if self.rows else 0)

    def check_shape(self, always_filled: int = 0, last_used: int | None = None) -> None:
        """Spaces cannot mark an empty cell, so only the one after `always_filled` may be absent.

        A row may go on past the header, if nothing up to the column `last_used` can have moved.
        """
        width = self.width
        for row in self.rows:
            count = len(row.cells)
            if count > width and (last_used is None or self._may_have_moved(row, last_used)):
                advice = "with decimal commas, separate by semicolons"
                raise self.error(
                    row,
                    f"has {count} cells, but the table has {width} columns. "
                    f"Quote cells that hold the separator; {advice}.",
                )
            if self.separator == " " and row.written < width != always_filled + 1:
                raise self.error(
                    row,
                    f"has {count} of {width} cells, and spaces do not show which are empty. "
                    "Fill them in, or separate the columns by commas.",
                )

    def _may_have_moved(self, row: Row, last_used: int) -> bool:
        """By a separator within a cell: a space in a name, or a decimal comma."""
        cells = row.cells[: last_used + 2]
        if self.separator == ",":
            pairs = (f"{whole},{rest}" for whole, rest in pairwise(cells))
            return "." not in self._marks and any(map(is_number, pairs))
        return self.separator == " " and not all(map(is_number, cells[:-1]))

    def check_distinct(self, names: Iterable[str]) -> None:
        for name, count in Counter(names).items():
            if count > 1 and name:
                raise InputError(
                    f"{self.path}: {count} columns are named {name!r}. Keep one, or rename them."
                )

    def column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]

    def values(self, columns: Sequence[int]) -> list[list[float | str]]:
        """By column. What is not clearly a number stays text."""
        self.use(*columns)
        cells = [self.column(index) for index in columns]
        found = {cell: readings(cell) for column in cells for cell in column}
        shown = {mark for marks in found.values() if len(marks) == 1 for mark in marks}
        grouped = any(re.search(r"\d[.,]\d{3}[.,]\d", cell) for cell in found if found[cell])

        def value(cell: str) -> float | str:
            marks = readings(cell) if len(found[cell]) > 1 else found[cell]
            mark = self._settled_mark(cell, shown, grouped) if len(marks) > 1 else None
            if len(marks) > 1 and mark is None:
                return UnclearNumber(cell, f"{self.path.name} has {_both_readings(cell)}")
            if "," in cell and (mark == "," or list(marks) == [","]):
                self.note("commas in its numbers were read as decimal marks")
            return marks[mark] if mark else next(iter(marks.values()), cell)

        return [[value(cell) for cell in column] for column in cells]

    def _settled_mark(self, cell: str, shown: set[str], grouped: bool) -> str | None:
        """The decimal mark for a cell such as 1.234, from its neighbours or the separator."""
        mark, marks = cell[-4], shown - {""}
        if marks == {other(mark)} and grouped:
            return other(mark)
        if marks:
            return mark if marks == {mark} else None
        if (mark, self.separator) == (".", ",") or self._marks == {mark}:
            return mark
        usual = "," if self.separator == ";" else "."
        if self.separator == ONE_COLUMN and "" not in shown:
            usual = mark
        return mark if mark == usual and not self._marks else None

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that some cell of the table leaves no doubt about."""
        each = (readings(cell) for row in self.rows for cell in row.cells)
        return {mark for marks in each if len(marks) == 1 for mark in marks} - {""}

    def numbers(self, columns: Sequence[int], blank_is: str | None = None) -> Array:
        """Rows by columns. Blank and NaN cells give infinity, if `blank_is` says what they mean."""
        if not self.rows:
            raise InputError(f"{self.path}: has a header but no numbers. Add rows below it.")
        table = np.empty((len(self.rows), len(columns)))
        for i, values in enumerate(self.values(columns)):
            for k, (row, value) in enumerate(zip(self.rows, values, strict=True)):
                if isinstance(value, str) or not math.isfinite(value):
                    self._check_missing(row, row.cell(columns[i]), value, blank_is)
                    value = math.inf
                table[k, i] = value
        return table

    def _check_missing(self, row: Row, cell: str, value: float | str, blank_is: str | None) -> None:
        if isinstance(value, UnclearNumber):
            raise self.error(row, f"has {_both_readings(cell)}")
        if isinstance(value, float) and any(map(str.isdigit, cell)):
            raise self.error(row, f"has {cell!r}, which is too large. Correct it.")
        if blank_is and value != -math.inf and (not cell or isinstance(value, float)):
            return
        if cell.startswith("="):
            advice = "Open the workbook and save it, so that its formulas have values."
        else:
            advice = "Fill one in" + (f", or leave it blank for {blank_is}." if blank_is else ".")
        problem = f"has {cell!r}" if cell else "has an empty cell"
        raise self.error(row, f"{problem} where a finite number belongs. {advice}")


def _both_readings(cell: str) -> str:
    decimal, thousands = sorted(readings(cell).values(), key=abs)
    return (
        f"{cell!r}, whose {cell[-4]!r} could mark decimals or thousands: {decimal:g} or "
        f"{thousands:g}. Save the numbers without thousands separators, or with a fourth decimal."
    )
