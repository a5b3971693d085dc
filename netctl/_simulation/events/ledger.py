"""The observer's account of every estimate. It changes nothing that the nodes do.

An estimate is settled and forgotten once all its reads are past and all its copies have arrived
or died, so memory does not grow with the length of the run.
"""

from __future__ import annotations

import math
from functools import partial

from netctl._model.arrays import Array
from netctl._model.audience import ACTUATION, REFERENCE
from netctl._model.loop import Loop
from netctl._model.timing import AFTER_READS, NEVER, TICKS, ticks
from netctl._simulation.checks import Case, Journey, Leg, missed_deadline
from netctl._simulation.events.clock import TIE_TICKS, in_steps
from netctl._simulation.events.nodes import Node
from netctl._simulation.events.packets import Estimate, Fate
from netctl._simulation.overview import Overview
from netctl._simulation.traffic import Traffic, timeline


class Ledger:
    def __init__(
        self,
        loop: Loop,
        nodes: list[Node],
        overview: Overview,
        watched: tuple[int, int],
        trace: bool,
    ) -> None:
        self.traffic = Traffic.empty(loop)
        self.traffic.trace = [] if trace else None
        self._loop, self._nodes, self._overview, self._watched = loop, nodes, overview, watched
        audience = loop.audience
        self._start: list[int] = audience.start.tolist()
        self._receiver: list[int] = audience.node.tolist()
        self._first: list[list[int]] = audience.first.T.tolist()
        self._open: list[Estimate] = []
        self._now = 0

    def _size(self, source: int) -> int:
        return self._start[source + 1] - self._start[source]

    def open(self, node: Node, step: int, value: Array | None) -> Estimate:
        size = self._size(node.index)
        estimate = Estimate(
            node.index, step, step * TICKS, () if value is None else value.tolist(), size
        )
        estimate.traced = self.traffic.trace is not None or (node.index, step) == self._watched
        self.traffic.counts["sent"] += size - 1
        self._open.append(estimate)
        return estimate

    def stayed_silent(self, node: Node) -> None:
        self.traffic.counts["silent"] += self._size(node.index) - 1

    def _read_time(self, entry: int, kind: int, step: int) -> int:
        node = self._nodes[self._receiver[entry]]
        return node.sensor_time(step) if kind == REFERENCE else node.actuator_time(step)

    def _due(self, entry: int, step: int) -> list[float]:
        return [
            math.inf if tap == NEVER else self._read_time(entry, kind, step + tap)
            for kind, tap in enumerate(self._first[entry])
        ]

    def _arrival(self, estimate: Estimate, fate: Fate | None, kind: int) -> float:
        if fate is None or fate.why:
            return math.inf
        sender = self._nodes[estimate.source]
        if kind == ACTUATION or fate.hop.node is sender:
            return fate.at
        if fate.packet.step == estimate.step and not sender.skewed:
            return fate.at  # no sensor needs it until a step later
        return max(fate.at, sender.sensor_time(fate.packet.step + 1) + ticks(AFTER_READS))

    def delivered(self, estimate: Estimate, fate: Fate) -> None:
        hop = fate.hop
        due = self._due(self._start[estimate.source] + hop.entry, estimate.step)
        lateness = max(
            self._arrival(estimate, fate, kind) - due[kind] for kind in (REFERENCE, ACTUATION)
        )
        hop.lateness = max(hop.lateness, lateness)
        if not (hop.node.skewed or hop.node.crashes or hop.alert == math.inf):
            hop.alert = hop.due + min(hop.lateness, TIE_TICKS)
        if lateness > TIE_TICKS or estimate.traced or hop.node.crashes:
            estimate.noted[hop.entry] = fate

    def died(self, fate: Fate) -> None:
        if fate.hop.link:
            self.traffic.dropped[fate.hop.link.index] += 1
        entries = [hop.entry for hop in fate.hop.subtree() if hop.entry >= 0]
        for estimate in fate.packet.estimates:
            if estimate.deaths is not None:
                for entry in entries:
                    estimate.deaths.setdefault(entry, []).append(fate)

    def settle(self, before: int, now: int, steps: int, final: bool = False) -> None:
        """Close the account of the estimates older than `before`, unless a copy is under way."""
        still_open, self._now = [], now
        for estimate in self._open:
            if not final and estimate.step >= before:
                still_open.append(estimate)
                continue
            fates: dict[int, Fate | None] = {}  # of those not received; None is under way
            if 0 in estimate.got:
                for place in (place for place, got in enumerate(estimate.got) if not got):
                    deaths = [
                        fate for fate in (estimate.deaths or {}).get(place, ()) if fate.at <= now
                    ]
                    fates[place] = deaths[0] if len(deaths) == estimate.copies else None
                if not final and None in fates.values():
                    still_open.append(estimate)
                    continue
            self.traffic.counts["on_time"] += len(estimate.got) - 1  # _close moves the others
            if fates or estimate.noted:
                self._close(estimate, fates | estimate.noted, steps)
                estimate.noted.clear()
            # A fate leads back to its estimate, and cycles would linger until a collection.
            estimate.deaths = None
        self._open = still_open

    def _close(self, estimate: Estimate, fates: dict[int, Fate | None], steps: int) -> None:
        counts, first_entry = self.traffic.counts, self._start[estimate.source]
        for place, fate in fates.items():
            entry = first_entry + place
            due = self._due(entry, estimate.step)
            missed = [
                self._arrival(estimate, fate, kind) > due[kind] + TIE_TICKS
                for kind in (REFERENCE, ACTUATION)
            ]
            status = "in_flight" if fate is None else "lost" if fate.why else "on_time"
            if status == "on_time" and any(missed):
                status = "late"
            if self._receiver[entry] != estimate.source:
                counts["on_time"] -= 1
                counts[status] += 1
                self._trace(estimate, entry, status, min(due), fate)
            for kind in REFERENCE, ACTUATION:
                if missed[kind]:
                    self._miss(estimate, entry, kind, self._first[entry][kind], fate, steps)
                elif fate and fate.hop.node.crashes and due[kind] < math.inf:
                    self._forgotten(estimate, entry, kind, fate, steps)
        if (estimate.source, estimate.step) == self._watched:
            journeys = {first_entry + i: self._journey(estimate, fate) for i, fate in fates.items()}
            deadlines = {
                entry: [
                    in_steps(t) if t < math.inf else math.nan
                    for t in self._due(entry, estimate.step)
                ]
                for entry in journeys
            }
            self.traffic.timeline = timeline(
                self._loop, *self._watched, dict(sorted(journeys.items())), deadlines
            )

    def _forgotten(self, estimate: Estimate, entry: int, kind: int, fate: Fate, steps: int) -> None:
        """It came in time, but a crash may have wiped it before its last use."""
        node = fate.hop.node
        crash = min((start for start, _ in node.crashes if start > fate.at), default=math.inf)
        for tap in range(self._first[entry][kind], self._loop.audience.last[kind, entry] + 1):
            if self._read_time(entry, kind, estimate.step + tap) >= crash - TIE_TICKS:
                wiped = fate._replace(
                    at=int(crash), why=f"it arrived, but node {node.label} crashed and forgot it"
                )
                self._miss(estimate, entry, kind, tap, wiped, steps)
                return

    def _miss(
        self, estimate: Estimate, entry: int, kind: int, tap: int, fate: Fate | None, steps: int
    ) -> None:
        step, receiver = estimate.step + tap, self._receiver[entry]
        if step > steps - (kind == ACTUATION):
            return  # the run ended before that read
        due = self._read_time(entry, kind, step)
        tally = self.traffic.misses[kind]
        tally.count += 1
        tally.offer(
            (step, estimate.step, estimate.source, receiver),
            (self._arrival(estimate, fate, kind) if fate else self._now - TIE_TICKS) - due,
            partial(self._describe, estimate, receiver, due, fate),
        )
        self._overview.mark(kind, step, receiver)

    def _describe(self, estimate: Estimate, receiver: int, due: int, fate: Fate | None) -> Case:
        sender, listener = (str(self._nodes[node].label) for node in (estimate.source, receiver))
        return missed_deadline(
            sender, listener, estimate.step, in_steps(due), self._journey(estimate, fate)
        )

    def _journey(self, estimate: Estimate, fate: Fate | None) -> Journey:
        if fate is None:
            return Journey(
                in_steps(self._nodes[estimate.source].sensor_time(estimate.step + 1)), []
            )
        legs, hop = [], fate.hop.parent if fate.why else fate.hop
        while hop and (link := hop.link):
            queue, jitter, retries = fate.packet.spent_on(hop)
            times = map(in_steps, (queue, link.transmission, link.propagation, jitter, retries))
            legs.append(Leg(str(link.sender), str(link.receiver), *times))
            hop = hop.parent
        sent, at, link = in_steps(fate.packet.sent), in_steps(fate.at), fate.hop.link
        if fate.why is None:
            return Journey(sent, legs[::-1], at)
        place = (
            f"on the way to node {fate.hop.node.label}"
            if fate.hop.parent
            else f"at node {fate.hop.node.label}"
        )
        if link:
            place = f"on {link.sender} → {link.receiver}"
        return Journey(sent, legs[::-1], None, f"{place} at t = {at:.10g}: {fate.why}")

    def _trace(
        self, estimate: Estimate, entry: int, status: str, due: float, fate: Fate | None
    ) -> None:
        if self.traffic.trace is not None:
            journey = self._journey(estimate, fate)
            spent = (round(time, 9) for time in journey.totals().values())
            ends = (
                str(self._nodes[node].label) for node in (estimate.source, self._receiver[entry])
            )
            deadline = in_steps(due) if due < math.inf else None
            self.traffic.trace.append(
                (
                    estimate.step,
                    *ends,
                    status,
                    journey.sent,
                    deadline,
                    journey.arrived,
                    len(journey.legs),
                    *spent,
                    journey.lost,
                )
            )
