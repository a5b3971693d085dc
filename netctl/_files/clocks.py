"""When a table's rows happen. Recordings, set-points and traces all find their clock here."""

from __future__ import annotations

import re
from collections.abc import Collection
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError
from netctl._base.series import ClockKeys
from netctl._base.units import seconds
from netctl._files.tables import stamps
from netctl._files.tables.cells import is_number, key_of, name_and_unit, readings, time_unit
from netctl._files.tables.table import Table

_STEPS, _TIMES = ("step", "k"), ("time", "t")
_STAMP_WORDS = {"timestamp", "stamp", "epoch", "unix", "unixtime", "utc", "ts", "datetime", "date"}
_CLOCK_WORDS = _STAMP_WORDS | {"time", "elapsed", "clock", "zeit", "temps", "tiempo", "tempo"}
_LONG_UNITS = dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
_LONG_UNITS |= dict.fromkeys(("d", "day", "days"), stamps.DAY)
_EPOCH = 6e8, 4.2e9  # seconds from 1970 to 1989, and to 2103
_SHEET_DAYS = 32_000, 75_000  # as spreadsheets count the same years
_MOST_ROUNDING = 0.25  # of a step


class Clock(NamedTuple):
    """`times` are in seconds, or else `in_steps`. One that `is_plain` has numbers under the
    heading `time` or `step`, in minutes at most."""

    name: str | int
    columns: tuple[int, ...]
    times: Array
    in_steps: bool = False
    is_plain: bool = False


def has_plain_name(heading: str) -> bool:
    return key_of(heading) in _STEPS + _TIMES


def _words(heading: str) -> list[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name_and_unit(heading)[0])
    return re.findall(r"[^\W_]+", name.casefold())


def _in_seconds(unit: str) -> float | None:
    short = time_unit(unit)
    if short and short != "steps":
        return seconds(f"1 {short}")
    return _LONG_UNITS.get(unit.casefold().removeprefix("in "))


def _stated_unit(table: Table, column: int) -> str | None:
    """Also as in `time_h`, or in a heading that is only `hours`."""
    if column < len(table.units) and (unit := table.units[column]):
        return unit
    *others, last = _words(table.heading(column)) or [""]
    return last if _in_seconds(last) and (others or len(last) > 2) else None


def _has_stamps(table: Table, column: int) -> bool:
    cells = table.column(column)[:20]
    return 2 * sum(stamps.is_time(cell) or stamps.is_date(cell) for cell in cells) > len(cells)


def looks_like_clock(table: Table, column: int) -> bool:
    heading = table.heading(column)
    if has_plain_name(heading) or _has_stamps(table, column):
        return True
    words, unit = _words(heading), _stated_unit(table, column)
    is_named = not _CLOCK_WORDS.isdisjoint(words) or (words[:1] == ["t"] and unit)
    if not (is_named or (column == 0 and unit and _in_seconds(unit))):
        return False
    cells = table.column(column)
    if table.width < 2 or not cells or not all(map(is_number, cells)):
        return False
    # A time gap or a run time is a signal, and a clock never stands still for long or goes back.
    gaps = np.diff([min(readings(cell).values(), key=abs) for cell in cells])
    return bool((gaps >= 0).all() and gaps.any()) if len(gaps) else column == 0


def clock_columns(table: Table, keys: ClockKeys, taken: Collection[int] = ()) -> list[int]:
    """The one to go by comes first. `taken` are known to hold something else."""
    found = [i for i in range(table.width) if i not in taken and looks_like_clock(table, i)]
    if keys.clock is None or keys.clock is False:
        return sorted(found, key=lambda i: not has_plain_name(table.heading(i)))
    chosen = table.find(keys.clock, "clock")
    return [chosen, *(i for i in found if i != chosen)]


def read_clock(table: Table, columns: list[int], keys: ClockKeys) -> Clock | None:
    """From the first of the `clock_columns`. Dates and epoch stamps count from the first row."""
    if not columns or keys.clock is False or not table.rows:
        return None
    if _has_stamps(table, columns[0]):
        clock = _of_stamps(table, [i for i in columns if _has_stamps(table, i)], keys)
        days = [i for i in columns if not _has_stamps(table, i) and _has_sheet_days(table, i, None)]
        if days and stamps.is_time(table.rows[0].cell(columns[0])) and len(clock.columns) == 1:
            since_midnight = stamps.times_of_day(table.column(columns[0])) % stamps.DAY
            times = np.floor(table.numbers(days[:1])[:, 0]) * stamps.DAY + since_midnight
            return clock._replace(times=times - times.min())
        return clock
    return _of_numbers(table, columns[0], keys)


def _of_numbers(table: Table, column: int, keys: ClockKeys) -> Clock:
    name, unit = table.name(column), keys.clock_unit or _stated_unit(table, column)
    times, is_plain = table.numbers([column])[:, 0], has_plain_name(table.heading(column))
    if time_unit(unit) == "steps" or (key_of(str(name)) in _STEPS and not keys.clock_unit):
        return Clock(name, (column,), times, in_steps=True, is_plain=is_plain)
    scale = _in_seconds(unit) if unit else None
    if unit and not scale:
        raise InputError(
            f"{table.path}: the clock {name!r} is in {unit!r}. "
            "Give ns, us, ms, s, min, h or d, in its heading or in `clock_unit`."
        )
    epoch_scale = _epoch_scale(times.min(), scale)
    if _has_sheet_days(table, column, scale):
        epoch_scale = stamps.DAY
        if not scale and "date" not in "".join(_words(table.heading(column))):
            table.warn(f'{name!r} was read as a spreadsheet\'s dates. Set clock_unit = "d" or "s"')
    if epoch_scale:
        table.note(f"{name!r} holds time stamps, which count from its first row")
        return Clock(name, (column,), _since_first(table.column(column), times) * epoch_scale)
    if not is_plain:
        table.note(f"its rows are placed by the column {name!r}, in {unit or 'seconds'}")
    scale = scale or 1.0
    return Clock(name, (column,), times * scale, is_plain=is_plain and scale <= 60)


def _has_sheet_days(table: Table, column: int, stated: float | None) -> bool:
    """Whole numbers of that size may well be a count since the logger started."""
    words = set(_words(table.heading(column)))
    if stated not in (None, stamps.DAY) or not (stated or words & _STAMP_WORDS):
        return False
    days = np.array([min(readings(cell).values(), default=0.0) for cell in table.column(column)])
    is_likely = stated or words & {"date", "datetime"} or ((days % 1).any() and np.ptp(days) < 400)
    return bool(is_likely and _SHEET_DAYS[0] < days.min() <= days.max() < _SHEET_DAYS[1])


def _epoch_scale(first: float, stated: float | None) -> float | None:
    """The seconds in one count, if this number is a date."""
    scales = [stated] if stated else [1.0, 1e-3, 1e-6, 1e-9]
    return next((scale for scale in scales if _EPOCH[0] < first * scale < _EPOCH[1]), None)


def _since_first(cells: list[str], numbers: Array) -> Array:
    """Stamps have more digits than a float."""
    if not all(re.fullmatch(r"\d+(\.\d*)?", cell, re.ASCII) for cell in cells):
        return numbers - numbers[0]
    return np.array([float(Decimal(cell) - Decimal(cells[0])) for cell in cells])


def _of_stamps(table: Table, columns: list[int], keys: ClockKeys) -> Clock:
    first = {i: table.rows[0].cell(i) for i in columns}
    days = [i for i, cell in first.items() if stamps.is_date(cell) and ":" not in cell]
    hours = [i for i, cell in first.items() if stamps.is_time(cell)]
    used = (days[0], hours[0]) if hours and days and columns[0] in days + hours else (columns[0],)
    cells = [" ".join(row.cell(i) for i in used) for row in table.rows]
    name = table.name(used[0])
    try:
        if stamps.is_time(cells[0]):
            times = _times_of_day(table, cells, keys.clock_unit or table.heading(used[0]))
        else:
            times = _dates(table, cells, keys.day_first)
    except stamps.NotAStamp as error:
        raise table.error(
            table.rows[error.row],
            f"has {cells[error.row][:40]!r}, which is no date or time like the others. "
            "Write them all like 2026-01-31 14:30:00.",
        ) from None
    table.use(*used)
    table.note(f"its rows are placed by the column {name!r}, and count from the earliest")
    return Clock(name, used, times - times.min())


def _times_of_day(table: Table, cells: list[str], hint: str) -> Array:
    """`hint` is the heading or the `clock_unit`, which may say what stands before the colon."""
    minutes = re.search(r"(?<!:)\bm+:s|^min", hint, re.IGNORECASE) is not None
    hours = re.search(r"\bh+:m|^h(ours?)?$", hint, re.IGNORECASE) is not None
    if stamps.has_minutes_or_hours(cells) and not (minutes or hours):
        table.warn(
            f"times such as {cells[-1]} were read as hours and minutes. "
            'Set clock_unit = "min" for minutes and seconds, or "h" to confirm'
        )
    return stamps.times_of_day(cells, minutes)


def _dates(table: Table, cells: list[str], day_first: bool | None) -> Array:
    orders = stamps.day_orders(cells) if day_first is None else [day_first]
    readings = {order: stamps.dates(cells, order) for order in orders}
    order = min(readings, key=lambda order: np.ptp(readings[order]))
    if any(not np.array_equal(readings[order], other) for other in readings.values()):
        table.warn(
            f"dates such as {cells[-1]} were read with the {'day' if order else 'month'} first. "
            "Set day_first to true or false"
        )
    return readings[order]


def in_steps(clock: Clock, table: Table, sample_time: float | None) -> Array:
    """Each row's step. They are made whole if all are nearly so."""
    steps = clock.times
    if not clock.in_steps:
        if sample_time is None:
            raise InputError(
                f"{table.path}: a column {clock.name!r} needs plant.sample_time. Set it, "
                "or name the column 'step'."
            )
        steps = steps / sample_time
    whole = steps.round()
    off = np.abs(steps - whole)
    if off.max() > _MOST_ROUNDING or len(np.unique(whole)) < len(np.unique(steps)):
        return np.where(off < 1e-6, whole, steps)
    if off.max() > 1e-6:
        table.note(f"its times were rounded to whole steps, by up to {off.max():.2g} of a step")
    return whole


def order_of(steps: Array, table: Table) -> slice:
    """The rows from the earliest on. Some loggers write the newest first."""
    gaps = np.diff(steps)
    backwards = len(gaps) > 1 and (gaps < 0).all()
    wrong = np.r_[False, gaps <= 0] & (not backwards)
    if (wrong := wrong | (steps < 0)).any():
        raise table.error(
            table.rows[int(wrong.argmax())],
            "is before time 0, or not after the line before. Give each row its own time, in order.",
        )
    return slice(None, None, -1 if backwards else 1)
