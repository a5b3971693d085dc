"""What a node does: it turns its sample and its inbox into a message, and its inbox into inputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from netctl._base.arrays import Array, Groups, group_by, members_of, owners, ranks
from netctl._controller.inbox import Inbox
from netctl._controller.loop import Loop
from netctl._controller.taps import Taps
from netctl._controller.wiring import Drive, Input, Wiring


class Rule(Protocol):
    holds: bool  # whether receivers take silence to mean the last message, rather than zero

    def message(self, step: int, sample: Array) -> Array: ...

    def sends(self, step: int) -> bool: ...

    def command(self, step: int) -> Array: ...


class TapRule:
    """The paper's: the message is the sample less a reference, and both are sums over the inbox."""

    holds = False

    def __init__(self, inbox: Inbox, reference_taps: Array, input_taps: Array) -> None:
        self._window, self._references, self._inputs = inbox.window, reference_taps, input_taps

    def message(self, step: int, sample: Array) -> Array:
        return sample - self._references.dot(self._window(step))

    def sends(self, step: int) -> bool:
        return True

    def command(self, step: int) -> Array:
        return self._inputs.dot(self._window(step))


class WiredRule:
    """The message is the sample itself, and the inputs are sums of the signals received."""

    def __init__(self, inbox: Inbox, wiring: Wiring, drive: Drive) -> None:
        self._inbox, self._wiring, self._drive, self.holds = inbox, wiring, drive, wiring.holds
        self.has_inputs = bool(drive.inputs)

    def message(self, step: int, sample: Array) -> Array:
        return sample

    def sends(self, step: int) -> bool:
        return self._wiring.sends(self._drive.node, step)

    def command(self, step: int) -> Array:
        return self._drive.gain @ read(self._inbox, self._wiring, self._drive.inputs, step)

    def command_at(self, time: float) -> Array:
        """Between steps. A message that is not held lasts until the next should have come."""
        values, newest = np.zeros(len(self._drive.inputs)), self._inbox.newest or {}
        for i, one in enumerate(self._drive.inputs):
            if one.source in newest:
                row, message = newest[one.source]
                if self.holds or row + 1 >= self._wiring.due_by(one, time):
                    values[i] = message[one.place]
        return self._drive.gain @ values

    def expiries(self) -> list[float]:
        """The moments within a step at which a missing message is given up for zero."""
        return [] if self.holds else sorted({one.expected % 1 for one in self._drive.inputs})


def read(inbox: Inbox, wiring: Wiring, inputs: Sequence[Input], step: int) -> Array:
    """What a reader has for its inputs at this step."""
    if wiring.holds:
        newest = inbox.newest or {}
        return np.array([newest[s][1][place] if s in newest else 0.0 for s, place, *_ in inputs])
    rows = (wiring.counted_on(one, step) - 1 for one in inputs)
    return np.array([inbox.value(*one[:2], row) for one, row in zip(inputs, rows, strict=True)])


def has_awaited(
    inbox: Inbox, wiring: Wiring, inputs: Sequence[Input], step: int, first_sample: int
) -> bool:
    newest = inbox.newest or {}
    for one in (one for one in inputs if one.awaited):
        wanted = wiring.counted_on(one, step)
        exists = wanted >= (
            min(wiring.first_step, first_sample) if wiring.task(one.source) else first_sample
        )
        if exists and (one.source not in newest or newest[one.source][0] + 1 < wanted):
            return False
    return True


def lay_out(loop: Loop) -> tuple[list[Inbox], list[Rule]]:
    """An inbox for every node, and a rule for each of the plant's."""
    plant, receivers, wiring = loop.plant, loop.receivers, loop.wiring
    inboxes = [Inbox(loop.memory, wiring is not None) for _ in loop.topology.nodes]
    sizes = np.diff(loop.messages_by_node.start).tolist()
    sizes += [task.law.outputs for task in wiring.tasks] if wiring else []
    entries = zip(owners(receivers.start).tolist(), receivers.node.tolist(), strict=True)
    columns = np.array([inboxes[node].add_source(s, sizes[s]) for s, node in entries])
    own = inboxes[: len(plant.nodes)]
    if wiring:
        drives = {drive.node: drive for drive in wiring.drives}
        counts = np.diff(plant.actuators_by_node.start)
        return inboxes, [
            WiredRule(inbox, wiring, drives.get(i) or Drive(i, (), np.zeros((counts[i], 0))))
            for i, inbox in enumerate(own)
        ]
    rank = ranks(loop.messages_by_node)
    of_R, of_M = (
        columns[entry] + rank[taps.column]
        for taps, entry in ((loop.R, receivers.of_R), (loop.M, receivers.of_M))
    )
    references = _own_taps(loop.R, of_R, loop.message_node, loop.messages_by_node, own)
    inputs = _own_taps(loop.M, of_M, plant.actuator_node, plant.actuators_by_node, own)
    rules: list[Rule] = []
    for inbox, reference_taps, input_taps in zip(own, references, inputs, strict=True):
        # R[1] is the estimate itself, and the direct realization forms no reference at all.
        reference_taps[:, 0 if loop.direct else -inbox.width :] = 0.0
        rules.append(TapRule(inbox, reference_taps, input_taps))
    return inboxes, rules


def _own_taps(
    taps: Taps, column: Array, row_node: Array, rows: Groups, inboxes: list[Inbox]
) -> Iterator[Array]:
    """Each node's rows of the taps, laid out like a window of its inbox."""
    pairs, row_rank = group_by(row_node[taps.row], len(inboxes)), ranks(rows)
    for node, inbox in enumerate(inboxes):
        own = members_of(pairs, node)
        table = np.zeros((len(members_of(rows, node)), taps.horizon, inbox.width))
        table[row_rank[taps.row[own]], :, column[own]] = taps.values[own, ::-1]
        yield table.reshape(len(table), taps.horizon * inbox.width)
