"""A node's memory and clock, and its sensor and actuator processes."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from netctl._errors import InputError
from netctl._model.arrays import Array, as_dense, members_of
from netctl._model.loop import Loop
from netctl._model.timing import TICKS, TIE, ticks
from netctl._simulation.events.clock import ACTUATOR_WAIT, SENSOR_WAIT, during, in_ticks, until
from netctl._simulation.events.packets import Estimate

if TYPE_CHECKING:
    from netctl._simulation.events.engine import World

Process = Generator[simpy.Event, Any, None]


class Node:
    """All that a node knows of others is its inbox: a row of estimates per step, from `base` on."""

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
        """The estimates received for the `horizon` steps before this one, oldest first."""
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


def _columns(items: Array) -> Array | slice:
    return slice(items[0], items[-1] + 1) if (np.diff(items) == 1).all() else items


def _from_user(value: Any, like: Array, method: str, node: Node) -> Array:
    place = f"network.behaviour.{method} at node {node.label!r}"
    array = as_dense(value, place)
    if array.shape != like.shape:
        raise InputError(f"{place}: returned shape {array.shape}. Return shape {like.shape}.")
    return array


def sensor(world: World, node: Node, reference_taps: Array) -> Process:
    env, settings, ledger = world.env, node.settings, world.ledger
    states = _columns(members_of(world.loop.plant._states, node.index))
    compute = ticks(world.loop.topology.compute_time[node.index])
    recent: deque[Estimate | None] = deque(maxlen=world.loop.topology.network.repeat + 1)
    altered = settings.quantization or settings.threshold or settings.behaviour
    now = 0
    for k in count(1):
        before, now = now, node.sensor_time(k)
        yield until(env, now + SENSOR_WAIT)
        if k > world.steps:
            return
        node.sensed = k
        if node.crashes and any(
            start <= now + SENSOR_WAIT and stop > before for start, stop in node.crashes
        ):
            recent.clear()
            if during(node.crashes, now):
                world.transport.never_sent(node, ledger.open(node, k - 1, None), now)
                continue
        block, row = world.rows(k - 1)
        measured = block.x[row, states]
        if block.noise.size:
            measured = measured + block.noise[row, states]
        if world.loop.direct:
            w_e = measured - world.predicted[k][states]
        else:
            w_e = measured - reference_taps.dot(node.window(k))
        block.w_e[row, states] = w_e
        payload = _payload(node, k - 1, w_e) if altered else w_e
        if payload is None:
            ledger.stayed_silent(node)
        recent.append(None if payload is None else ledger.open(node, k - 1, payload))
        if estimates := tuple(filter(None, recent)):
            world.transport.broadcast(node, k - 1, estimates, now + compute)


def _payload(node: Node, step: int, w_e: Array) -> Array | None:
    """The node uses this itself, so what is rounded or withheld shows in its next estimate."""
    settings = node.settings
    if settings.behaviour:
        chosen = settings.behaviour.estimate(node.label, step, w_e.copy())
        if chosen is None:
            return None
        w_e = np.array(_from_user(chosen, w_e, "estimate", node))
    if np.abs(w_e).max() < settings.threshold:
        return None
    if settings.quantization:
        return np.round(w_e / settings.quantization) * settings.quantization
    return w_e


def actuator(world: World, node: Node, input_taps: Array) -> Process:
    env, settings = world.env, node.settings
    actuators = _columns(members_of(world.loop.plant._actuators, node.index))
    stuck = world.loop.topology.stuck.get(node.index, [])
    applied = np.zeros(len(input_taps))
    for k in count():
        now = node.actuator_time(k)
        yield until(env, now + ACTUATOR_WAIT)
        if k >= world.steps:
            return
        node.acted = k
        u = input_taps.dot(node.window(k))
        if node.crashes and during(node.crashes, now):
            u = np.zeros_like(u)
        elif settings.behaviour:
            u = _from_user(settings.behaviour.command(node.label, k, u), u, "command", node)
        if settings.saturation:
            u = np.clip(u, -settings.saturation, settings.saturation)
        for fault in stuck:
            if fault.span[0] - TIE <= k < fault.span[1] - TIE:
                u = applied if fault.value is None else np.full_like(u, fault.value)
        block, row = world.rows(k)
        block.u[row, actuators] = applied = u
