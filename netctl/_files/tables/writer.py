"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from typing import Any

from netctl._files.disk import PathLike, atomic
from netctl._files.tables.cells import PLAIN_NUMBER


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    if (
        isinstance(value, str)
        and value.lstrip().startswith(("=", "+", "-", "@"))
        and not PLAIN_NUMBER.fullmatch(value)
    ):
        return "'" + value
    return "" if value != value else value


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, header))
        writer.writerows(map(_as_text, row) for row in rows)
