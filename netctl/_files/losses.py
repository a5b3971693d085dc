"""The packets that a trace has lost: marked in a column, or missing from its sequence numbers."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError
from netctl._base.series import ClockKeys, ColumnOrFalse
from netctl._base.settings import PositiveCount
from netctl._files.tables.cells import key_of, readings
from netctl._files.tables.table import Table

_OF_PACKET = r"((is|was|packets?|pkts?|frames?|msg)_?)?"
_LOST = re.compile(
    _OF_PACKET + r"(lost|loss(es)?|drop(ped|s)?|time_?out|timed_out|miss(ed|ing)|fail(ed|ure)?"
    r"|err(or)?|crc_err(or)?)(_flag)?"
)
_RECEIVED = re.compile(
    _OF_PACKET + r"(received|recv|rcvd|rx|rx_ok|delivered|arrived|ok|crc_ok|success(ful)?|ack(ed)?"
    r"|valid)(_flag)?"
)
_STATUS = re.compile(_OF_PACKET + "(status|state|result|outcome)")
_SEQUENCE = re.compile(
    r"((.*_)?(seq|sequence|sqn|sn)|(packet|pkt|frame|msg|message)|(.*_)?(counter|fcnt))"
    r"(_?(no|nr|num|number|id))?"
)
_MAYBE_SEQUENCE = re.compile(r"|n|no|nr|id|idx|index|row|count|number|sample|step|k|unnamed_0")
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "x", "wahr", "ja", "vrai", "oui"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "f", "", "falsch", "nein", "faux", "non"), False)
MOST_MISSING = 1_000_000
_WRAPS_AT = [2**bits for bits in (4, 7, 8, 12, 16, 32)]


class LossKeys(ClockKeys):
    """The columns that tell of lost packets. `false` says that there is none."""

    lost: ColumnOrFalse | None = None
    received: ColumnOrFalse | None = None
    sequence: ColumnOrFalse | None = None
    sequence_step: PositiveCount | None = None


class Sequence(NamedTuple):
    """`places` count the packets that were sent from 0, and have an entry for each row."""

    places: Array
    step: int


def _flag(cell: str) -> bool | None:
    if numbers := readings(cell):
        return {0.0: False, 1.0: True}.get(max(numbers.values()))
    return _FLAGS.get(cell.casefold())


def _says_lost(cell: str, if_true: bool | None) -> bool | None:
    """`if_true` is what a plain yes means in this column. None if the cell is not understood."""
    if _LOST.fullmatch(word := key_of(cell)) or _RECEIVED.fullmatch(word):
        return _LOST.fullmatch(word) is not None
    flag = _flag(cell)
    return None if flag is None or if_true is None else flag == if_true


def marked_lost(table: Table, keys: LossKeys, taken: Collection[int]) -> Array:
    """For each row, whether a column says so."""
    stated = {
        table.find(name, key): key == "lost"
        for key, name in (("lost", keys.lost), ("received", keys.received))
        if name is not None and name is not False
    }
    is_settled = keys.lost is not None or keys.received is not None
    lost = np.zeros(len(table.rows), bool)
    for column, if_true in (stated if is_settled else _flag_columns(table, taken)).items():
        marks = [_says_lost(cell, if_true) for cell in table.column(column)]
        if None not in marks:
            table.use(column)
            table.note(f"its column {table.name(column)!r} marks {sum(map(bool, marks)):,} as lost")
            lost |= np.array(marks, bool)
            continue
        row = table.rows[marks.index(None)]
        if stated:
            raise table.error(row, f"has {row.cell(column)[:40]!r} as a mark. Give 0 or 1.")
        table.warn(
            f"its column {table.name(column)!r} may tell of lost packets, but was not used: line "
            f"{row.line} has {row.cell(column)[:40]!r}. Name a column of 0 and 1 in `lost` or "
            "`received`, or set lost = false"
        )
    return lost


def _flag_columns(table: Table, taken: Collection[int]) -> dict[int, bool | None]:
    found: dict[int, bool | None] = {}
    for column, heading in enumerate(table.header):
        key, cells = key_of(heading), table.column(column)
        if column in taken:
            continue
        if _LOST.fullmatch(key):
            found[column] = True
        elif _RECEIVED.fullmatch(key) and all(_says_lost(c, False) is not None for c in cells):
            found[column] = False  # otherwise it says when, or how much
        elif _STATUS.fullmatch(key) and (len(set(cells)) > 1 or _says_lost(cells[0], None)):
            found[column] = None
    return found


def in_sequence(table: Table, keys: LossKeys, taken: Collection[int]) -> Sequence | None:
    """None if no column numbers the packets."""
    if keys.sequence is False or (column := _sequence_column(table, keys, taken)) is None:
        return None
    name, cells = table.name(column), table.column(column)
    try:
        found = places_of(_whole_numbers(cells), keys.sequence_step)
    except ValueError as error:
        if keys.sequence is not None:
            raise InputError(
                f"{table.path}: its column {name!r} cannot number the packets, as {error}. "
                "Correct it, or set sequence = false."
            ) from None
        table.warn(
            f"no loss was taken from its column {name!r}, as {error}. "
            "Keep one sender's packets, or set sequence = false"
        )
        return None
    table.use(column)
    if found.step > 1 and keys.sequence_step is None:
        table.warn(
            f"its column {name!r} counts in steps of {found.step}, and the numbers between were "
            f"taken as never sent. Set sequence_step = 1 if they were lost, or {found.step} if not"
        )
    return found


def _sequence_column(table: Table, keys: LossKeys, taken: Collection[int]) -> int | None:
    if keys.sequence is not None:
        return table.find(keys.sequence, "sequence")
    free = {i: key_of(table.heading(i)) for i in range(table.width) if i not in taken}
    if named := [i for i, key in free.items() if _SEQUENCE.fullmatch(key)]:
        return named[0]
    for column in (i for i, key in free.items() if _MAYBE_SEQUENCE.fullmatch(key)):
        if all(re.fullmatch(r"\d{1,15}", cell, re.ASCII) for cell in table.column(column)):
            gaps = np.diff(_whole_numbers(table.column(column)))
            if (gaps > 0).all() and (gaps > 1).any():
                table.warn(
                    f"its column {table.name(column)!r} skips numbers, which were not taken as "
                    f"lost. Set sequence = {table.name(column)!r} if they were, or false if not"
                )
    return None


def _whole_numbers(cells: list[str]) -> Array:
    if wrong := [c for c in cells if not re.fullmatch(r"\d{1,15}([.,]0{1,2})?", c, re.ASCII)]:
        raise ValueError(f"{wrong[0][:40]!r} is no whole number")
    return np.array([int(re.split("[.,]", cell)[0]) for cell in cells])


def places_of(numbers: Array, step: int | None, repeats: bool = False) -> Sequence:
    """Counters wrap round, and packets overtake each other. Few come twice, unless it `repeats`."""
    gaps = np.diff(numbers)
    size = next((size for size in _WRAPS_AT if size > numbers.max()), 0)
    longest = max(8, 4 * gaps[gaps < size / 2].max(initial=0))
    turns = ((gaps < 0) & (gaps + size <= min(longest, size / 2))).astype(int)
    if turns.any():
        turns -= (gaps > size / 2) & (size - gaps <= longest)  # one from before the wrap
    counts = numbers + size * np.r_[0, np.cumsum(turns)]
    counts -= counts.min()
    if not repeats and len(np.unique(counts)) < 0.9 * len(counts) - 1:
        raise ValueError("many of its numbers come more than once")
    step = step or int(np.gcd.reduce(counts)) or 1
    if (counts % step).any():
        raise ValueError(f"it does not count in steps of {step}")
    if counts.max() // step > len(counts) + MOST_MISSING:
        raise ValueError(f"over {MOST_MISSING:,} of its numbers are missing")
    return Sequence(counts // step, step)
