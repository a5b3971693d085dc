"""Carrying packets hop by hop."""

from __future__ import annotations

from functools import partial
from typing import Any

import simpy
from simpy import Timeout

from netctl._model import draws
from netctl._simulation.events.clock import TIE_TICKS, during, until
from netctl._simulation.events.ledger import Ledger
from netctl._simulation.events.media import Frame
from netctl._simulation.events.nodes import Node
from netctl._simulation.events.packets import Estimate, Fate, Hop, Packet
from netctl._simulation.events.trees import Trees


class Transport:
    def __init__(self, env: simpy.Environment, trees: Trees, ledger: Ledger) -> None:
        self._env, self._trees, self._ledger = env, trees, ledger
        self._on_arrival = self._arrive  # bound once, as it is passed on for every hop

    def broadcast(self, node: Node, step: int, estimates: tuple[Estimate, ...], at: int) -> None:
        for estimate in estimates:
            estimate.copies += 1
        self._schedule(self._trees.root(node.index, at), Packet(step, estimates, at), at)

    def never_sent(self, node: Node, estimate: Estimate, at: int) -> None:
        estimate.copies += 1
        packet = Packet(estimate.step, (estimate,), at)
        self._ledger.died(Fate(self._trees.root(node.index, at), packet, at, "it had crashed"))

    def _schedule(self, hop: Hop, packet: Packet, at: int) -> None:
        wait = at - self._env.now
        Timeout(self._env, wait if wait > 0 else 0, (hop, packet, at)).callbacks.append(
            self._on_arrival
        )

    def _arrive(self, event: Any) -> None:
        """Runs once per delivery, so everything common is done right here."""
        hop, packet, at = event.value
        node, entry = hop.node, hop.entry
        if node.crashes and during(node.crashes, at):
            self._ledger.died(Fate(hop, packet, at, f"node {node.label} had crashed"))
            return
        if entry >= 0:
            for estimate in packet.estimates:
                step = estimate.step
                if step >= node.end:
                    node.make_room(step)
                if step >= node.base:
                    cell = (step - node.base) * node.width + hop.column
                    for value in estimate.value:
                        node.cells[cell] = value
                        cell += 1
                if not estimate.got[entry]:
                    estimate.got[entry] = 1
                    if at - estimate.base > hop.alert or estimate.traced:
                        self._ledger.delivered(estimate, Fate(hop, packet, at))
        for child in hop.plain:
            env, later = self._env, at + child.delay
            wait = later - env.now
            Timeout(env, wait if wait > 0 else 0, (child, packet, later)).callbacks.append(
                self._on_arrival
            )
        for frame in hop.managed:
            self._send(frame, packet, at, at, 0)

    def _send(self, hops: list[Hop], packet: Packet, first_try: int, at: int, attempt: int) -> None:
        link = hops[0].link
        if link is None:
            self._ledger.died(Fate(hops[0], packet, at, "no route leads there"))
        elif link.port is None:
            self._cross(hops, packet, first_try, at, attempt, at, None)
        else:
            done = partial(self._cross, hops, packet, first_try, at, attempt)
            identity = draws.key(hops[0].identity, packet.step, attempt)
            link.port.send(Frame(at, link.transmission, identity, done))

    def _cross(
        self,
        hops: list[Hop],
        packet: Packet,
        first_try: int,
        queued: int,
        attempt: int,
        start: int,
        why: str | None,
    ) -> None:
        for hop in hops:
            link, parent = hop.link, hop.parent
            assert link is not None and parent is not None
            for crash, _ in parent.node.crashes:
                if first_try < crash <= start + TIE_TICKS:
                    why = f"node {parent.node.label} crashed while holding it"
            outcome = why or link.cross(hop.identity, packet.step, attempt, start)
            if not isinstance(outcome, str):
                if outcome or start != first_try:
                    packet.legs[hop] = start - queued, outcome, queued - first_try
                self._schedule(hop, packet, start + link.delay + outcome)
            elif why is None and attempt < link.settings.retries:
                again = start + link.timeout
                retry = partial(self._retry, hop, packet, first_try, again, attempt + 1)
                until(self._env, again).callbacks.append(retry)
            else:
                self._ledger.died(Fate(hop, packet, start, outcome))

    def _retry(
        self, hop: Hop, packet: Packet, first_try: int, at: int, attempt: int, _: Any
    ) -> None:
        self._send([hop], packet, first_try, at, attempt)
