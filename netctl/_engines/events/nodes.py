"""A node's memory and clock."""

from __future__ import annotations

from typing import Any

import numpy as np
import simpy

from netctl._base.arrays import Array
from netctl._controller.loop import Loop
from netctl._engines.events.clock import (
    Process,
    in_ticks,
    until,
)
from netctl._network.timing import TICKS, ticks


class Node:
    """All that a node knows of others is its inbox: a row of messages per step, from `base` on."""

    def __init__(self, loop: Loop, index: int) -> None:
        topology = loop.topology
        self.index, self.label = index, topology.nodes[index]
        self.settings = topology.node_settings[index]
        self.crashes = in_ticks(topology.crashes.get(index, []))
        self.skewed = bool(self.settings.clock_offset or self.settings.clock_drift)
        self.sensed = self.acted = 0  # the latest steps read
        self.horizon = loop.R.horizon
        self.columns: dict[int, int] = {}  # by source node
        self.width, self.base = 0, -self.horizon
        self._sensing = ticks(topology.sensing_delay)
        self._actuation = ticks(topology.loop_delay) - self._sensing
        self._allocate(0)

    def _allocate(self, rows: int) -> None:
        self.inbox = np.zeros(rows * self.width)
        self.cells: Any = self.inbox.data  # several times quicker than numpy for one number
        self.end = self.base + rows

    def make_room(self, step: int) -> None:
        """Drop the rows that no later read can use, and reach past `step`."""
        base = max(min(self.sensed, self.acted) - self.horizon, self.base)
        kept = self.inbox[(base - self.base) * self.width :]
        last = max(step, self.end)
        self.base = base
        self._allocate(last - base + self.horizon + 8)
        self.inbox[: len(kept)] = kept

    def window(self, step: int) -> Array:
        """The messages received for the `horizon` steps before this one, oldest first."""
        if step > self.end:
            self.make_room(step)
        stop = (step - self.base) * self.width
        return self.inbox[stop - self.horizon * self.width : stop]

    def _on_own_clock(self, time: int) -> int:
        offset, drift = ticks(self.settings.clock_offset), self.settings.clock_drift
        return time - offset - int((time - offset) * (drift / (1 + drift)))

    def sensor_time(self, step: int) -> int:
        """A fast clock cannot bring a sample before the plant does."""
        time = step * TICKS + self._sensing
        return max(time, self._on_own_clock(time)) if self.skewed else time

    def actuator_time(self, step: int) -> int:
        """A slow clock cannot make the plant wait for its input."""
        time = step * TICKS - self._actuation
        return min(time, self._on_own_clock(time)) if self.skewed else time

    def crash_on_schedule(self, env: simpy.Environment) -> Process:
        for start, _ in sorted(self.crashes):
            yield until(env, start)
            self.inbox[:] = 0.0
