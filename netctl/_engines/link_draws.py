"""Loss and jitter for every hop at once. Both engines draw here, so they draw the same."""

from __future__ import annotations

from typing import Any

import numpy as np

from netctl._base import draws
from netctl._base.arrays import Array, owners
from netctl._network.routes import Routes
from netctl._network.topology import Topology

DOWN, DROPPED, NO_ROUTE = "the link was down", "random loss", "no route leads there"
IN_BURST, LOST_IN_TRACE = "a burst of loss", "its trace has a lost packet there"


def hop_identities(routes: Routes) -> Array:
    """What a packet's draws on a hop are keyed by: its source, and the two ends of the link."""
    source = owners(routes.start)
    return draws.keys(source, routes.node[routes.parent + routes.start[source]], routes.node)


def packet_keys(seed: int, purpose: draws.Purpose, steps: range) -> Array:
    """For the first attempt at sending each step's packets."""
    return draws.keys(seed, purpose, np.array(steps), 0)


def trace_starts(topology: Topology, links: Any, seed: int) -> Array:
    """The draw that says where each of these links starts to replay its trace."""
    ends = draws.keys(topology.tail[links], topology.head[links])
    return draws.uniforms(draws.keys(seed, draws.Purpose.TRACE_START), ends)


def jitter(topology: Topology, links: Array, identities: Array, seed: int, steps: range) -> Array:
    """Steps by hops; with no columns when no link has jitter. Infinite is lost."""
    settings = topology.link_settings
    if not settings.uses("jitter") or not len(settings.which):
        return np.zeros((len(steps), 0))
    which, keys = settings.which[links], packet_keys(seed, draws.Purpose.JITTER, steps)[:, None]
    delays = np.zeros((len(steps), len(which)))
    for index, profile in enumerate(settings.distinct):
        on = slice(None) if len(settings.distinct) == 1 else which == index
        if profile.jitter and profile.jitter.replays:
            starts = trace_starts(topology, links[on], seed)
            delays[:, on] = profile.jitter.replayed(np.array(steps)[:, None], starts)
        elif profile.jitter:
            delays[:, on] = profile.jitter.delay(draws.uniforms(keys, identities[on]))
    return delays
