"""A table of a grid's machines, with a row for each."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from netctl._base.errors import InputError
from netctl._files.tables.cells import key_of
from netctl._files.tables.headings import Wanted
from netctl._files.tables.table import Table, read_table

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
    "MVA": ("mva", "mbase", "mvabase", "basemva", "ratedmva", "sn", "snom", "srated", "sbase"),
    "status": ("status", "inservice", "genstatus"),
}
# What each unit is worth, by key. Units are without letter case, spaces and dots.
_UNITS: dict[str, dict[str, float]] = {
    "H": {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "mws/mva": 1, "mj/mva": 1, "kws/kva": 1},
    "xd": {"pu": 1, "perunit": 1, "%": 0.01, "percent": 0.01, "pct": 0.01},
    "damping": {"1/s": 1, "/s": 1, "persecond": 1},
    "MVA": {"mva": 1, "kva": 1e-3, "gva": 1e3, "va": 1e-6},
}
_ON_CASE_BASE = re.compile(r"sys|case|\d *mva", re.IGNORECASE)


def _plain(heading: str) -> str:
    """`x'd` and `xd'` are both `xdp`, and so differ from `xd` and from `x''d`."""
    primes = heading.count("'") + heading.count("′") + heading.count("’") + 2 * heading.count("″")
    return re.sub("_(pct|percent)$|_", "", key_of(heading)) + "p" * primes


def _columns(header: list[str]) -> dict[str, int]:
    names = list(map(_plain, header))
    found = {key: [one for one in options if one in names] for key, options in _HEADINGS.items()}
    columns = {key: names.index(some[0]) for key, some in found.items() if some}
    in_mva = (i for i, one in enumerate(header) if re.search(r"[(\[] *[kM]VA *[)\]]", one))
    rating = columns.get("MVA", next(in_mva, None))
    return columns if rating is None else columns | {"MVA": rating}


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
    wanted = Wanted(lambda cells: len(_columns(cells)) > 1, numbers=False)
    with read_table(path, wanted, notes) as table:
        columns = _columns(table.header)
        if missing := [key for key in ("bus", "H", "xd") if key not in columns]:
            raise InputError(
                f"{path}: has no column {missing[0]!r}. Head the columns bus, H, xd and, if you "
                "have it, damping."
            )
        table.check_distinct(
            _plain(one) for one in table.header if _plain(one) in sum(_HEADINGS.values(), ())
        )
        table.drop_totals()
        table.check_shape()
        if "status" in columns:
            _drop_idle(table, columns.pop("status"))
        if any(_ON_CASE_BASE.search(table.units[columns[key]] or "") for key in ("H", "xd")):
            columns.pop("MVA", None)
        if not table.rows:
            raise InputError(f"{path}: lists no machine. Add a row for each.")
        used = ", ".join(f"{key} from {table.header[column]!r}" for key, column in columns.items())
        table.note(f"{len(table.rows):,} machines, with {used}; damping is a rate per second")
        return _rows(table, columns)


def _drop_idle(table: Table, column: int) -> None:
    table.use(column)
    off = ("0", "0.0", "off", "out", "no", "false")
    table.drop([row for row in table.rows if row.cell(column).casefold() in off], "out of service")


def _scale(table: Table, key: str, column: int) -> float:
    heading = table.header[column]
    if re.search(r"%|[ _](pct|percent)$", heading, re.IGNORECASE) and key == "xd":
        return 0.01
    stated = table.units[column] or ""
    unit = re.sub(r"[\s.·*-]", "", stated.casefold())
    if unit and unit not in _UNITS[key] and not _ON_CASE_BASE.search(stated):
        table.warn(
            f"{heading!r} is in {stated!r}, and was used as it stands, as if in "
            f"{next(iter(_UNITS[key]))}. Convert it, and head it so"
        )
    return _UNITS[key].get(unit, 1)


def _rows(table: Table, columns: dict[str, int]) -> list[dict[str, Any]]:
    table.use(columns["bus"])
    buses, rows = table.column(columns.pop("bus")), []
    scales = np.array([_scale(table, key, column) for key, column in columns.items()])
    numbers = scales * table.numbers(list(columns.values()), blank_is="the usual damping or base")
    for row, bus, values in zip(table.rows, buses, numbers.tolist(), strict=True):
        own = {
            key: value for key, value in zip(columns, values, strict=True) if value < float("inf")
        }
        least = min(own.get("H", 0), own.get("xd", 0), own.get("MVA", 1))
        if not (bus and least > 0 and own.get("damping", 0) >= 0):
            raise table.error(
                row, "needs a bus, H, xd and any MVA above 0, and no negative damping. Correct it."
            )
        rows.append({"bus": re.sub(r"^(\d+)[.,]0$", r"\1", bus), **own})
    return rows
