"""Set-points that change over time."""

from __future__ import annotations

from netctl._base.errors import InputError, listing
from netctl._base.series import Series
from netctl._files import clocks
from netctl._files.disk import PathLike
from netctl._files.tables.cells import counts_up, is_number, is_spoilt, key_of, name_and_unit
from netctl._files.tables.headings import Wanted, is_index_name
from netctl._files.tables.table import Table, read_table
from netctl._plant.plant import Plant
from netctl._plant.setpoints import SetPoint
from netctl._plant.signals import Signals

_TARGET_WORDS = {"target", "setpoint", "set", "sp", "reference", "ref", "desired", "value"}


def read_setpoint(
    path: PathLike, given: SetPoint, plant: Plant, signals: Signals, notes: list[str]
) -> Series:
    """With a column for each signal, or one for all."""
    with read_table(
        path, Wanted(lambda cells: any(map(clocks.has_plain_name, cells))), notes
    ) as table:
        table.drop_totals()
        table.check_shape()
        if given.columns:
            columns = [table.find(name, "columns") for name in given.columns]
            timing = clocks.clock_columns(table, given, taken=columns)
        else:
            columns = _by_name(table, plant, signals)
            timing = clocks.clock_columns(table, given, taken=columns)
            columns = columns or _by_place(table, timing, given, signals)
        if len(columns) not in (1, len(signals.names)) or not table.rows:
            raise InputError(
                f"{path}: has {len(columns) if table.rows else 'no'} column(s) of values. Give one "
                f"for all signals, or one for each of {listing(signals.names)}. "
                "`columns` says which they are."
            )
        values = table.numbers(columns)
        if units := sorted({table.units[i] or "" for i in columns if table.header} - {""}):
            table.note(f"its values are used as they stand, whatever their unit ({listing(units)})")
        if (clock := clocks.read_clock(table, timing, given)) is None:
            return Series.of_rows(values, lasting=True)
        steps = clocks.in_steps(clock, table, plant.sample_time)
        order = clocks.order_of(steps, table)
        return Series(steps[order], values[order], given.between or "hold")


def _by_name(table: Table, plant: Plant, signals: Signals) -> list[int]:
    """The column of each signal, if the headings name them or their nodes."""
    C = signals.C
    nodes = plant.state_node[C.indices[C.indptr[:-1]]] if C.nnz else []
    names = [
        {name, f"x[{name}]", f"y[{name}]", str(plant.nodes[node])}
        for name, node in zip(signals.names, nodes, strict=False)
    ]
    headings = {
        i: {heading, name_and_unit(heading)[0]}
        for i, heading in enumerate(table.header)
        if not clocks.has_plain_name(heading)
    }
    for spelling in str, str.casefold:
        spelled = {i: set(map(spelling, both)) for i, both in headings.items()}
        found = [[i for i in spelled if spelled[i] & set(map(spelling, own))] for own in names]
        columns = [i for some in found for i in some]
        if all(len(some) == 1 for some in found) and len(set(columns)) == len(names):
            return columns
    if columns:
        raise InputError(
            f"{table.path}: its headings name some of the signals, but not each once. Give a "
            f"column for each of {listing(signals.names)}, or list them in `columns`."
        )
    return []


def _by_place(table: Table, timing: list[int], given: SetPoint, signals: Signals) -> list[int]:
    """The columns of numbers. Of too many, those that are headed like a set-point."""
    count = len(signals.names)
    columns = [i for i in range(table.width) if i not in timing and _has_numbers(table, i)]
    if table.header and is_index_name(table.header[0]) and counts_up(table.column(0)):
        columns = [i for i in columns if i]
    words = _TARGET_WORDS | {key_of(given.signal or "target")}
    likely = [i for i in columns if words.intersection(key_of(table.heading(i)).split("_"))]
    if len(columns) not in (1, count) and len(likely) in (1, count):
        return likely
    if len(columns) > count or (table.header and 1 < len(columns) == count):
        columns = columns[:count]
        taken = listing([repr(table.name(i)) for i in columns])
        table.warn(
            f"its headings do not name the signals, so it gives {taken} for "
            f"{listing(signals.names)}, in that order. List the right ones in `columns`"
        )
    return columns


def _has_numbers(table: Table, column: int) -> bool:
    return any(is_number(cell) or is_spoilt(cell) for cell in table.column(column))
