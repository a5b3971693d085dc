"""Summaries and progress bars on a terminal. Users' text is never read as markup."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table as RichTable
from rich.text import Text

from netctl._base.plain import printable
from netctl._base.progress import Advance, shown_by

_STYLES = {"pass": "green", "fail": "bold red", "undecided": "yellow", "skipped": "dim"}
_QUIET_SECONDS = 0.7
_MOST_ROWS = 60


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 400, highlight=False)


def line(text: str, style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=not sys.stdout.isatty())


def table(header: list[str], rows: list[list[str]]) -> None:
    grid = RichTable(box=None, show_header=bool(header), pad_edge=False)
    for name in header or ["", ""]:
        grid.add_column(Text(printable(name)), overflow="fold")
    for first, *rest in rows[:_MOST_ROWS]:
        style = _STYLES.get(first.strip(), "" if header else "bold")
        grid.add_row(Text(printable(first), style), *(Text(printable(cell)) for cell in rest))
    console = _console()
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(row.rstrip() for row in captured.get().splitlines()))
    if len(rows) > _MOST_ROWS:
        line(f"... and {len(rows) - _MOST_ROWS:,} more rows.", "dim")


@contextmanager
def _bar(label: str, total: int) -> Iterator[Advance]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(label, total=total)
    timer = threading.Timer(_QUIET_SECONDS, bar.start)  # short work shows no bar
    timer.start()
    try:
        yield lambda done: bar.advance(task, done)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()


def progress_bars() -> AbstractContextManager[None]:
    return shown_by(_bar if sys.stderr.isatty() and sys.stdout.isatty() else None)
