"""The world of one run: the plant's process, and the wiring of nodes, links and log."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import simpy

from netctl._base import limits
from netctl._base.arrays import Array, Groups, group_by, members_of, owners
from netctl._base.errors import InputError
from netctl._controller.loop import Loop
from netctl._controller.taps import Taps
from netctl._engines.chunks import Chunk, chunk_rows
from netctl._engines.events.clock import MEDIUM_WAIT, TIE_TICKS, Process, until
from netctl._engines.events.links import build_links
from netctl._engines.events.message_log import MessageLog
from netctl._engines.events.nodes import Node
from netctl._engines.events.processes import actuator, sensor
from netctl._engines.events.transport import Transport
from netctl._engines.events.trees import Trees
from netctl._engines.monitor import Monitor
from netctl._engines.traffic import Traffic
from netctl._network.parts import PlantStep
from netctl._network.timing import TICKS

_SETTLE_EVERY = 16


class EventsEngine:
    def __init__(
        self,
        loop: Loop,
        chunks: Iterator[Chunk],
        monitor: Monitor,
        steps: int,
        seed: int,
        watched: tuple[int, int],
        trace: bool,
        plant_step: PlantStep | None,
    ) -> None:
        entries = len(loop.receivers.node)
        limits.check_memory(
            entries * (2_000.0 + 400.0 * steps * trace),
            "The events engine" + " with its trace" * trace,
            "Reduce controller.radius"
            + ", or run.steps." * trace
            + ", or use the compiled engine." * (not trace),
        )
        self.loop, self.steps = loop, steps
        self.predicted: dict[int, Array] = {}  # A x + B u, for the direct realization
        self._source, self._monitor, self._plant_step = chunks, monitor, plant_step
        self._chunks: dict[int, Chunk] = {}
        self._chunk_rows, self._drawn = chunk_rows(loop), 0
        self._nodes = [Node(loop, index) for index in range(len(loop.topology.nodes))]
        self._sensing = self._nodes[: len(loop.plant.nodes)]
        self.env = simpy.Environment(min(0, *(node.actuator_time(0) for node in self._nodes)))
        self._links = build_links(self.env, loop.topology, seed)
        self._trees = Trees(loop, self._nodes, self._links, seed)
        self.log = MessageLog(loop, self._nodes, monitor.overview, watched, trace)
        self.transport = Transport(self.env, self._trees, self.log)
        self._start_nodes()

    def _start_nodes(self) -> None:
        plant, receivers = self.loop.plant, self.loop.receivers
        sizes = np.diff(plant.states_by_node.start).tolist()
        column_of = []
        for source, receiver in zip(
            owners(receivers.start).tolist(), receivers.node.tolist(), strict=True
        ):
            node = self._nodes[receiver]
            node.columns[source] = node.width
            column_of.append(node.width)
            node.width += sizes[source]
        columns, rank = np.array(column_of), _rank(plant.states_by_node)
        references = self._own_taps(
            self.loop.R, columns[receivers.of_R], rank, plant.state_node, plant.states_by_node
        )
        inputs = self._own_taps(
            self.loop.M, columns[receivers.of_M], rank, plant.actuator_node, plant.actuators_by_node
        )
        for node, reference_taps, input_taps in zip(self._sensing, references, inputs, strict=True):
            reference_taps[:, -node.width :] = 0.0  # R[1] is the message itself
            self.env.process(sensor(self, node, reference_taps))
            if len(input_taps):
                self.env.process(actuator(self, node, input_taps))
            else:
                node.acted = self.steps
            if node.crashes:
                self.env.process(node.crash_on_schedule(self.env))

    def _own_taps(
        self, taps: Taps, column: Array, state_rank: Array, row_node: Array, rows: Groups
    ) -> Iterator[Array]:
        """Each node's rows of the taps, laid out like a window of its inbox."""
        pairs, row_rank = group_by(row_node[taps.row], len(self._sensing)), _rank(rows)
        for node in self._sensing:
            own = members_of(pairs, node.index)
            table = np.zeros((len(members_of(rows, node.index)), taps.horizon, node.width))
            at = column[own] + state_rank[taps.column[own]]
            table[row_rank[taps.row[own]], :, at] = taps.values[own, ::-1]
            yield table.reshape(len(table), taps.horizon * node.width)

    def rows(self, step: int) -> tuple[Chunk, int]:
        """The chunk that holds this step, and the step's row in it."""
        index, row = divmod(step, self._chunk_rows)
        while self._drawn <= index:
            self._chunks[self._drawn] = next(self._source)
            self._drawn += 1
        return self._chunks[index], row

    def run(self) -> Traffic:
        end = self.env.run(self.env.process(self._plant()))
        assert isinstance(end, int)
        for chunk in self._chunks.values():
            self._monitor.observe(chunk.until(self.steps))
        self.log.settle(self.steps, end + TIE_TICKS, self.steps, final=True)
        traffic = self.log.traffic
        for tree in self._trees.built.values():
            traffic.add_slack(
                tree.routes, np.array([-hop.lateness / TICKS for hop in tree.hops]), False
            )
        self._measure_ports(traffic, end)
        return traffic

    def _measure_ports(self, traffic: Traffic, end: int) -> None:
        """Every link of a shared medium reports the utilisation of the whole medium."""
        ported = [(link.index, link.port) for link in self._links if link.port]
        for _, port in ported:
            port.catch_up(end)
        busy = {port.meter: port.meter.busy(end) / end for _, port in ported}
        medium = self.loop.topology.medium
        shared = [
            sum(
                busy[meter]
                for meter in dict.fromkeys(port.meter for i, port in ported if medium[i] == which)
            )
            for which in range(len(self.loop.topology.members))
        ]
        for i, port in ported:
            traffic.utilisation[i] = shared[medium[i]] if medium[i] >= 0 else busy[port.meter]
            traffic.queue_peak[i] = port.peak

    def _plant(self) -> Process:
        """Steps the plant, and ends the run once every sensor has read the last state."""
        plant, model = self.loop.plant, self.loop.controller.plant
        x = measured = np.zeros(plant.n_states)
        for k in range(self.steps):
            yield until(self.env, (k + 1) * TICKS)
            chunk, row = self.rows(k)
            u, w = chunk.u[row], chunk.w[row]
            if self.loop.direct:
                self.predicted[k + 1] = model.A @ measured + model.B @ u
            x = (
                plant.A @ x + plant.B @ u + w
                if self._plant_step is None
                else self._own_step(x, u, w, k)
            )
            chunk.x[row] = x
            measured = x + chunk.noise[row] if chunk.noise.size else x
            if not np.abs(x).max() <= chunk.limit[row]:
                self.steps = k + 1
                break
            if k % _SETTLE_EVERY == 0:
                self._tidy()
        end = max(node.sensor_time(self.steps) for node in self._sensing)
        yield until(self.env, end + MEDIUM_WAIT)
        return end  # type: ignore[return-value]

    def _own_step(self, x: Array, u: Array, w: Array, k: int) -> Array:
        assert self._plant_step is not None
        after = np.asarray(self._plant_step(x.copy(), u.copy(), w.copy(), k))
        if after.shape != x.shape or after.dtype.kind not in "iuf":
            raise InputError(
                f"plant_step: returned {after.dtype} of shape {after.shape} at step {k}. "
                f"Return the next state: {len(x)} real numbers."
            )
        return after.astype(float)

    def _tidy(self) -> None:
        sensed = min(node.sensed for node in self._sensing)
        for index in [i for i in self._chunks if (i + 1) * self._chunk_rows <= sensed]:
            self._monitor.observe(self._chunks.pop(index))
        self.predicted = {k: value for k, value in self.predicted.items() if k > sensed}
        lifetime = self.loop.R.horizon + self.loop.topology.network.repeat + 1
        self.log.settle(sensed - lifetime, int(self.env.now), self.steps)


def _rank(groups: Groups) -> Array:
    """Each item's position within its group."""
    rank = np.empty(len(groups.members), np.int64)
    rank[groups.members] = np.arange(len(rank)) - groups.start[owners(groups.start)]
    return rank
