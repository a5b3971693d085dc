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
from netctl._plant.setpoints import SetPoints

_DIVERGED = 1e6
_MOST_ROWS = 256


class Chunk(NamedTuple):
    """Row i is step k = low + i. It holds `x[k + 1]`, and the `offset` of its measurement: the
    noise less the set-point. `w_e` is the messages, and `excess` the input that limits cut off.

    `scale` is the largest disturbance so far, and a state past `limit` has diverged. Both are in
    natural units. A run that does not start from rest has a step −1, whose w is `x[0]`.
    """

    low: int
    w: Array
    offset: Array
    scale: Array
    limit: Array
    x: Array
    u: Array
    w_e: Array
    excess: Array

    def until(self, steps: int) -> Chunk:
        return Chunk(self.low, *(array[: max(steps - self.low, 0)] for array in self[1:]))


def chunk_rows(loop: Loop) -> int:
    return max(1, min(_MOST_ROWS, 2**18 // loop.plant.n_states))


def in_units(values: Array, unit: Array) -> Array:
    return values if (unit == 1).all() else values / unit


def _largest_gain(loop: Loop) -> float:
    """Of the designed response, in natural units."""
    R, unit = loop.R, loop.units.message
    if (unit == 1).all():
        return max(1.0, float(R.values.max()), -float(R.values.min()))
    return max(1.0, float((np.abs(R.values).max(axis=1) * unit[R.column] / unit[R.row]).max()))


def _least_scale(loop: Loop, own_parts: bool) -> float:
    """These move the state too, even when the disturbance is tiny."""
    topology, units, plant = loop.topology, loop.units, loop.plant
    of_sensors = (
        topology.node_settings.values(key) for key in ("noise", "quantization", "threshold")
    )
    sizes = [(plant.at_outputs(one) / units.message[: plant.n_outputs]).max() for one in of_sensors]
    forced = [abs(fault.value or 0) for faults in topology.stuck.values() for fault in faults]
    forced.append(np.abs(np.clip(0.0, *topology.limits.T[:2])).max())
    return max(*sizes, max(forced) / units.input.min(initial=np.inf), float(own_parts))


class Conditions(NamedTuple):
    """What drives a run. Its pictures are centred on the node and step of `origin`."""

    excitation: Excitation
    setpoints: SetPoints
    initial_state: Array | None
    origin: tuple[int, int]

    @property
    def first_row(self) -> int:
        return -int(self.initial_state is not None or bool(self.setpoints))

    @property
    def start(self) -> int:
        """The first step at which anything happens."""
        starts = [*self.setpoints.starts, *[0] * (self.initial_state is not None)]
        return min([*self.excitation.starts, *starts], default=0)


def row_spans(loop: Loop, first_row: int, steps: int) -> list[tuple[int, int]]:
    return [(-1, 0)] * -first_row + spans(steps, chunk_rows(loop))


def chunks(
    loop: Loop, conditions: Conditions, steps: int, seed: int, own_parts: bool
) -> Iterator[Chunk]:
    plant, (excitation, setpoints, initial_state, _) = loop.plant, conditions
    (n, m), disturbance, std = plant.B.shape, excitation.source(seed), np.sqrt(loop.noise_variance)
    stream, unit = draws.key(seed, draws.Purpose.MEASUREMENT), loop.units.state
    gain, floor, peak = _largest_gain(loop), _least_scale(loop, own_parts), 0.0
    last_offset = np.zeros((1, plant.n_outputs))
    for low, high in row_spans(loop, conditions.first_row, steps):
        w, rows = disturbance(low, high), high - low
        if low < 0 and initial_state is not None:
            w[0] = initial_state
        offset = np.zeros((rows, plant.n_outputs * bool(std.any() or setpoints)))
        if std.any():
            offset += std * draws.normals(stream, np.arange(low, high), np.arange(len(std)))
        wanted = setpoints.at(np.arange(low, high) + 1)
        offset[:, setpoints.outputs] -= wanted
        if len(plant.integrated):  # each adds up what its sensor measured at the step before
            measured = (
                np.vstack([last_offset, offset]) if offset.size else np.zeros((rows + 1, len(std)))
            )
            w, last_offset = np.hstack([w, measured[:-1, plant.integrated]]), measured[-1:]
        sizes = np.abs(in_units(w, unit)).max(axis=1)
        sizes = np.maximum(
            sizes, np.abs(wanted / loop.units.message[setpoints.outputs]).max(axis=1, initial=peak)
        )
        scale = np.maximum.accumulate(sizes)
        peak, limit = scale[-1], _DIVERGED * gain * np.maximum(scale, floor)
        x, u, w_e = np.zeros((rows, n)), np.zeros((rows, m)), np.zeros((rows, loop.R.shape[0]))
        excess = np.zeros((rows, m * bool(len(loop.windup.state))))
        yield Chunk(low, w, offset, scale, limit, x, u, w_e, excess)
