"""Carrying packets hop by hop."""

from __future__ import annotations

from functools import partial
from typing import Any

import simpy

from netctl._base import draws
from netctl._engines.events.clock import TIE_TICKS, during, until
from netctl._engines.events.media import Request
from netctl._engines.events.message_log import MessageLog
from netctl._engines.events.packets import Fate, Hop, Message, Packet
from netctl._engines.events.trees import Trees
from netctl._engines.link_draws import HELD_BY_CRASH, MET_CRASH, NEVER_SENT, NO_ROUTE


class Transport:
    def __init__(self, env: simpy.Environment, trees: Trees, log: MessageLog) -> None:
        self._env, self._trees, self._log = env, trees, log
        self._arrivals: dict[int, list[tuple[Hop, Packet]]] = {}

    def broadcast(self, source: int, step: int, messages: tuple[Message, ...], at: int) -> None:
        for message in messages:
            message.copies += 1
        tree = self._trees.at(at)
        self._schedule(tree.roots[source], Packet(step, messages, at, tree.extra_delays(step)), at)

    def never_sent(self, message: Message, at: int) -> None:
        message.copies += 1
        packet = Packet(message.step, (message,), at, None)
        self._log.died(Fate(self._trees.at(at).roots[message.source], packet, at, NEVER_SENT))

    def _schedule(self, hop: Hop, packet: Packet, at: int) -> None:
        """Arrivals at one instant share one SimPy event, which on regular networks saves most."""
        if at not in self._arrivals:
            self._arrivals[at] = []
            self._env.timeout(max(at - self._env.now, 0), at).callbacks.append(self._arrive)
        self._arrivals[at].append((hop, packet))

    def _arrive(self, event: Any) -> None:
        """The loop runs once per delivery, so everything common is done right here."""
        at, arrivals, now, timeout = event.value, self._arrivals, self._env.now, self._env.timeout
        for hop, packet in arrivals.pop(at):
            node, entry = hop.node, hop.entry
            if node.crashes and during(node.crashes, at):
                self._log.died(Fate(hop, packet, at, MET_CRASH.format(node.label)))
                continue
            if entry >= 0:
                inbox = node.inbox
                for message in packet.messages:
                    if message.step >= inbox.end:
                        inbox.make_room(message.step)
                    if (cell := (message.step - inbox.base) * inbox.width + hop.column) >= 0:
                        for value in message.value:
                            inbox.cells[cell] = value
                            cell += 1
                    if inbox.newest is not None:
                        inbox.note_newest(message.source, message.step, message.value, at)
                    if not message.got[entry]:
                        message.got[entry] = 1
                        if (
                            at - message.base > hop.alert
                            or message.traced
                            or message.step != packet.step
                        ):
                            self._log.delivered(message, Fate(hop, packet, at))
            for child in hop.plain:
                later = at + child.delay
                if packet.extra_delays is not None:
                    if (extra := packet.extra_delays[child.index]) < 0:
                        self._send([child], packet, at, at, 0)
                        continue
                    later += extra
                if (others := arrivals.get(later)) is None:
                    arrivals[later] = [(child, packet)]
                    timeout(later - now if later > now else 0, later).callbacks.append(self._arrive)
                else:
                    others.append((child, packet))
            if hop.managed:
                for frame in hop.managed:
                    self._send(frame, packet, at, at, 0)

    def _send(self, hops: list[Hop], packet: Packet, first_try: int, at: int, attempt: int) -> None:
        link = hops[0].link
        if link is None:
            self._log.died(Fate(hops[0], packet, at, NO_ROUTE))
        elif link.port is None:
            self._cross(hops, packet, first_try, at, attempt, at, None)
        else:
            done = partial(self._cross, hops, packet, first_try, at, attempt)
            identity = draws.key(hops[0].identity, packet.step, attempt)
            link.port.send(Request(at, link.frames, identity, done))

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
        missed, again = list[Hop](), start
        for hop in hops:
            link, parent = hop.link, hop.parent
            assert link is not None and parent is not None
            for crash, _ in parent.node.crashes:
                if first_try < crash <= start + TIE_TICKS:
                    why = HELD_BY_CRASH.format(parent.node.label)
            waited = queued - first_try
            outcome = why or link.cross(hop.identity, packet.step, attempt, start, waited)
            if not isinstance(outcome, str):
                packet.legs[hop] = start - queued, outcome, queued - first_try
                self._schedule(hop, packet, start + link.delay + outcome)
            elif why is None and attempt < link.settings.retries:
                missed.append(hop)
                again = max(again, start + link.timeout)
            else:
                self._log.died(Fate(hop, packet, start, outcome))
        if missed:  # one frame serves them all, once the slowest could have answered
            retry = partial(self._retry, missed, packet, first_try, again, attempt + 1)
            until(self._env, again).callbacks.append(retry)

    def _retry(
        self, hops: list[Hop], packet: Packet, first_try: int, at: int, attempt: int, _: Any
    ) -> None:
        self._send(hops, packet, first_try, at, attempt)
