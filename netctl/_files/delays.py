"""Measured delays, in the order in which their packets were sent."""

from __future__ import annotations

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError, listing
from netctl._base.settings import NameOrNumber
from netctl._files import clocks, losses, ping
from netctl._files.disk import PathLike, split_part
from netctl._files.tables.cells import Row, counts_up, is_number, key_of, readings, time_unit
from netctl._files.tables.headings import Wanted, is_index_name
from netctl._files.tables.table import Table, named, read_table

_DELAY = re.compile(r"(.*_)?(delays?|latency|jitter|owd|rtt)")
_CLOCK = re.compile(r"(.*_)?(t|time|timestamp|date|step)")


class TraceKeys(losses.LossKeys):
    """The keys that say how a trace's file is read."""

    section: ClassVar[str] = "network.jitter"

    unit: str | None = None
    column: NameOrNumber | None = None


class Delays(NamedTuple):
    """A lost packet is infinite. `unit` is the file's own, if it gives one of time.

    `times` are when the packets were sent, from 0: in seconds, unless they are `in_steps`.
    """

    samples: list[float]
    unit: str | None
    times: Array | None = None
    in_steps: bool = False


def _matching(cells: list[str], name: str | int | None) -> list[int]:
    """The columns that best fit the name, or else that look like delays."""
    if name is not None:
        return named(cells, name)
    keys = [key_of(cell) for cell in cells]
    exact = [i for i, key in enumerate(keys) if key == "delay"]
    return exact or [i for i, key in enumerate(keys) if _DELAY.fullmatch(key)]


def delays_wanted(column: str | int | None = None) -> Wanted:
    name = None if isinstance(column, int) or is_number(column or "") else column
    return Wanted(lambda cells: bool(_matching(cells, name)))


def read_delays(
    path: PathLike, notes: list[str], keys: TraceKeys | None = None, order: str = "random"
) -> Delays:
    """`order` is the jitter's. Played in order, an empty line is a lost packet."""
    keys, file = keys or TraceKeys(), Path(split_part(str(path))[0])
    if ping.is_ping(file):
        found = _of_ping(file, notes)
    else:
        with read_table(path, delays_wanted(keys.column), notes) as table:
            found = _of_table(table, keys, order)
    if lost := found.samples.count(math.inf):
        notes.append(
            f"{file.name}: {lost:,} of its {len(found.samples):,} samples are lost packets."
        )
    return found


def _of_ping(path: Path, notes: list[str]) -> Delays:
    pings = ping.read_ping(path)
    known = [] if pings.first_number is None else [pings.first_number]
    try:
        places = losses.places_of(np.array(known + pings.numbers), 1, repeats=True).places
    except ValueError as error:
        raise InputError(f"{path}: is the output of ping, but {error}. Record it again.") from None
    samples = _by_place(np.array(pings.round_trips), places[len(known) :])
    unanswered = min((pings.sent or 0) - len(samples), len(samples) + losses.MOST_MISSING)
    samples = np.r_[samples, np.full(max(unanswered, 0), math.inf)]
    interval, assumed = pings.interval or 1.0, "" if pings.interval else " assumed"
    notes.append(
        f"{path.name}: is the output of ping, with a packet every {interval:.3g} s{assumed}. "
        "Each round trip is used whole, as a one-way delay."
    )
    return Delays(samples.tolist(), "ms", interval * np.arange(len(samples)))


def _by_place(samples: Array, places: Array) -> Array:
    """Places without a sample are lost. Of a packet that came twice, the earlier counts."""
    found = np.full(places.max() + 1, math.inf)
    np.minimum.at(found, places, samples)
    return found


def _of_table(table: Table, keys: TraceKeys, order: str) -> Delays:
    table.drop_totals()
    chosen = _choose(table, keys.column)
    table.check_shape(always_filled=1, last_used=chosen if table.width > 1 else None)
    if table.width == 1:
        _keep_empty_cells(table, order != "random")
    else:
        _refuse_remarks(table, chosen)
    samples = _samples(table, chosen, losses.marked_lost(table, keys, [chosen]))
    clock = _clock(table, keys, chosen, order)
    times = clock.times - clock.times.min() if clock else None
    if sequence := losses.in_sequence(table, keys, [chosen]):
        samples = _by_place(samples, sequence.places)
        if times is not None:
            places, rows = np.unique(sequence.places, return_index=True)
            times = np.interp(np.arange(len(samples)), places, times[rows])
    elif times is not None and order == "timed":
        rows = np.argsort(times, kind="stable")
        samples, times = samples[rows], times[rows]
    name = table.heading(chosen)
    if key_of(name).endswith("rtt"):
        table.note(f"each round trip in {name!r} is used whole, as a one-way delay")
    stated = table.units[chosen] if table.header else None
    if stated and not time_unit(stated) and not keys.unit:
        table.warn(f"{stated!r} is no unit that delays have, so they count as steps. Set `unit`")
    unit = time_unit(stated or name)
    return Delays(samples.tolist(), unit, times, bool(clock and clock.in_steps))


def _samples(table: Table, chosen: int, lost: Array) -> Array:
    """A row that is marked as lost may have anything for its delay."""
    for i in np.flatnonzero(lost):
        cells = table.rows[i].cells
        table.rows[i] = table.rows[i]._replace(cells=[*cells[:chosen], "", *cells[chosen + 1 :]])
    samples = _without_bare_total(table, table.numbers([chosen], blank_is="a lost packet")[:, 0])
    if (samples < 0).any():
        raise table.error(
            table.rows[int(samples.argmin())],
            f"has the delay {samples.min():g}. Give at least 0, or inf for a lost packet.",
        )
    return samples


def _clock(table: Table, keys: TraceKeys, chosen: int, order: str) -> clocks.Clock | None:
    """Samples that are drawn at random need none, and only timed ones cannot do without."""
    if order == "random":
        return None
    columns = clocks.clock_columns(table, keys, taken=[chosen])
    try:
        return clocks.read_clock(table, columns, keys)
    except InputError as error:
        if order == "timed" or keys.clock is not None:
            raise
        problem = str(error).removeprefix(f"{table.path}: ")
        table.warn(f"its samples play one a step, as {problem} Or set clock = false")
        return None


def _choose(table: Table, column: str | int | None) -> int:
    header, width = table.header, table.width
    found = _matching(header, None) if column is None else [table.find(column, "column")]
    found = found or ([0] if width <= 1 else _lone_numbers(table))
    if len(found) != 1:
        names = listing([repr(table.name(i)) for i in found or range(width)], 14)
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
    lines = (row for row in table.blanks if not row.written and first < row.line < last)
    gaps = {below.line - above.line for above, below in pairwise(table.rows)}
    if gaps == {2} and (len(table.rows) > 2 or first - table.header_line == 2):
        pass  # every line end is doubled
    elif in_order and (lost := list(lines)):
        table.note(f"took the empty line {listing([row.line for row in lost])} as a lost packet")
        cells += lost
    elif count := sum(1 for _ in lines):
        table.note(f"skipped {count:,} empty line(s); write inf for a lost packet")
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
