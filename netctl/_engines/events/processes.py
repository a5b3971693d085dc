"""The sensor and the actuator of a node, as SimPy processes."""

from __future__ import annotations

from collections import deque
from itertools import count
from typing import Any, Protocol

import numpy as np
import simpy

from netctl._base.arrays import Array, as_dense, members_of
from netctl._base.errors import InputError
from netctl._controller.loop import Loop
from netctl._engines.chunks import Chunk
from netctl._engines.events.clock import ACTUATOR_WAIT, SENSOR_WAIT, Process, during, until
from netctl._engines.events.message_log import MessageLog
from netctl._engines.events.nodes import Node
from netctl._engines.events.packets import Message
from netctl._engines.events.transport import Transport
from netctl._network.timing import TIE, ticks


class World(Protocol):
    """What a node's processes see of the run."""

    env: simpy.Environment
    loop: Loop
    steps: int
    log: MessageLog
    transport: Transport
    predicted: dict[int, Array]

    def rows(self, step: int) -> tuple[Chunk, int]: ...


def _columns(items: Array) -> Array | slice:
    return slice(items[0], items[-1] + 1) if (np.diff(items) == 1).all() else items


def _from_user(value: Any, like: Array, method: str, node: Node) -> Array:
    place = f"network.behaviour.{method} at node {node.label!r}"
    array = as_dense(value, place)
    if array.shape != like.shape:
        raise InputError(f"{place}: returned shape {array.shape}. Return shape {like.shape}.")
    return array


def sensor(world: World, node: Node, reference_taps: Array) -> Process:
    env, settings, log = world.env, node.settings, world.log
    states = _columns(members_of(world.loop.plant.states_by_node, node.index))
    compute = ticks(world.loop.topology.compute_time[node.index])
    recent: deque[Message | None] = deque(maxlen=world.loop.topology.network.repeat + 1)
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
                world.transport.never_sent(node, log.open(node, k - 1, None), now)
                continue
        chunk, row = world.rows(k - 1)
        measured = chunk.x[row, states]
        if chunk.noise.size:
            measured = measured + chunk.noise[row, states]
        if world.loop.direct:
            w_e = measured - world.predicted[k][states]
        else:
            w_e = measured - reference_taps.dot(node.window(k))
        chunk.w_e[row, states] = w_e
        payload = _payload(node, k - 1, w_e) if altered else w_e
        if payload is None:
            log.stayed_silent(node)
        recent.append(None if payload is None else log.open(node, k - 1, payload))
        if messages := tuple(filter(None, recent)):
            world.transport.broadcast(node, k - 1, messages, now + compute)


def _payload(node: Node, step: int, w_e: Array) -> Array | None:
    """The node uses this itself, so what is rounded or withheld shows in its next message."""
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
    actuators = _columns(members_of(world.loop.plant.actuators_by_node, node.index))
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
        chunk, row = world.rows(k)
        chunk.u[row, actuators] = applied = u
