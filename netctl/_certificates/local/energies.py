"""What the responses to some inputs add up to: second moments, and what was cut off."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array, ranges
from netctl._base.native import in_threads, native, spans, vectorized
from netctl._certificates.local import spreading
from netctl._certificates.local.spreading import (
    COUNT,
    DONE,
    END,
    STATUS,
    Room,
    Rooms,
    Runs,
    TooFar,
    clear_values,
    put,
    spread,
)

_PILOTS, _PER_THREAD = 8, 64


class Pairs(NamedTuple):
    """For i in `first[s]:first[s + 1]`, `weight[i]` times the mean product of signals s and
    `other[i]` counts towards the sum `row[i]`."""

    first: Array
    other: Array
    row: Array
    weight: Array


class Inputs(NamedTuple):
    """Each row of `values` is an independent input, with a column for each place where it enters.

    Each lane is followed apart, and the sums are kept for every two lanes.
    """

    target: Array
    lag: Array
    lane: Array
    values: Array

    @classmethod
    def impulse(cls, signal: int) -> Inputs:
        return cls(
            np.array([signal]), np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones((1, 1))
        )


class Energies(NamedTuple):
    """`sums` is for these `rows`, by pairs of lanes. `sizes` is a room's, for these `signals`."""

    rows: Array
    sums: Array
    signals: Array
    sizes: Array


@vectorized
def _add_up(room: Room, pairs: Pairs, lanes: int, sums: Array) -> None:
    values, steps = room.values, np.uint64(room.tally[END])
    for slot in range(room.tally[COUNT]):
        for i in range(pairs.first[room.signal[slot]], pairs.first[room.signal[slot] + 1]):
            other = room.slot[pairs.other[i]]
            for both in range(lanes * lanes if other >= 0 else 0):
                product, one, two = 0.0, both // lanes, both % lanes
                for step in range(steps):
                    product += values[one, slot, step] * values[two, other, step]
                sums[pairs.row[i], both] += pairs.weight[i] * product


def _follow(runs: Runs, room: Room, pairs: Pairs, inputs: Inputs, lanes: int, sums: Array) -> None:
    for values in inputs.values:
        for i in range(len(values)):
            put(runs, room, inputs.lane[i], inputs.target[i], inputs.lag[i], values[i])
        for lane in range(lanes):
            spread(runs, room, lane, room.values.shape[2] + 1)
        if room.tally[STATUS] != DONE:
            sums[:] = 0.0
            return
        _add_up(room, pairs, lanes, sums)
        clear_values(room, lanes)


class _Follower:
    """One thread's."""

    def __init__(self, runs: Runs, pairs: Pairs, rooms: Rooms) -> None:
        self._runs, self._pairs, self._rooms = runs, pairs, rooms
        self._sums = np.zeros((int(pairs.row.max(initial=0)) + 1, 1))

    def energies(self, inputs: Inputs) -> Energies:
        pairs, lanes = self._pairs, int(inputs.lane.max()) + 1
        if lanes**2 > self._sums.shape[1]:
            self._sums = np.zeros((len(self._sums), lanes**2))
        follow, sums = native(_follow), self._sums
        (room,) = self._rooms.fit(
            lambda room: follow(self._runs, room, pairs, inputs, lanes, sums), lanes
        )
        signals = room.signal[: room.tally[COUNT]].copy()
        rows = np.unique(pairs.row[ranges(pairs.first[signals], pairs.first[signals + 1])])
        found = Energies(rows, sums[rows, : lanes**2], signals, room.sizes[: len(signals)].copy())
        sums[rows] = 0.0
        native(spreading.free_slots)(room)
        return found


def follow_all(
    runs: Runs, pairs: Pairs, inputs: Callable[[int], Inputs], count: int, most_work: float
) -> Iterator[Energies]:
    """For each of so many inputs, in order. A few are tried first, to see what all would take."""
    rooms, pilots = Rooms(runs), range(0, count, max(count // _PILOTS, 1))
    pilot = _Follower(runs, pairs, rooms)
    for i in pilots:
        pilot.energies(inputs(i))
        if rooms.work * count > most_work * len(pilots):
            raise TooFar

    def follow(span: tuple[int, int]) -> list[Energies]:
        follower = _Follower(runs, pairs, rooms.copy())
        return [follower.energies(inputs(i)) for i in range(*span)]

    for some in in_threads(follow, spans(count, _PER_THREAD)):
        yield from some
