"""Recorded disturbances and set-points."""

from __future__ import annotations

import re
from decimal import Decimal, InvalidOperation

import numpy as np

from netctl._base import limits
from netctl._base.arrays import Array, members_of
from netctl._base.errors import InputError, listing
from netctl._base.units import seconds
from netctl._files.disk import PathLike
from netctl._files.tables.cells import counts_up, is_number, key_of, name_and_unit, time_unit
from netctl._files.tables.headings import Wanted, is_index_name
from netctl._files.tables.table import Table, is_total, read_table
from netctl._plant.disturbances import Recorded
from netctl._plant.plant import Plant
from netctl._plant.signals import Signals

_STEPS, _TIMES = ("step", "k"), ("time", "t")
_MOST_ROUNDING = 0.25  # of a step


def read_disturbance(
    path: PathLike, plant: Plant, start: int, size: float, notes: list[str]
) -> Recorded:
    """Columns are named `node`, or `node:state`. A `step` or `time` column may place rows."""
    table = read_table(path, Wanted(lambda cells: _is_header(cells, plant)), notes)
    if not table.header:
        table.take_header()
    elif not _is_header(table.header, plant) and _is_header(table.rows[0].cells, plant):
        raise InputError(
            f"{path}: line {table.header_line} is either a header with unknown nodes, such as "
            f"{table.header[0]!r}, or a title above the header. Correct it, or start it with '# '."
        )
    if all(map(is_number, table.header)):
        table.note(f"the numbers on line {table.header_line} were taken as the names of nodes")
    table.drop_totals()
    table.check_distinct(table.header)
    table.check_shape()
    clocks, columns = _sort_columns(table, plant)
    states = [_state(table.header[i], plant, table.path) for i in columns]
    if not states or len(set(states)) < len(states):
        raise InputError(f"{path}: needs one column for each disturbed state, named by its node.")
    values = table.numbers(columns)
    if units := sorted({table.units[i] or "" for i in columns} - {""}):
        table.note(f"its values are used as they stand, whatever their unit ({listing(units)})")
    steps = _steps(table, clocks[0], plant) if clocks else np.arange(len(values))
    limits.check_memory(
        8.0 * (steps[-1] + 1) * len(states), f"{path}: its steps", "Shorten the recording."
    )
    spread = np.zeros((steps[-1] + 1, len(states)))
    spread[steps] = size * values
    return Recorded(values=spread, states=np.array(states), start=start)


def _is_header(cells: list[str], plant: Plant) -> bool:
    names = [cell for cell in cells if _names_a_node(cell, plant) or not is_index_name(cell)]
    known = [_names_a_node(name, plant) or key_of(name) in _STEPS + _TIMES for name in names]
    unknown = [name for name, is_known in zip(names, known, strict=True) if not is_known]
    fraction = any(is_number(name) and not name.isdecimal() for name in unknown)
    return any(known) and 2 * len(unknown) <= len(names) and not fraction


def _sort_columns(table: Table, plant: Plant) -> tuple[list[int], list[int]]:
    """Clocks and disturbances. Unknown numbers stay among those, so that a misspelling is told."""
    clocks, columns, unused = [], [], []
    for i, name in enumerate(table.header):
        cells = table.column(i)
        if name and _names_a_node(name, plant):
            columns.append(i)
        elif key_of(name) in _STEPS + _TIMES:
            clocks.append(i)
        elif i == 0 and is_index_name(name) and counts_up(cells):
            unused.append(name or "the first")
        elif is_total(name) or not any(map(is_number, cells)):
            unused += [name] if name else []
        else:
            columns.append(i)
    if unused:
        table.note(f"left out the column(s) {listing(unused)}, which name no node")
    return clocks, columns


def _node(name: str, plant: Plant) -> int | None:
    if (node := plant.index.get(name)) is not None:
        return node
    alike = [i for i, node in enumerate(plant.nodes) if str(node).casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _node_and_part(heading: str, plant: Plant) -> tuple[str, str | None]:
    """A label may itself hold a colon or brackets, so the whole heading is tried first."""
    in_brackets = re.search(r"[)\]）]$", heading) is not None
    for name in heading, name_and_unit(heading)[0] if in_brackets else heading:
        if _node(name, plant) is not None:
            return name, None
        label, colon, part = (piece.strip() for piece in name.rpartition(":"))
    return (label, part) if colon else (name, None)


def _names_a_node(heading: str, plant: Plant) -> bool:
    return _node(_node_and_part(heading, plant)[0], plant) is not None


def _state(heading: str, plant: Plant, path: PathLike) -> int:
    label, part = _node_and_part(heading, plant)
    node = _node(label, plant)
    own = members_of(
        plant.states_by_node, plant.index.find(label, f"{path}: header") if node is None else node
    )
    numbered = {str(i): state for i, state in enumerate(own.tolist())}
    parts = numbered | {name.casefold(): state for name, state in plant.named_states(own).items()}
    if part is None and len(own) == 1:
        return int(own[0])
    if part is None or part.casefold() not in parts:
        choices = ", ".join(plant.state_names(own))
        raise InputError(
            f"{path}: column {heading!r} does not name one state. Choose from: {choices}."
        )
    return parts[part.casefold()]


def _steps(table: Table, column: int, plant: Plant) -> Array:
    clock = table.numbers([column])[:, 0]
    allowed = np.full(len(clock), 1e-6)
    name, unit = table.header[column], table.units[column]
    if key_of(name) in _TIMES and time_unit(unit) != "steps":
        if plant.sample_time is None:
            raise InputError(
                f"{table.path}: a column {name!r} needs plant.sample_time. Set it, "
                "or name the column 'step'."
            )
        if unit and not time_unit(unit):
            raise InputError(f"{table.path}: {name!r} is in {unit!r}. Give ns, us, ms, s or min.")
        per_unit = seconds(f"1 {time_unit(unit) or 's'}") / plant.sample_time
        clock = clock * per_unit
        # Times are printed to so many decimals, or to so many digits.
        rounding = np.maximum(0.501 * _last_decimal(table.column(column)) * per_unit, 1e-4 * clock)
        allowed = np.clip(rounding, allowed, _MOST_ROUNDING)
    steps = clock.round()
    off = np.abs(clock - steps)
    bad = ~(off <= allowed) | (np.diff(steps, prepend=-1) <= 0) | (steps > limits.STEPS)
    if bad.any():
        raise table.error(
            table.rows[int(bad.argmax())],
            "is not at a whole step after the line before. "
            "Resample the recording to the plant's steps.",
        )
    if off.max() > 1e-6:
        table.note(f"its times were rounded to whole steps, by up to {off.max():.2g} of a step")
    return steps.astype(int)


def _last_decimal(cells: list[str]) -> float:
    """The place value of the finest digit that is printed."""
    try:
        places = [Decimal(cell.replace(",", ".")).as_tuple().exponent for cell in cells]
    except InvalidOperation:
        return 0.0
    return 10.0 ** min(0, *map(int, places))


def _in_order(table: Table, columns: list[int], plant: Plant, signals: Signals) -> list[int]:
    """Headings that name the signals, or their nodes, say which is which."""
    nodes = plant.state_node[signals.C.indices[signals.C.indptr[:-1]]] if signals.C.nnz else []
    names = [
        {name, str(plant.nodes[node])} for name, node in zip(signals.names, nodes, strict=False)
    ]
    if not table.header or len(names) < 2:
        return columns
    headings = {i: {table.header[i], name_and_unit(table.header[i])[0]} for i in columns}
    found = [[i for i in columns if headings[i] & own] for own in names]
    if not any(found):
        return columns
    if sorted(i for some in found for i in some) != columns or not all(found):
        raise InputError(
            f"{table.path}: its headings name some of the signals, but not each once. Give a "
            f"column for each of {listing(signals.names)}."
        )
    return [some[0] for some in found]


def read_setpoint(path: PathLike, plant: Plant, signals: Signals, notes: list[str]) -> Array:
    """Steps by signals. With a `step` or `time` column, each row holds until the next."""
    table = read_table(
        path, Wanted(lambda cells: any(key_of(one) in _STEPS + _TIMES for one in cells)), notes
    )
    table.check_shape()
    clocks = [i for i, name in enumerate(table.header) if key_of(name) in _STEPS + _TIMES]
    columns = [i for i in range(table.width) if i not in clocks]
    if table.header and is_index_name(table.header[0]) and counts_up(table.column(0)):
        columns = [i for i in columns if i]
    if not columns or not table.rows:
        raise InputError(f"{path}: has no values. Give a column for each signal, or one for all.")
    values = table.numbers(_in_order(table, columns, plant, signals))
    if not clocks:
        return values
    steps = _steps(table, clocks[0], plant)
    limits.check_memory(8.0 * (steps[-1] + 1) * len(columns), f"{path}: its steps", "Shorten it.")
    latest = np.searchsorted(steps, np.arange(steps[-1] + 1), side="right")
    return np.vstack([np.zeros(len(columns)), values])[latest]
