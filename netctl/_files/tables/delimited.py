"""Text as rows of cells. Every separator is tried on the whole text, and the best fit is kept."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from netctl._base.errors import InputError
from netctl._files.disk import PathLike
from netctl._files.tables.cells import Row, is_number, name_and_unit, time_unit
from netctl._files.tables.headings import (
    Wanted,
    count_headings,
    fits,
    is_numbers,
    is_text,
    recognised_header,
    usual_width,
)

ONE_COLUMN = ""

# Of equal fits the earliest wins: commas may be decimal marks, and spaces lie inside names.
_SEPARATORS = ("\t", ";", ONE_COLUMN, ",", "|", " ")
_SCORED_ROWS = 400
_COMMENT = re.compile(r'\s*"?#(\s|$)')
_SHEET_ERROR = re.compile(r"\s*#(N/A|[A-Z/0]+[!?]|###+[,;\t])")
_RULE = re.compile(r"\s*(```\w*|[-=+|: \t]*[-=]{3}[-=+|: \t]*)\s*")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\{.*\}|\S+(?:\s+[(\[][^\d()\[\]]+[)\]](?!\S))?)')
_WITH_DICT = re.compile(r"\s*\S+\s+\S+\s+\{.*\}\s*")
_UNSPLIT = re.compile(r"[;\t]\s*[-+]?\d")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+)(?:,(\d+)(?:[eE][-+]?\d+)?)?")


class Grid(NamedTuple):
    """`blanks` are the rows with nothing in them. `problem` matters if this reading is chosen."""

    rows: list[Row]
    separator: str
    blanks: Iterable[Row]
    notes: tuple[str, ...] = ()
    problem: str | None = None


def split(text: str, path: PathLike, wanted: Wanted) -> Grid:
    lines = text.replace("\0", "").split("\n")
    separators = [one for one in _SEPARATORS if one in text]
    if declared := re.match(r'"?sep=(.)', lines[0]):
        lines[0], separators = "# ", [declared[1]]
    comment = _take_comments_on_top(lines)
    if _WITH_DICT.fullmatch(next((line for line in lines if not _is_skipped(line)), "")):
        separators = [" "]  # as networkx writes edges
    grids = {one: _with_comment(_split(lines, one), comment, wanted) for one in separators}
    grid = max(grids.values(), key=lambda grid: _score(grid, wanted))
    if grid.problem:
        raise InputError(f"{path}: {grid.problem}")
    undecided = grid.separator == "," or usual_width(grid.rows) == 1
    if wanted.numbers and grid.rows and undecided and {",", ONE_COLUMN} <= grids.keys():
        grid = _commas_settled(grids[","], grids[ONE_COLUMN], path, wanted) or grid
    if grid.separator == ONE_COLUMN and '"' in text:
        return grid._replace(separator=",")  # only a comma would have needed those quotes
    return grid


def _is_skipped(line: str) -> bool:
    return bool(not line.strip() or _COMMENT.match(line) or _RULE.fullmatch(line))


def _take_comments_on_top(lines: list[str]) -> tuple[int, str] | None:
    """Above the table, `#` and `%` need no space after them. Returns the last, with its line."""
    last = None
    for i, line in enumerate(lines):
        marked = re.match(r"\s*[#%]+(.*)", line)
        if marked and not _SHEET_ERROR.match(line):
            lines[i], last = "# ", (i + 1, marked[1])
        elif not _is_skipped(line):
            break
    return last


def _split(lines: list[str], separator: str) -> Grid:
    rows, blanks, problem = [], [], None
    try:
        for row in _words(lines) if separator == " " else _fields(lines, separator or ";"):
            if row.cells:
                rows.append(row)
            else:
                blanks.append(row)
    except _OpenQuote as quote:
        problem = str(quote)
        unquoted = _split([line.replace('"', "") for line in lines], separator)
        rows, blanks = unquoted.rows, list(unquoted.blanks)
    while rows and all(len(row.cells) > 1 and not row.cells[0] for row in rows):
        rows = [Row(row.line, row.cells[1:], row.written - 1) for row in rows]
    return Grid(rows, separator, blanks, problem=problem)


class _OpenQuote(Exception):
    def __init__(self, line: int) -> None:
        super().__init__(
            f"line {line} opens a quote that it does not close. Either that is a stray quote, or "
            'the lines below belong to one cell. Close it, and write a quote inside a cell as "".'
        )


def _words(lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if not line.strip():
            yield Row(number, [], 0)
        elif not _is_skipped(line):
            words = _WORD.findall(line)
            if any(bare.startswith('"') and bare.count('"') == 1 for _, bare in words):
                raise _OpenQuote(number)
            yield Row.of(number, [bare or quoted.replace('""', '"') for quoted, bare in words])


def _fields(lines: list[str], separator: str) -> Iterator[Row]:
    record: list[int] = []  # the lines that the row being read has taken so far

    def feed() -> Iterator[str]:
        for i, line in enumerate(lines):
            if record or not line.strip() or not _is_skipped(line):
                record.append(i)
                yield line + "\n"

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            source = [lines[i] for i in record]
            if any("\n" in cell for cell in cells) and _has_stray_quote(source, separator):
                raise _OpenQuote(record[0] + 1)
            yield Row.of(record[0] + 1, [cell.strip() for cell in cells if source[0].strip()])
            record.clear()
    except csv.Error:  # a cell grew past all reason
        raise _OpenQuote(record[0] + 1) from None


def _has_stray_quote(source: list[str], separator: str) -> bool:
    """A cell may span lines, if it is closed properly and those are not rows by themselves."""
    try:
        cells, *_ = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    except csv.Error:
        return True
    counts = {line.count(separator) for line in source if line.strip()}
    return len(cells) > 1 and counts == {len(cells) - 1}


def _with_comment(grid: Grid, comment: tuple[int, str] | None, wanted: Wanted) -> Grid:
    """numpy and others write the header as a comment."""
    if comment is None or not grid.rows:
        return grid
    (line, text), first = comment, grid.rows[0]
    named = wanted.is_header(first.cells)
    if (named and not is_numbers(first)) or (wanted.numbers and is_text(first)):
        return grid
    for separator in grid.separator, ",", " ":
        cells = next(iter(_split(["x" + text], separator).rows), first).cells
        row = Row.of(line, [cells[0][1:].strip(), *cells[1:]])
        if separator == " " and not row.cell(0):
            row = Row.of(line, row.cells[1:])
        # A remark over lines such as 1,0 must not pass for the name of their one column.
        plausible = wanted.numbers and is_text(row) and (len(row.cells) > 1 or _has_time_unit(row))
        unknown_names = is_numbers(row) if named else plausible
        as_wide = len(first.cells) <= len(row.cells) <= first.written
        if as_wide and row.cells and (wanted.is_header(row.cells) or unknown_names):
            note = f"the comment on line {line} was taken as the header"
            return grid._replace(rows=[row, *grid.rows], notes=(note,))
    return grid


def _has_time_unit(row: Row) -> bool:
    return any(time_unit(name_and_unit(cell)[1] or cell) for cell in row.cells)


def _score(grid: Grid, wanted: Wanted) -> tuple[float, ...]:
    """A known header counts most, then numbers that come out whole, then even rows."""
    rows, width = grid.rows, usual_width(grid.rows)
    lower = rows[len(rows) // 2 :]
    sample = lower[:: len(lower) // _SCORED_ROWS + 1]
    numbers = sum(is_number(cell) for row in sample for cell in row.cells)
    widths = [len(row.cells) for row in rows]
    even = widths.count(width) / (len(rows) - widths.index(width)) if width > 1 else 0.0
    header = recognised_header(rows, wanted)
    known = 0 if header is None else _header_fit(grid, header, wanted)
    if not wanted.numbers:
        too_wide = header is not None and max(widths[header:]) > widths[header]
        return known, not too_wide or known < 2, even, numbers
    unsplit = any(_UNSPLIT.search(cell) for row in sample for cell in row.cells)
    above = count_headings(rows) if rows else 0
    headed = above > 0 and widths[above - 1] == width > 1
    return known, sum(map(is_numbers, sample)), not unsplit, headed, numbers, even


def _header_fit(grid: Grid, header: int, wanted: Wanted) -> int:
    """2 if the rows are as wide as it, 1 if they are ragged, and 0 if it may be a mere title."""
    names = grid.rows[header].cells
    if len(names) == 1 and re.search(r"[,;\t]", name_and_unit(names[0])[0]):
        return 0
    if fits(grid.rows, header):
        return 2
    return int(len(names) > 1 and (grid.separator != " " or not wanted.numbers))


def _commas_settled(split: Grid, whole: Grid, path: PathLike, wanted: Wanted) -> Grid | None:
    """Lines such as `1,5` are two columns, or one with decimal commas. None if there are none."""
    above = count_headings(whole.rows)
    found = [_DECIMAL_COMMA.fullmatch(";".join(row.cells)) for row in whole.rows[above:]]
    fractions = [match[2] for match in found if match and match[2]]
    heading = whole.rows[above - 1] if above else None
    names = next((row.cells for row in split.rows if heading and row.line == heading.line), [])
    if not all(found) or not fractions:
        return None
    for grid in split, whole:
        header = recognised_header(grid.rows, wanted)
        if header is not None and _header_fit(grid, header, wanted) == 2:
            return grid
    if len(names) == 2:
        return split
    if len(fractions) < len(found) or any(re.match(r"0\d", digits) for digits in fractions):
        return whole
    if wanted.square and len(found) <= 2:
        return split if len(found) == 2 else whole
    if not heading:
        return split._replace(notes=("its commas were taken to separate two columns",))
    lengths = set(map(len, fractions))
    as_decimals = len(lengths) == 1 or not any(digits.endswith("0") for digits in fractions)
    if len(heading.cells[0].split()) == 1 and max(lengths) > 1 and as_decimals:
        return whole
    example = whole.rows[above]
    raise InputError(
        f"{path}: line {example.line} has {example.cells[0]!r}, which is either one number with a "
        f"decimal comma or two columns under the title {heading.cells[0]!r}. Write decimal "
        "points, or give each column a name."
    )
