"""Quantities such as "4 ms" and "250 kbit/s", converted to plant steps and bits."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from netctl._base.errors import nearest
from netctl._base.settings import number, number_or_inf, whole

NEEDS_SAMPLE_TIME = "needs a sample time. Set plant.sample_time or network.sample_time."

_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
_SECONDS |= {"h": 3600.0}
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_BITS = {
    prefix + name: scale * bits
    for prefix, scale in _PREFIXES.items()
    for name, bits in {"bit": 1, "bits": 1, "B": 8, "byte": 8, "bytes": 8}.items()
}
_RATES = {f"{name}/s": bits for name, bits in _BITS.items()}
_RATES |= {f"{prefix}bps": scale for prefix, scale in _PREFIXES.items()}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,]\S*)\s*")

_sample_time: ContextVar[float | None] = ContextVar("sample_time", default=None)


@contextmanager
def sampled_every(seconds: float | None) -> Iterator[None]:
    """Settings that are checked inside may use real units."""
    token = _sample_time.set(seconds or _sample_time.get())
    try:
        yield
    finally:
        _sample_time.reset(token)


def _quantity(
    units: dict[str, float], step_power: int, plain: Callable[[Any], float] = number
) -> Callable[[Any], float]:
    def convert(value: Any) -> float:
        match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
        if match is None:
            return plain(value)
        if match[2] not in units:
            raise ValueError(f"unknown unit {match[2]!r}. {nearest(match[2], units)}")
        step = _sample_time.get() if step_power else 1.0
        if step is None:
            raise ValueError(f"{value!r} {NEEDS_SAMPLE_TIME}")
        return plain(float(match[1]) * units[match[2]] * step**step_power)

    return convert


def split_quantity(value: Any) -> tuple[Any, str]:
    """The number and the unit of text such as "4 ms". Anything else has no unit."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    return (float(match[1]), match[2]) if match else (value, "")


def _with_units(convert: Callable[[Any], float]) -> BeforeValidator:
    return BeforeValidator(convert, json_schema_input_type=float | str)


seconds = _quantity(_SECONDS, 0)
_to_steps = _quantity(_SECONDS, -1)
_steps = _with_units(_to_steps)


def _measured(value: Any) -> float:
    """Blank, NaN and infinite all mean a lost packet."""
    blank = value is None or (isinstance(value, str) and value.strip().lower() in ("", "inf"))
    if blank or (isinstance(value, numbers.Real) and not float(value) < math.inf):
        return math.inf
    if (delay := _to_steps(value)) > 10**9:
        raise ValueError(f"must be at most 1,000,000,000, not {value}. Give inf for a lost packet.")
    return delay


def whole_steps(value: Any) -> int:
    if not isinstance(value, str):
        return whole(value)
    if abs((steps := _to_steps(value)) - round(steps)) > 1e-6:
        raise ValueError(f"is {steps:g} steps. Give a whole number of them.")
    return round(steps)


WholeSteps = Annotated[
    int, Field(ge=0), BeforeValidator(whole_steps, json_schema_input_type=int | str)
]
Rate = Annotated[
    float,
    Field(gt=0),
    _with_units(_quantity({f"/{unit}": 1 / size for unit, size in _SECONDS.items()}, 1)),
]
Seconds = Annotated[float, Field(gt=0), _with_units(seconds)]
Duration = Annotated[float, Field(ge=0, le=10**9), _steps]
PositiveDuration = Annotated[float, Field(gt=0, le=10**9), _steps]
MeasuredDelay = Annotated[float, Field(ge=0), _with_units(_measured)]
SignedDuration = Annotated[float, Field(ge=-(10**9), le=10**9), _steps]
Bits = Annotated[float, Field(gt=0), _with_units(_quantity(_BITS, 0))]
ExtraBits = Annotated[float, Field(ge=0), _with_units(_quantity(_BITS, 0))]
Bandwidth = Annotated[float, Field(gt=0), _with_units(_quantity(_RATES, 1, number_or_inf))]
Speed = Annotated[
    float, Field(gt=0), _with_units(_quantity({"km/s": 1.0, "m/s": 1e-3}, 1, number_or_inf))
]
