"""The broadcast trees in force at each moment."""

from __future__ import annotations

import bisect
import math

import numpy as np

from netctl._model import draws
from netctl._model.arrays import Array, owners
from netctl._model.loop import Loop
from netctl._model.routes import NO_LINK, Routes, find_routes
from netctl._model.timing import NEVER, TICKS, ticks
from netctl._simulation.events.clock import TIE_TICKS, during, in_ticks
from netctl._simulation.events.links import Link
from netctl._simulation.events.nodes import Node
from netctl._simulation.events.packets import Hop


def hop_identities(routes: Routes) -> Array:
    """What a packet's draws on each hop are keyed by: its source, and the two ends of the link."""
    source = owners(routes.start)
    return draws.keys(source, routes.node[routes.parent + routes.start[source]], routes.node)


class Trees:
    """A packet follows the tree that was in force when it was sent."""

    def __init__(self, loop: Loop, nodes: list[Node], links: list[Link]) -> None:
        self._loop, self._nodes, self._links = loop, nodes, links
        self.built: dict[tuple[int, ...], tuple[Routes, list[Hop]]] = {}
        topology, wait = loop.topology, loop.topology.network.reroute_after
        self._down = {link: in_ticks(spans) for link, spans in topology.outages.items()}
        for node in topology.crashes:
            for link in np.flatnonzero((topology.tail == node) | (topology.head == node)).tolist():
                self._down[link] = self._down.get(link, []) + nodes[node].crashes
        changes = {time for spans in self._down.values() for span in spans for time in span}
        self._changes = [] if wait is None else sorted(int(t) for t in changes - {math.inf})
        self._wait = ticks(wait or 0.0)
        self._roots: dict[int, list[Hop]] = {}

    def root(self, source: int, time: int) -> Hop:
        epoch = bisect.bisect_right(self._changes, time - self._wait + TIE_TICKS)
        if epoch not in self._roots:
            known = (
                link
                for link, spans in self._down.items()
                if during(spans, self._changes[epoch - 1])
            )
            down = tuple(sorted(known)) if epoch else ()
            if down not in self.built:
                loop = self._loop
                routes = (
                    find_routes(loop.topology, loop.audience, list(down)) if down else loop.routes
                )
                self.built[down] = routes, self._hops(routes)
            routes, hops = self.built[down]
            self._roots[epoch] = [hops[first] for first in routes.start[:-1]]
        return self._roots[epoch][source]

    def _hops(self, routes: Routes) -> list[Hop]:
        audience, topology = self._loop.audience, self._loop.topology
        first_hop = routes.start[owners(routes.start)]
        hops: list[Hop] = []
        rows = routes.node, routes.parent + first_hop, routes.link, hop_identities(routes)
        for node, above, index, identity in zip(*(row.tolist() for row in rows), strict=True):
            parent = hops[above] if above < len(hops) else None
            hop = Hop(
                self._nodes[node],
                parent,
                None if index == NO_LINK else self._links[index],
                identity,
            )
            hops.append(hop)
            if parent:
                _attach(parent, hop)
        sensing, both = ticks(topology.sensing_delay), ticks(topology.loop_delay)
        source = owners(audience.start)
        place = np.arange(len(source)) - audience.start[source]
        rows = source, place, routes.start[source] + routes.hop_of, *audience.first
        for sender, entry, index, reference, actuation in zip(
            *(row.tolist() for row in rows), strict=True
        ):
            hop = hops[index]
            hop.entry, hop.column = entry, hop.node.columns[sender]
            hop.due = sensing + min(reference * TICKS, actuation * TICKS - both)
            if reference == actuation == NEVER:
                hop.alert = math.inf
        return hops


def _attach(parent: Hop, hop: Hop) -> None:
    link = hop.link
    if link and link.plain:
        parent.plain.append(hop)
        return
    # On a shared medium one frame reaches every child.
    for frame in parent.managed:
        if link and link.port and frame[0].link and frame[0].link.port is link.port:
            frame.append(hop)
            return
    parent.managed.append([hop])
