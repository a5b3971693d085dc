"""Recorded disturbances and measured delays, from CSV."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from netctl._errors import InputError
from netctl._formats.tables import Table, check_distinct, read_table
from netctl._model import limits
from netctl._model.arrays import Array, members_of
from netctl._model.disturbances import Recorded
from netctl._model.plant import Plant

_CLOCKS = ("step", "k", "time", "t")


def read_disturbance(
    path: Path, plant: Plant, start: int, size: float, notes: list[str]
) -> Recorded:
    """Columns are named `node`, or `node:state`. A `step` or `time` column may place rows."""
    table = read_table(path, notes)
    width = len(table.rows[-1][1])
    header = table.take_header(
        lambda cells: len(cells) >= width and (len(cells) > 1 or _known(cells[0], plant))
    )
    header = header or table.rows.pop(0)[1]
    check_distinct(header, path)
    values = _numbers(table, len(header))
    clocks = [
        i
        for i, name in enumerate(header)
        if name.casefold() in _CLOCKS and plant._index.get(name) is None
    ]
    columns = [i for i in range(len(header)) if i not in clocks]
    states = [_state(header[i], plant, path) for i in columns]
    if not states or len(set(states)) < len(states):
        raise InputError(f"{path}: needs one column for each disturbed state, named by its node.")
    steps = np.arange(len(values))
    if clocks:
        steps = _steps(values[:, clocks[0]], header[clocks[0]].casefold(), plant, table)
    limits.check_memory(
        8.0 * (steps[-1] + 1) * len(states), f"{path}: its steps", "Shorten the recording."
    )
    spread = np.zeros((steps[-1] + 1, len(states)))
    spread[steps] = size * values[:, columns]
    return Recorded(values=spread, states=np.array(states), start=start)


def _numbers(table: Table, width: int) -> Array:
    if not table.rows:
        raise InputError(f"{table.path}: has a header but no numbers. Add a row for each step.")
    return np.array(
        [[table.number(cell, row[0]) for cell in table.padded(row, width)] for row in table.rows]
    )


def _known(name: str, plant: Plant) -> bool:
    try:
        return _state(name, plant, Path()) >= 0
    except InputError:
        return False


def _node(name: str, plant: Plant) -> int | None:
    if (node := plant._index.get(name)) is not None:
        return node
    alike = [i for i, node in enumerate(plant.nodes) if str(node).casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _state(name: str, plant: Plant, path: Path) -> int:
    label, part = name, None
    if _node(name, plant) is None and ":" in name:
        label, _, part = (piece.strip() for piece in name.rpartition(":"))
    node = _node(label, plant)
    own = members_of(
        plant._states, plant._index.find(label, f"{path}: header") if node is None else node
    )
    numbered = {str(i): state for i, state in enumerate(own.tolist())}
    parts = numbered | dict(zip(plant._part_names, own.tolist(), strict=False))
    if part is None and len(own) == 1:
        return int(own[0])
    if part is None or part.casefold() not in parts:
        choices = ", ".join(plant._state_names(own))
        raise InputError(
            f"{path}: column {name!r} does not name one state. Choose from: {choices}."
        )
    return parts[part.casefold()]


def _steps(clock: Array, name: str, plant: Plant, table: Table) -> Array:
    if name in ("time", "t"):
        if plant.sample_time is None:
            raise InputError(
                f"{table.path}: a column {name!r} needs plant.sample_time. Set it, "
                "or name the column 'step'."
            )
        clock = clock / plant.sample_time
    steps = clock.round()
    bad = (
        ~(np.abs(clock - steps) <= 1e-6)
        | (np.diff(steps, prepend=-1) <= 0)
        | (steps > limits.STEPS)
    )
    if bad.any():
        raise InputError(
            f"{table.path}: line {table.rows[int(bad.argmax())][0]} is not at a whole step after "
            "the line before. Resample the recording to the plant's steps."
        )
    return steps.astype(int)


def read_delays(path: Path, notes: list[str]) -> list[float]:
    """One column of numbers under any heading, or else the column named `delay`."""
    table = read_table(path, notes)
    if header := table.take_header(
        lambda cells: len(cells) > 1 and "delay" in map(str.casefold, cells)
    ):
        column = [name.casefold() for name in header].index("delay")
        table.rows = [(row[0], [table.padded(row, len(header))[column]]) for row in table.rows]
    else:
        table.drop_headings()
    if len(table.rows[-1][1] if table.rows else []) > 1:
        raise InputError(f"{path}: has several columns. Name the one to use 'delay'.")
    return _numbers(table, 1)[:, 0].tolist()
