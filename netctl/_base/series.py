"""Rows of values at moments in time, resampled to the plant's steps on demand."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from netctl._base.arrays import Array
from netctl._base.settings import Flag, NameOrNumber, Settings, name_or_number

Between = Literal["hold", "interpolate", "zero"]
ColumnOrFalse = Annotated[
    int | str | Literal[False],
    PlainValidator(
        lambda value: value if value is False else name_or_number(value),
        json_schema_input_type=int | str | Literal[False],
    ),
]


class ClockKeys(Settings):
    """The keys that say when a file's rows happen. `clock = false` makes each row a step."""

    clock: ColumnOrFalse | None = None
    clock_unit: str | None = None
    day_first: Flag | None = None


class RecordingKeys(ClockKeys):
    """Those of a file with signals: which `columns` count, and what lies `between` its rows."""

    between: Between | None = None
    columns: (
        Annotated[
            tuple[NameOrNumber, ...],
            Field(min_length=1),
            BeforeValidator(
                lambda value: [value] if isinstance(value, str | int) else value,
                json_schema_input_type=list[int | str] | str | int,
            ),
        ]
        | None
    ) = None


@dataclass(frozen=True, eq=False)
class Series:
    """`steps` rise, and need not be whole. It is zero before the first, and from `end` on."""

    steps: Array
    values: Array
    between: Between = "hold"
    end: float = math.inf

    @classmethod
    def of_rows(cls, values: Array, lasting: bool = False) -> Series:
        """One row a step. The last one stays if it is `lasting`."""
        return cls(np.arange(len(values)), values, end=math.inf if lasting else len(values))

    def until(self, step: float) -> Series:
        return replace(self, end=min(self.end, step))

    def at(self, steps: Array) -> Array:
        """The values at these instants, by rows."""
        row = np.maximum(np.searchsorted(self.steps, steps, side="right") - 1, 0)
        since, found = steps - self.steps[row], self.values[row]
        if self.between == "interpolate":
            following = np.minimum(row + 1, len(self.steps) - 1)
            gap = self.steps[following] - self.steps[row]
            share = np.divide(since, gap, out=np.zeros(len(row)), where=gap > 0)
            found = found + share[:, None] * (self.values[following] - found)
        acting = (since >= 0) & (steps < self.end)
        if self.between == "zero":
            acting &= since < 1
        return found if acting.all() else found * acting[:, None]

    def during(self, steps: Array) -> Array:
        """What acts in each of these steps. Rows within a step are averaged, so none is missed."""
        if self._one_row_suffices:
            return self.at(steps)
        return self._total_before(np.minimum(steps + 1, self.end)) - self._total_before(
            np.minimum(steps, self.end)
        )

    @cached_property
    def _one_row_suffices(self) -> bool:
        if self.between == "interpolate":
            return bool((np.diff(self.steps) >= 1).all())
        return bool((self.steps == np.floor(self.steps)).all())

    @cached_property
    def _total_at_rows(self) -> Array:
        """Up to each row. With nothing between them, rows are kicks, which add up."""
        parts = self.values
        if self.between != "zero":
            parts = self._mean_towards_next * np.diff(self.steps)[:, None]
        return np.vstack([np.zeros(self.values.shape[1]), np.cumsum(parts, axis=0)])

    @property
    def _mean_towards_next(self) -> Array:
        if self.between == "interpolate":
            return (self.values[:-1] + self.values[1:]) / 2
        return self.values[:-1]

    def _total_before(self, moments: Array) -> Array:
        if self.between == "zero":
            return self._total_at_rows[np.searchsorted(self.steps, moments)]
        row = np.maximum(np.searchsorted(self.steps, moments, side="right") - 1, 0)
        since = np.maximum(moments - self.steps[row], 0)[:, None]
        mean = (self.values[row] + replace(self, end=math.inf).at(moments)) / 2
        return self._total_at_rows[row] + since * mean

    def first_action(self) -> tuple[int, int] | None:
        """The first step in which it is not zero, and a column that is not. None if never."""
        rows, columns = self.values.nonzero()
        if not len(rows):
            return None
        step = self.steps[rows[0]]
        if self.between == "interpolate" and rows[0]:
            step = min(step, self.steps[rows[0] - 1] + 1)
        return math.floor(step), int(columns[0])


def usual_gap(times: Array, default: float) -> float:
    """How long a last row lasts."""
    gaps = np.diff(times)
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else default
