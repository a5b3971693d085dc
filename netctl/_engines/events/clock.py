"""SimPy's clock counts whole ticks, so no run is too long for a tie.

Reads happen just after the tie tolerance, which lets deliveries at the same instant come first.
Packets carry their own exact time, so that small wait is never added to a delay.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

import simpy
from simpy.events import NORMAL, EventPriority

from netctl._network.timing import TICKS, TIE, ticks

TIE_TICKS = ticks(TIE)
SENSOR_WAIT = TIE_TICKS + 1
ACTUATOR_WAIT = TIE_TICKS + 2
MEDIUM_WAIT = TIE_TICKS + 3

Process = Generator[simpy.Event, Any, None]
Span = tuple[int, float]


def until(env: simpy.Environment, time: float) -> simpy.Timeout:
    return env.timeout(max(time - env.now, 0))


class Turn(simpy.Event):
    """At its time, it comes after every ordinary event and after every earlier `turn`."""

    def __init__(self, env: simpy.Environment, time: float, turn: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + 1 + turn), max(time - env.now, 0))


def in_ticks(spans: list[tuple[float, float]]) -> list[Span]:
    return [(ticks(start), stop if math.isinf(stop) else ticks(stop)) for start, stop in spans]


def during(spans: list[Span], time: int) -> bool:
    return any(start - TIE_TICKS <= time < stop - TIE_TICKS for start, stop in spans)


def in_steps(time: float) -> float:
    return round(time / TICKS, 10)
