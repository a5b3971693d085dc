"""A table of a grid's machines, with a row for each."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from netctl._base.errors import InputError
from netctl._files.tables.cells import key_of
from netctl._files.tables.headings import Wanted
from netctl._files.tables.table import read_table

# Each key, and the headings that stand for it, without punctuation. The first that is there counts.
_HEADINGS = {
    "bus": ("bus", "busno", "busnumber", "busid", "genbus", "busi", "node", "id"),
    "H": ("h", "hs", "inertia", "inertiaconstant"),
    "xd": (
        "xdp",
        "xdprime",
        "xdt",
        "xd1",
        "x1d",
        "xpd",
        "transientreactance",
        "xd",
        "xdpu",
        "xdppu",
    ),
    "damping": ("damping", "d"),
}


def _plain(heading: str) -> str:
    """`x'd` and `xd'` are both `xdp`, and so differ from `xd` and from `x''d`."""
    primes = heading.count("'") + heading.count("′") + heading.count("’") + 2 * heading.count("″")
    return key_of(heading).replace("_", "") + "p" * primes


def _columns(header: list[str]) -> dict[str, int]:
    names = list(map(_plain, header))
    found = {key: [one for one in options if one in names] for key, options in _HEADINGS.items()}
    return {key: names.index(some[0]) for key, some in found.items() if some}


def machine_rows(given: Any, notes: list[str]) -> Any:
    """From a file, a data frame, or a mapping by bus. Anything else is left to be checked."""
    if isinstance(given, str | os.PathLike):
        return _read(given, notes)
    if hasattr(given, "to_dict"):
        given = given.to_dict("records")
    if isinstance(given, Mapping) and all(isinstance(one, Mapping) for one in given.values()):
        return [{"bus": bus, **one} for bus, one in given.items()]
    return given


def _read(path: str | os.PathLike[str], notes: list[str]) -> list[dict[str, Any]]:
    table = read_table(path, Wanted(lambda cells: len(_columns(cells)) > 1, numbers=False), notes)
    columns = _columns(table.header)
    if missing := [key for key in ("bus", "H", "xd") if key not in columns]:
        raise InputError(
            f"{path}: has no column {missing[0]!r}. Head the columns bus, H, xd and, if you have "
            "it, damping."
        )
    table.check_distinct(
        _plain(one) for one in table.header if _plain(one) in sum(_HEADINGS.values(), ())
    )
    table.drop_totals()
    table.check_shape()
    used = ", ".join(f"{key} from {table.header[column]!r}" for key, column in columns.items())
    table.note(f"{len(table.rows):,} machines, with {used}; damping is a rate per second")
    buses, rows = table.column(columns.pop("bus")), []
    numbers = table.numbers(list(columns.values()), blank_is="the usual damping").tolist()
    for row, bus, values in zip(table.rows, buses, numbers, strict=True):
        own = {
            key: value for key, value in zip(columns, values, strict=True) if value < float("inf")
        }
        if not (
            bus and own.get("H", 0) > 0 and own.get("xd", 0) > 0 and own.get("damping", 0) >= 0
        ):
            raise table.error(
                row, "needs a bus, H and xd above 0, and no negative damping. Correct it."
            )
        rows.append({"bus": bus, **own})
    if not rows:
        raise InputError(f"{path}: lists no machine. Add a row for each.")
    return rows
