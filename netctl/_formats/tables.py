"""CSV and TSV files, as spreadsheets and people save them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from netctl._errors import InputError
from netctl._formats.files import PathLike, atomic, parsing, read_text

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_COMMA_NUMBER = re.compile(r"[-+]?(\d+|\d{1,3}(\.\d{3})+)?,\d+([eE][-+]?\d+)?", re.ASCII)
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}
_DAMAGED = re.compile(r"\d[.,．]\d|^(n/?a|null|-|#[A-Z/0]+[!?]?)$", re.IGNORECASE)
_NOT_FINITE = {"nan", "inf", "-inf", "+inf"}

Row = tuple[int, list[str]]  # line number, cells


def looks_numeric(cell: str) -> bool:
    cell = cell.replace("−", "-")
    return (
        bool(_NUMBER.fullmatch(cell) or _COMMA_NUMBER.fullmatch(cell))
        or cell.lower() in _NOT_FINITE
    )


@dataclass
class Table:
    """Rows without blank ones, and cells without stray spaces."""

    path: PathLike
    rows: list[Row]
    delimiter: str
    notes: list[str]

    def drop_title(self, count: int) -> None:
        if count:
            self.notes.append(f"Skipped {count} line(s) above the table in {Path(self.path).name}.")
            del self.rows[:count]

    def drop_headings(self) -> None:
        """Skip the text above a table of numbers, but never a row of damaged numbers."""
        count = 0
        for _, cells in self.rows[:-1]:
            if any(looks_numeric(cell) or _DAMAGED.search(cell) for cell in cells):
                break
            count += 1
        self.drop_title(count)

    def take_header(self, is_header: Callable[[list[str]], bool]) -> list[str] | None:
        for i, (_, cells) in enumerate(self.rows[:20]):
            if is_header(cells):
                self.drop_title(i)
                return self.rows.pop(0)[1]
        return None

    def padded(self, row: Row, width: int) -> list[str]:
        line, cells = row
        if len(cells) > width:
            raise InputError(
                f"{self.path}: line {line} has {len(cells)} cells, "
                f"but the table has {width} columns. "
                "Quote cells that hold the separator; with decimal commas, separate by semicolons."
            )
        return cells + [""] * (width - len(cells))

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that some cell leaves no doubt about."""
        found = set()
        for _, cells in self.rows:
            for cell in cells:
                mark = "," if "," in cell else "."
                if mark in cell and looks_numeric(cell) and not _THOUSANDS[mark].fullmatch(cell):
                    found.add(mark)
        return found

    def number(self, cell: str, line: int) -> float:
        text = cell.replace("−", "-")
        if not looks_numeric(text) or text.lower() in _NOT_FINITE:
            problem = f"has {cell!r}" if cell else "has an empty cell"
            raise InputError(
                f"{self.path}: line {line} {problem} where a finite number belongs. Fill one in."
            )
        mark = "," if "," in text else "."
        if _THOUSANDS[mark].fullmatch(text):
            usual = {";": ",", "\t": None}.get(self.delimiter, ".") == mark or (
                mark,
                self.delimiter,
            ) == (".", "\t")
            if self._marks != {mark} and (self._marks or not usual):
                raise InputError(
                    f"{self.path}: line {line} has {cell!r}, whose {mark!r} could mark decimals or "
                    "thousands. Save the numbers without thousands separators, "
                    "or with a fourth decimal."
                )
        value = float(text.replace(".", "").replace(",", ".") if mark == "," else text)
        if math.isinf(value):
            raise InputError(
                f"{self.path}: line {line} has {cell!r}, which is too large. Correct it."
            )
        return value


def _split(text: str, delimiter: str) -> list[Row]:
    rows = []
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not re.match(r"#(\s|$)", cells[0]):
            rows.append((reader.line_num, cells))
    return rows


def _delimiter(text: str) -> str:
    """The first that splits most rows. Commas come late, as they may be decimal marks."""
    sample = "\n".join(text[:200_000].split("\n")[:200])
    for delimiter in "\t;,|":
        rows = _split(sample, delimiter)
        split = [len(cells) > 1 for _, cells in rows]
        if split and (2 * sum(split) > len(split) or (split[-1] and delimiter != "|")):
            if delimiter == "," and sum(split) and _one_column_of_decimals(rows):
                return ";"
            return delimiter
    numeric = all(looks_numeric(cell) for _, cells in _split(sample, " ")[-1:] for cell in cells)
    return " " if numeric else ","


def _one_column_of_decimals(rows: list[Row]) -> bool:
    """A one-cell header directly above cells like 0,5. A title instead has a header below it."""
    head = rows[0][1]
    return (
        len(head) == 1
        and len(rows) > 1
        and all(looks_numeric(",".join(cells)) for _, cells in rows[1:])
        and not all(len(cells) == 2 and len(cells[1]) == 1 for _, cells in rows[1:])
    )


def read_table(path: PathLike, notes: list[str], encoding: str | None = None) -> Table:
    text = read_text(path, notes, encoding)
    with parsing(path, "a CSV table"):
        if declared := re.match(r'"?sep=(.)"?[^\n]*\n', text):
            text, delimiter = "\n" + text[declared.end() :], declared[1]
        else:
            delimiter = _delimiter(text)
        rows = _split(text, delimiter)
    if not rows:
        raise InputError(f"{path}: holds no rows. Save it again.")
    while all(len(cells) > 1 and not cells[0] for _, cells in rows):  # an empty first column
        rows = [(line, cells[1:]) for line, cells in rows]
    return Table(path, rows, delimiter, notes)


def check_distinct(names: Sequence[str], path: PathLike) -> None:
    for name, count in Counter(names).items():
        if count > 1 and name:
            raise InputError(
                f"{path}: {count} columns are named {name!r}. Keep one, or rename them."
            )


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    if (
        isinstance(value, str)
        and value.lstrip().startswith(("=", "+", "-", "@"))
        and not _NUMBER.fullmatch(value)
    ):
        return "'" + value
    return "" if value != value else value


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, header))
        writer.writerows(map(_as_text, row) for row in rows)
