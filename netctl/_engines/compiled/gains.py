"""Stepping a loop whose inputs are fixed sums of the samples that have arrived."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from netctl._base.arrays import Array, Compressed, compressed, members_of, offsets, owners
from netctl._base.native import native
from netctl._controller.laws import Linear
from netctl._controller.loop import Loop
from netctl._controller.wiring import Wiring
from netctl._engines.chunks import Chunk
from netctl._engines.compiled.signals import Dynamics, State, step_plant
from netctl._network.timing import TIE


class Sums(NamedTuple):
    """Rows of `gains` are the tasks' outputs and then the actuators; its columns, all inputs.

    `signal` is each input's sample or, after those, output. The tasks have the first `of_tasks`.
    """

    gains: Compressed
    signal: Array
    of_tasks: int
    holds: bool


class Gains:
    """What the runs of one loop share."""

    def __init__(self, loop: Loop, wiring: Wiring) -> None:
        plant, homes = loop.plant, loop.homes.tolist()
        laws = [task.law for task in wiring.tasks if isinstance(task.law, Linear)]
        first_output = offsets(np.array([law.outputs for law in laws], int))
        self.signals = plant.n_outputs + int(first_output[-1])
        readers = [
            (
                homes[wiring.sensors + i],
                -task.phase,
                task.inputs,
                laws[i].D,
                range(*first_output[i : i + 2]),
            )
            for i, task in enumerate(wiring.tasks)
        ]
        for drive in wiring.drives:
            rows = first_output[-1] + members_of(plant.actuators_by_node, drive.node)
            readers.append((drive.node, loop.topology.loop_delay, drive.inputs, drive.gain, rows))
        pairs = zip(
            owners(loop.receivers.start).tolist(), loop.receivers.node.tolist(), strict=True
        )
        entry_of = {pair: entry for entry, pair in enumerate(pairs)}
        inputs, entries = list[tuple[int, int, int, float]](), [np.zeros((3, 0))]
        for node, lead, own, gain, rows in readers:
            row, column = np.nonzero(gain)
            entries.append(np.stack([np.array(rows)[row], len(inputs) + column, gain[row, column]]))
            for one in own:
                if one.source < wiring.sensors:
                    signal = members_of(plant.outputs_by_node, one.source)[one.place]
                else:
                    signal = plant.n_outputs + first_output[one.source - wiring.sensors] + one.place
                inputs.append((signal, entry_of[one.source, node], one.lag, lead))
        table = np.array(inputs, float).reshape(-1, 4).T
        signal, self.entry, self.lag = table[:3].astype(np.int64)
        self.lead, reader = table[3], loop.receivers.node[self.entry]
        # Each crash, from the first step's samples, with the inputs that it wipes.
        self.crashes = [
            (start - loop.topology.sensing_delay, np.flatnonzero(reader == node))
            for node, spans in loop.topology.crashes.items()
            for start, _ in spans
        ]
        row, column, value = np.hstack(entries)
        shape = first_output[-1] + plant.n_actuators, len(inputs)
        gains = sparse.csr_array((value, (row.astype(int), column.astype(int))), shape)
        of_tasks = sum(len(task.inputs) for task in wiring.tasks)
        self.sums = Sums(compressed(gains), signal.copy(), of_tasks, wiring.holds)


class GainRun:
    """One run. It keeps the signals only of the steps that still have a message under way."""

    def __init__(self, gains: Gains, dynamics: Dynamics, state: State, rows: range) -> None:
        self._gains, self._dynamics, self._state, self._steps = gains, dynamics, state, rows.stop
        self._under_way = np.zeros((3, 0), np.int64)  # step of use, input, step of sending
        self._history, self._base = np.zeros((0, gains.signals)), rows.start + 1
        self._held, self._newest = np.zeros(len(gains.lag)), np.full(len(gains.lag), -1)

    def advance(self, chunk: Chunk, arrival: Array) -> int:
        """Returns the row at which the state diverged, or -1."""
        rows, first = len(chunk.w), chunk.low + 1
        base = int(self._under_way[2].min(initial=first))
        fresh = self._fresh(arrival[:rows], first, rows)
        kept = self._history[base - self._base :]
        self._history, self._base = np.vstack([kept, np.zeros((rows, kept.shape[1]))]), base
        memory = self._history, self._held, self._newest
        return native(_advance)(
            self._dynamics, self._state, chunk, self._gains.sums, *fresh, base, *memory
        )

    def _fresh(self, arrival: Array, first: int, rows: int) -> tuple[Array, Array]:
        """For each of these steps and each input, the newest message that serves from then on;
        and whether a crash has wiped what was held."""
        gains = self._gains
        arrival = arrival[:, :, gains.entry]
        age = np.maximum(np.ceil(arrival + gains.lead - TIE), 0)
        if not gains.sums.holds:
            age = np.where(age <= gains.lag, gains.lag, np.inf)
        sent = first + np.arange(rows)
        used, wiped = sent[:, None, None] + age, np.zeros((rows, len(gains.lag)), bool)
        for start, own in gains.crashes:
            step = np.ceil(start + gains.lead[own] - TIE)  # the first read that finds it gone
            gone = (sent[:, None, None] + arrival[..., own] < start) & (used[..., own] >= step)
            used[..., own] = np.where(gone, np.inf, used[..., own])
            wiped[:, own] |= sent[:, None] == step
        row, stay, which = np.nonzero(used < self._steps)
        new = np.stack([used[row, stay, which].astype(np.int64), which, sent[row]])
        every = np.hstack([self._under_way, new])
        now = every[0] < first + rows
        self._under_way, (step, which, message) = every[:, ~now], every[:, now]
        fresh = np.full(rows * len(gains.lag), -1)
        np.maximum.at(fresh, (step - first) * len(gains.lag) + which, message)
        return fresh.reshape(wiped.shape), wiped


def _advance(
    model: Dynamics,
    state: State,
    chunk: Chunk,
    sums: Sums,
    fresh: Array,
    wiped: Array,
    base: int,
    history: Array,
    held: Array,
    newest: Array,
) -> int:
    n, gains = chunk.w_e.shape[1], sums.gains
    outputs = history.shape[1] - n
    for row in range(len(chunk.w)):
        if not step_plant(model, state, chunk, row):
            return row
        now = chunk.low + 1 + row - base
        for i in range(n):
            history[now, i] = chunk.w_e[row, i]
        for stage in range(2):  # the tasks, and then the actuators
            for i in range(sums.of_tasks, len(held)) if stage else range(0, sums.of_tasks):
                if wiped[row, i]:
                    held[i], newest[i] = 0.0, -1
                if fresh[row, i] > newest[i]:
                    held[i], newest[i] = (
                        history[fresh[row, i] - base, sums.signal[i]],
                        fresh[row, i],
                    )
                elif not sums.holds:
                    held[i] = 0.0
            for out in range(outputs, len(gains.start) - 1) if stage else range(0, outputs):
                total = 0.0
                for k in range(gains.start[out], gains.start[out + 1]):
                    total += gains.value[k] * held[gains.at[k]]
                if stage:
                    state.inputs[out - outputs, 0] = total
                else:
                    history[now, n + out] = total
    return -1
