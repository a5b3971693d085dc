"""A node's inbox, clock and crashes."""

from __future__ import annotations

import simpy

from netctl._controller.inbox import Inbox
from netctl._engines.events.clock import (
    SENSOR_WAIT,
    Process,
    in_ticks,
    until,
)
from netctl._network.timing import TICKS, ticks
from netctl._network.topology import Topology


class Node:
    def __init__(self, topology: Topology, index: int, inbox: Inbox) -> None:
        self.index, self.label, self.inbox = index, topology.nodes[index], inbox
        self.settings = topology.node_settings[index]
        self.crashes = in_ticks(topology.crashes.get(index, []))
        self.skewed = bool(self.settings.clock_offset or self.settings.clock_drift)
        self._sensing = ticks(topology.sensing_delay)
        self._actuation = ticks(topology.loop_delay) - self._sensing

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

    def crashed_between(self, before: int, now: int) -> bool:
        return any(start <= now + SENSOR_WAIT and stop > before for start, stop in self.crashes)

    def crash_on_schedule(self, env: simpy.Environment) -> Process:
        for start, _ in sorted(self.crashes):
            yield until(env, start)
            self.inbox.clear()
