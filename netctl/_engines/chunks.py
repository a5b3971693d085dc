"""A run passes through memory in chunks of steps, so that its length does not set its size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netctl._base import draws
from netctl._base.arrays import Array
from netctl._base.native import spans
from netctl._controller.loop import Loop
from netctl._plant.disturbances import Excitation

_DIVERGED = 1e6
_MOST_ROWS = 256


class Chunk(NamedTuple):
    """Row i is step k = low + i. It holds `x[k + 1]` and the noise in its measurement.

    `scale` is the largest disturbance so far, and a state past `limit` has diverged. Both are in
    natural units.
    """

    low: int
    w: Array
    noise: Array
    scale: Array
    limit: Array
    x: Array
    u: Array
    w_e: Array

    def until(self, steps: int) -> Chunk:
        return Chunk(self.low, *(array[: max(steps - self.low, 0)] for array in self[1:]))


def chunk_rows(loop: Loop) -> int:
    return max(1, min(_MOST_ROWS, 2**18 // loop.plant.n_states))


def in_units(values: Array, unit: Array) -> Array:
    return values if (unit == 1).all() else values / unit


def _largest_gain(loop: Loop) -> float:
    """Of the designed response, in natural units."""
    R, unit = loop.R, loop.units.state
    if (unit == 1).all():
        return max(1.0, float(R.values.max()), -float(R.values.min()))
    return max(1.0, float((np.abs(R.values).max(axis=1) * unit[R.column] / unit[R.row]).max()))


def chunks(
    loop: Loop, excitation: Excitation, steps: int, seed: int, own_parts: bool
) -> Iterator[Chunk]:
    plant, settings = loop.plant, loop.topology.node_settings
    n, disturbance = plant.n_states, excitation.source(seed)
    std = settings.values("noise")[plant.state_node]
    stream = draws.key(seed, draws.Purpose.MEASUREMENT)
    unit, gain = loop.units.state, _largest_gain(loop)
    # These move the state too, even when the disturbance is tiny.
    stuck = [abs(fault.value or 0) for faults in loop.topology.stuck.values() for fault in faults]
    keys = "noise", "quantization", "threshold"
    other = [(settings.values(key)[plant.state_node] / unit).max() for key in keys]
    stuck = [value / loop.units.input.min() for value in stuck] if len(loop.units.input) else []
    floor, peak = max(*stuck, *other, float(own_parts)), 0.0
    for low, high in spans(steps, chunk_rows(loop)):
        w, rows = disturbance(low, high), high - low
        scale = np.maximum.accumulate(np.maximum(np.abs(in_units(w, unit)).max(axis=1), peak))
        peak = scale[-1]
        noise = np.zeros((rows, 0))
        if std.any():
            noise = std * draws.normals(stream, np.arange(low, high), np.arange(n))
        limit = _DIVERGED * gain * np.maximum(scale, floor)
        x, u, w_e = np.zeros((rows, n)), np.zeros((rows, plant.n_actuators)), np.zeros((rows, n))
        yield Chunk(low, w, noise, scale, limit, x, u, w_e)
