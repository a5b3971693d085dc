"""Drives the kernels through a run, and turns their counters into the common report."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from netctl._base import draws
from netctl._base.arrays import Array, compressed, offsets
from netctl._base.native import cores, native, spans
from netctl._controller.loop import Loop
from netctl._engines import link_draws
from netctl._engines.checks import Case, Journey, Leg, missed_deadline
from netctl._engines.chunks import Chunk, chunk_rows, row_spans
from netctl._engines.compiled import delivery, gains, signals
from netctl._engines.compiled.bursts import bursts_for
from netctl._engines.compiled.delivery import Counters, Draws, Net
from netctl._engines.monitor import Monitor
from netctl._engines.overview import Overview
from netctl._engines.traffic import Traffic, nominal_due, timeline
from netctl._network.routes import NO_LINK
from netctl._network.timing import TIE

_RANDOM = {"jitter", "loss", "burst", "outages"}
COVERED = _RANDOM | {"noise", "saturation", "rate_limit"}

# With fewer coefficients, handing a step to another thread costs more than it saves.
_THREADS_ABOVE = 600_000


class CompiledEngine:
    """Everything that the runs of one loop share, whatever their seeds."""

    def __init__(self, loop: Loop) -> None:
        topology, plant = loop.topology, loop.plant
        self.loop, loop.compiled = loop, True
        varies = bool(_RANDOM & set(topology.effects()))
        outages = sorted(
            (link, *span) for link, spans_ in topology.outages.items() for span in spans_
        )
        table = np.array(outages, float).reshape(-1, 3)
        tasks = loop.wiring.tasks if loop.wiring else ()
        phases = np.concatenate([np.zeros(len(plant.nodes)), [task.phase for task in tasks]])
        self._gains = gains.Gains(loop, loop.wiring) if loop.wiring else None
        self.net = Net(
            loop.receivers,
            loop.routes,
            link_draws.hop_identities(loop.routes) if varies else np.zeros(0, np.uint64),
            topology.time,
            topology.link_settings.values("loss"),
            offsets(np.bincount(table[:, 0].astype(int), minlength=len(topology.head))),
            table[:, 1:].copy(),
            topology.compute_time[loop.homes] + phases,
            len(plant.nodes),
            topology.sensing_delay,
            topology.loop_delay,
            topology.network.repeat,
            varies,
        )
        self._dynamics = signals.Dynamics(
            compressed(plant.A),
            compressed(plant.B),
            compressed(plant.C if plant.outputs else plant.A[:0]),
            loop.units.state,
            topology.limits[plant.actuator_node],
            loop.windup,
            signals.Stream.of(loop.R, loop.receivers.of_R),
            signals.Stream.of(loop.M, loop.receivers.of_M),
        )

    def draws(self, seed: int, packets: range, hops: slice, steps_ahead: int) -> Draws:
        topology, links, identities = (
            self.loop.topology,
            self.net.routes.link[hops],
            self.net.identity[hops],
        )
        return Draws(
            packets.start,
            link_draws.packet_keys(seed, draws.Purpose.LOSS, packets),
            link_draws.jitter(topology, links, identities, seed, packets),
            bursts_for(topology, seed, packets, steps_ahead),
        )

    def _counters(self, overview: Overview) -> Counters:
        sources = len(self.loop.homes)
        cases = np.full((sources, 2, 2, 4), np.inf)
        cases[..., 0] = -np.inf
        overview.missed[:] = False
        lateness = np.full(len(self.net.routes.node), -np.inf)
        return Counters(
            np.zeros((sources, 6), np.int64),
            cases,
            lateness,
            np.zeros(len(lateness), np.int32),
            overview.missed,
            overview.row_of_node,
            overview.stride,
        )

    def run(
        self,
        chunks: Iterator[Chunk],
        monitor: Monitor,
        rows: range,
        seed: int,
        watched: tuple[int, int],
    ) -> Traffic:
        loop, net, steps = self.loop, self.net, rows.stop
        (m, n), T = loop.M.shape, loop.R.horizon
        state = signals.State(
            np.zeros(loop.plant.n_states), np.zeros(m), np.zeros((n, T)), np.zeros((m, T))
        )
        usable = np.empty(
            (chunk_rows(loop) if net.varies else 1, 2, len(net.receivers.node)), np.int16
        )
        arrival = np.full((len(usable), usable.shape[2] if self._gains else 0), np.inf)
        gain_run = gains.GainRun(self._gains, self._dynamics, state, rows) if self._gains else None
        counters = self._counters(monitor.overview)
        advance, deliver = native(signals.advance), native(delivery.deliver)
        parts = cores() if loop.R.values.size + loop.M.values.size > _THREADS_ABOVE else 1
        sources = spans(len(loop.homes), -(-len(loop.homes) // parts))

        with ThreadPoolExecutor(max(parts - 1, 1)) as pool:

            def together(jobs: list[Callable[[], object]]) -> None:
                others = [pool.submit(job) for job in jobs[1:]]
                jobs[0]()
                for other in others:
                    other.result()

            def send(low: int, high: int) -> None:
                packets = range(low, high + net.repeat)
                drawn = self.draws(seed, packets, slice(None), len(packets) + loop.memory)
                together(
                    [
                        partial(
                            deliver, net, drawn, high - low, steps, *span, usable, arrival, counters
                        )
                        for span in sources
                    ]
                )

            def step_through(chunk: Chunk) -> int:
                if gain_run:
                    return gain_run.advance(chunk, arrival)
                run = partial(advance, self._dynamics, state, chunk, usable)
                if parts == 1:
                    return run(0, len(chunk.w), 0, 1)
                for row in range(len(chunk.w)):
                    if run(row, row + 1, -1, parts) >= 0:
                        return row
                    together([partial(run, row, row + 1, part, parts) for part in range(parts)])
                return -1

            for chunk in chunks:
                send(chunk.low, chunk.low + len(chunk.w))
                diverged = step_through(chunk)
                if diverged < 0:
                    monitor.observe(chunk)
                    continue
                # The counters assumed a longer run. Draws do not change, so they can be done again.
                steps, counters = chunk.low + diverged + 1, self._counters(monitor.overview)
                monitor.observe(chunk.until(steps))
                for low, high in row_spans(loop, rows.start, steps):
                    send(low, high)
                break
        return _Replay(self, seed, steps).traffic(counters, watched)


class _Replay:
    """Follows single estimates again, to say where their time went."""

    def __init__(self, engine: CompiledEngine, seed: int, steps: int) -> None:
        self._compiled, self._seed, self._steps = engine, seed, steps
        self._loop, self._net = engine.loop, engine.net

    def traffic(self, counters: Counters, watched: tuple[int, int]) -> Traffic:
        loop, traffic = self._loop, Traffic.empty(self._loop)
        totals = counters.counts.sum(axis=0).tolist()
        traffic.counts.update(zip(("on_time", "late", "lost", "in_flight"), totals, strict=False))
        traffic.counts["sent"] = sum(totals[: delivery.MISSES])
        lossy = np.flatnonzero((counters.dropped > 0) & (loop.routes.link != NO_LINK))
        np.add.at(traffic.dropped, loop.routes.link[lossy], counters.dropped[lossy])
        traffic.add_slack(loop.routes, -counters.lateness, True)
        for kind, tally in enumerate(traffic.misses):
            tally.count = totals[delivery.MISSES + kind]
            for which in (delivery.FIRST, delivery.WORST) if tally.count else ():
                cases = counters.cases[:, kind, which]
                source = int(np.lexsort([cases[:, 2], cases[:, 1], -cases[:, 0]][: 2 + which])[0])
                due, step, entry = map(int, cases[source, 1:])
                when = due, step, source, int(loop.receivers.node[entry])
                tally.offer(
                    when, cases[source, 0], partial(self._describe, kind, source, entry, step)
                )
        source, step = watched
        if step < self._steps:
            entries = range(*loop.receivers.start[source : source + 2])
            journeys = dict(zip(entries, self._journeys(source, step, entries), strict=True))
            due_at = {entry: nominal_due(loop, entry, step) for entry in entries}
            traffic.timeline = timeline(loop, source, step, journeys, due_at)
        return traffic

    def _describe(self, kind: int, source: int, entry: int, step: int) -> Case:
        loop, (journey,) = self._loop, self._journeys(source, step, range(entry, entry + 1))
        ends = (
            str(loop.topology.nodes[i]) for i in (loop.homes[source], loop.receivers.node[entry])
        )
        due, name = round(nominal_due(loop, entry, step)[kind], 10), loop.message_name(source, step)
        return missed_deadline(name, next(ends), next(ends), step, due, journey)

    def _journeys(self, source: int, step: int, entries: range) -> Iterator[Journey]:
        net = self._net
        hops = slice(*net.routes.start[source : source + 2])
        packets = range(step, min(step + net.repeat + 1, self._steps - (source >= net.sensors)))
        drawn = self._compiled.draws(self._seed, packets, hops, 0)
        jitter = drawn.jitter
        times = np.empty((len(packets), hops.stop - hops.start))
        for row in range(len(packets)):
            with np.errstate(over="ignore"):  # the hash wraps around on purpose
                delivery.walk(net, drawn, source, row, jitter[row], times[row])
        for entry in entries:
            time = times[:, net.routes.hop_of[entry]]
            at = np.where(time >= 0, time, -1 - time) + np.arange(len(packets))
            happened, arrives = at <= self._steps - step - 1 + TIE, time >= 0
            if (happened & arrives).any():
                row = int(np.where(arrives, at, math.inf).argmin())
            elif happened.all():
                row = int(at.argmin())
            else:
                yield Journey(round(step + 1 + net.sensing_delay, 10), [])
                continue
            yield self._journey(
                hops.start, int(net.routes.hop_of[entry]), packets[row], times[row], jitter[row]
            )

    def _journey(self, first: int, hop: int, packet: int, time: Array, jitter: Array) -> Journey:
        topology, routes = self._loop.topology, self._net.routes
        base, lost, legs = packet + 1 + topology.sensing_delay, None, []
        arrived = round(float(base + time[hop]), 10) if time[hop] >= 0 else None
        while hop:
            parent, link = routes.parent[first + hop], routes.link[first + hop]
            extra = float(jitter[hop]) if len(jitter) else 0.0
            if time[hop] >= 0:
                ends = (str(topology.nodes[end[link]]) for end in (topology.tail, topology.head))
                propagation = round(float(topology.propagation[link]), 10)
                legs.append(
                    Leg(next(ends), next(ends), 0.0, 0.0, propagation, round(extra, 10), 0.0)
                )
            elif time[parent] >= 0:
                place, why = (
                    f"on the way to node {topology.nodes[routes.node[first + hop]]}",
                    link_draws.NO_ROUTE,
                )
                if link != NO_LINK:
                    leaves = time[parent] + topology.time[link] + extra
                    down = delivery.is_down(self._net, link, packet, time[parent], leaves)
                    place = f"on {topology.link_name(link)}"
                    key = draws.key(self._seed, draws.Purpose.LOSS, packet, 0)
                    draw = draws.uniform(key, int(self._net.identity[first + hop]))
                    why = link_draws.DROPPED if draw < self._net.loss[link] else link_draws.IN_BURST
                    why = link_draws.DOWN if down else why
                    why = link_draws.LOST_IN_TRACE if math.isinf(extra) else why
                lost = f"{place} at t = {round(base + time[parent], 10):.10g}: {why}"
            hop = parent
        return Journey(round(float(base + time[0]), 10), legs[::-1], arrived, lost)
