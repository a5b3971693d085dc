"""Kernels for the plant and the controller.

Each new estimate is added at once to every future reference and input that it is in time for,
which reads each coefficient once per step and in order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array, Compressed
from netctl._base.native import inner, jitable, vectorized
from netctl._controller.laws import limited
from netctl._controller.taps import Taps
from netctl._controller.windup import Windup, hold_integrals
from netctl._engines.chunks import Chunk


class Stream(NamedTuple):
    """Taps as stored, with each pair's receiver entry and each row's span of columns."""

    start: Array
    row: Array
    values: Array
    entry: Array
    first_column: Array
    last_column: Array

    @classmethod
    def of(cls, taps: Taps, entry: Array) -> Stream:
        rows, columns = taps.shape
        first, last = np.full(rows, columns, np.int32), np.full(rows, -1, np.int32)
        np.minimum.at(first, taps.row, taps.column)
        np.maximum.at(last, taps.row, taps.column)
        return cls(taps.start, taps.row, taps.values, entry, first, last)


class Dynamics(NamedTuple):
    """`C` has no rows if every state is measured. `limits` are low, high and rate by actuator."""

    A: Compressed
    B: Compressed
    C: Compressed
    unit: Array
    limits: Array
    windup: Windup
    R: Stream
    M: Stream


class State(NamedTuple):
    """After step k, `references[i, t]` and `inputs[a, t]` are what is known for step k + 1 + t."""

    x: Array
    u: Array
    references: Array
    inputs: Array


@vectorized
def _absorb(taps: Stream, future: Array, w_e: Array, usable: Array, part: int, parts: int) -> None:
    """Each part owns a share of the rows, so threads never write to the same number."""
    u, T = np.uint64, np.uint64(future.shape[1])
    values, sums = taps.values.reshape(-1), future.reshape(-1)
    low, high = len(future) * part // parts, len(future) * (part + 1) // parts
    first_column, last_column = len(w_e), -1
    for row in range(low, high):
        first_column = min(first_column, taps.first_column[row])
        last_column = max(last_column, taps.last_column[row])
    share = sums[low * future.shape[1] : high * future.shape[1]]
    for i in range(u(max(len(share) - 1, 0))):
        share[i] = share[i + u(1)]
    for row in range(low, high):
        future[row, T - u(1)] = 0.0
    for column in range(first_column, last_column + 1):
        estimate = w_e[column]
        if estimate != 0.0:
            for pair in range(u(taps.start[column]), u(taps.start[column + 1])):
                if low <= taps.row[pair] < high:
                    out, at = u(taps.row[pair]) * T, pair * T
                    entry = u(taps.entry[pair])
                    if len(usable) == 1:
                        for t in range(u(usable[0, entry] - 1), T):
                            sums[out + t] += values[at + t] * estimate
                        continue
                    for bound in range(0, len(usable), 2):
                        stop = min(T, u(usable[bound + 1, entry] - 1))
                        for t in range(u(usable[bound, entry] - 1), stop):
                            sums[out + t] += values[at + t] * estimate


@inner
def row_times(matrix: Compressed, row: int, vector: Array) -> float:
    total = 0.0
    for k in range(np.uint64(matrix.start[row]), np.uint64(matrix.start[row + 1])):
        total += matrix.value[k] * vector[np.uint64(matrix.at[k])]
    return total


@inner
def step_plant(model: Dynamics, state: State, chunk: Chunk, row: int) -> bool:
    """Returns whether the state is still bounded."""
    A, B, x, inputs = model.A, model.B, chunk.x[row], chunk.u[row]
    for a in range(len(inputs) if chunk.low + row >= 0 else 0):
        wanted, limits = state.inputs[a, 0], model.limits
        inputs[a] = state.u[a] = limited(
            wanted, state.u[a], limits[a, 0], limits[a, 1], limits[a, 2]
        )
        if chunk.excess.shape[1]:
            chunk.excess[row, a] = wanted - inputs[a]
    for i in range(len(x)):
        x[i] = row_times(A, i, state.x) + row_times(B, i, inputs) + chunk.w[row, i]
    hold_integrals(model.windup, chunk.excess[row], state.x, x)
    bounded, outputs = True, len(model.C.start) - 1
    for i in range(len(x)):
        state.x[i] = x[i]
        bounded &= abs(x[i] / model.unit[i]) <= chunk.limit[row]
    for i in range(chunk.w_e.shape[1]):
        measured = x[i] if not outputs else row_times(model.C, i, x) if i < outputs else 0.0
        if i < chunk.offset.shape[1]:
            measured += chunk.offset[row, i]
        chunk.w_e[row, i] = measured - (
            state.references[i, 1] if state.references.shape[1] > 1 else 0.0
        )
    return bounded


@jitable
def advance(
    model: Dynamics,
    state: State,
    chunk: Chunk,
    usable: Array,
    low: int,
    high: int,
    part: int,
    parts: int,
) -> int:
    """Run rows `low..high - 1`, and return the first at which the state diverged, or -1.

    To split a step among threads, call it once with `part = -1` for the plant, and then once for
    each of the `parts` of the controller.
    """
    for row in range(low, high):
        if (part < 0 or parts == 1) and not step_plant(model, state, chunk, row):
            return row
        if part >= 0:
            in_time = usable[min(row, len(usable) - 1)]
            for kind in range(2):
                taps, future = (model.M, state.inputs) if kind else (model.R, state.references)
                _absorb(taps, future, chunk.w_e[row], in_time[kind], part, parts)
    return -1
