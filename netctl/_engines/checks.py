"""Checks and their evidence."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from netctl._base.arrays import Array

NAMES = ("reference_deadline", "actuation_deadline", "estimate", "locality", "settling", "bounded")

Case = dict[str, Any]


@dataclass(frozen=True)
class Check:
    """A failure has its count, and its `first` and `worst` cases, each with a `text`."""

    status: Literal["pass", "fail", "skipped"]
    violations: int = 0
    reason: str | None = None
    first: Case | None = None
    worst: Case | None = None


def skipped(reason: str) -> Check:
    return Check("skipped", reason=reason)


class Tally:
    """Counts violations, and keeps only the earliest and the largest."""

    def __init__(self) -> None:
        self.count = 0
        self._first: tuple[tuple[float, ...], Callable[[], Case]] | None = None
        self._worst: tuple[tuple[float, ...], Callable[[], Case]] | None = None

    def offer(self, when: tuple[float, ...], size: float, describe: Callable[[], Case]) -> None:
        if self._first is None or when < self._first[0]:
            self._first = when, describe
        if self._worst is None or (-size, *when) < self._worst[0]:
            self._worst = (-size, *when), describe

    def add_chunk(
        self, bad: Array, size: Array, step: int, signal: str, name: Callable[[Array], list[str]]
    ) -> None:
        """Violations in a chunk of steps by states or actuators, whose first row is `step`."""
        if count := np.count_nonzero(bad):
            self.count += int(count)
            for flat in bad.argmax(), np.where(bad, size, -1.0).argmax():
                row, column = divmod(int(flat), bad.shape[1])
                value = float(size[row, column])
                self.offer(
                    (step + row, column), value, _numeric(signal, step + row, column, value, name)
                )

    def check(self) -> Check:
        if self._first is None or self._worst is None:
            return Check("pass")
        return Check("fail", self.count, None, self._first[1](), self._worst[1]())


def _numeric(
    signal: str, step: int, column: int, size: float, name: Callable[[Array], list[str]]
) -> Callable[[], Case]:
    def describe() -> Case:
        node = name(np.array([column]))[0]
        text = f"|{signal}| is {size:.3g} at node {node}, step {step}"
        return {
            "node": node,
            "step": step,
            "size": size if math.isfinite(size) else None,
            "text": text,
        }

    return describe


class Leg(NamedTuple):
    """Where a packet's time went on one link, in steps."""

    sender: str
    receiver: str
    queue: float
    transmission: float
    propagation: float
    jitter: float
    retries: float


class Journey(NamedTuple):
    """One estimate's way to one receiver. With neither `arrived` nor `lost`, it is under way."""

    sent: float
    legs: list[Leg]
    arrived: float | None = None
    lost: str | None = None

    def totals(self) -> dict[str, float]:
        return {name: sum(getattr(leg, name) for leg in self.legs) for name in Leg._fields[2:]}


def missed_deadline(
    name: str, sender: str, receiver: str, step: int, due: float, journey: Journey
) -> Case:
    text = f"{name} of node {sender} was due at node {receiver} at t = {due:.10g}"
    if journey.lost:
        text += f", but was lost {journey.lost}"
    elif journey.arrived is None:
        text += ", but was still under way when the run ended"
    else:
        late = f"{journey.arrived - due:.3g} late" if journey.arrived > due else "just after it"
        text += f" and came {late} ({time_spent(journey)})"
    return {
        "sender": sender,
        "receiver": receiver,
        "step": step,
        "sent": journey.sent,
        "due": due,
        "arrived": journey.arrived,
        "lost": journey.lost,
        "hops": [leg._asdict() for leg in journey.legs],
        "text": text,
    }


def time_spent(journey: Journey) -> str:
    parts = [f"sent at {journey.sent:.10g}"]
    if journey.legs:
        spent = ", ".join(f"{name} {time:.3g}" for name, time in journey.totals().items() if time)
        parts.append(f"{len(journey.legs)} hop(s): {spent or 'no delay'}")
        times = [sum(leg[2:]) for leg in journey.legs]
        if max(times) > 1.01 * min(times):
            slowest = journey.legs[times.index(max(times))]
            parts.append(f"slowest {slowest.sender} → {slowest.receiver}, {max(times):.3g}")
    return "; ".join(parts)
