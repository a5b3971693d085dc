"""Loss and jitter for every hop at once. Both engines draw here, so they draw the same."""

from __future__ import annotations

from typing import Any

import numpy as np

from netctl._base import draws
from netctl._base.arrays import Array, owners
from netctl._base.draws import Purpose
from netctl._network.effects import LinkSettings, TraceJitter
from netctl._network.routes import Routes
from netctl._network.timing import TIE
from netctl._network.topology import Topology

DOWN, DROPPED, NO_ROUTE = "the link was down", "random loss", "no route leads there"
IN_BURST, LOST_IN_TRACE = "a burst of loss", "its trace has a lost packet there"
NEVER_SENT, MET_CRASH = "it had crashed", "node {} had crashed"
HELD_BY_CRASH = "node {} crashed while holding it"
FORGOTTEN = "it arrived, but node {} crashed and forgot it"


def hop_identities(routes: Routes) -> Array:
    """What a packet's draws on a hop are keyed by: its source, and the two ends of the link."""
    source = owners(routes.start)
    return draws.keys(source, routes.node[routes.parent + routes.start[source]], routes.node)


def packet_keys(seed: int, purpose: Purpose, steps: range, attempts: int) -> Array:
    """By attempt, and by the step whose packets are sent."""
    return draws.keys(seed, purpose, np.array(steps), np.arange(attempts)[:, None])


def trace_starts(topology: Topology, links: Any, seed: int) -> Array:
    """The draw that says where each of these links starts to replay its trace."""
    ends = draws.keys(topology.tail[links], topology.head[links])
    return draws.uniforms(draws.keys(seed, Purpose.TRACE_START), ends)


def jitter(
    topology: Topology, links: Array, identities: Array, seed: int, steps: range, attempts: int = 1
) -> Array:
    """Attempts by steps by hops; with no hops when no link has jitter. Infinite is lost."""
    settings = topology.link_settings
    if not settings.uses("jitter") or not len(settings.which):
        return np.zeros((attempts, len(steps), 0))
    keys = {
        purpose: packet_keys(seed, purpose, steps, attempts)
        for purpose in (Purpose.JITTER, Purpose.LOSS, Purpose.BURST_LOSS)[
            : 1 if attempts == 1 else 3
        ]
    }

    def draw(profile: LinkSettings, attempt: int, rows: Array, hops: Any) -> Array:
        assert profile.jitter is not None
        if isinstance(profile.jitter, TraceJitter) and profile.jitter.replays:
            waited = (
                np.floor(attempt * topology.timeout[links[hops]] + TIE).astype(int)
                if attempt
                else 0
            )
            return profile.jitter.replayed(
                steps.start + rows + waited, trace_starts(topology, links[hops], seed)
            )
        return profile.jitter.delay(
            draws.uniforms(keys[Purpose.JITTER][attempt, rows], identities[hops])
        )

    def may_fail(profile: LinkSettings, attempt: int, rows: Array, hops: Array) -> Array:
        failing = np.isinf(delays[attempt, rows, hops]) | np.isin(
            links[hops], list(topology.outages)
        )
        worst = max(profile.burst.loss_bad, profile.burst.loss_good) if profile.burst else 0.0
        for purpose, chance in (Purpose.LOSS, profile.loss), (Purpose.BURST_LOSS, worst):
            if chance:
                failing |= draws.uniforms(keys[purpose][attempt, rows], identities[hops]) < chance
        return failing

    delays = np.zeros((attempts, len(steps), len(links)))
    for index, profile in enumerate(settings.distinct):
        if not profile.jitter:
            continue
        rows, on = np.arange(len(steps))[:, None], settings.which[links] == index
        hops: Any = slice(None) if len(settings.distinct) == 1 else on
        delays[0][:, hops] = draw(profile, 0, rows, hops)
        hops = np.flatnonzero(on)
        for attempt in range(1, min(profile.retries + 1, attempts)):
            failing = may_fail(profile, attempt - 1, rows, hops)
            rows, hops = (np.broadcast_to(some, failing.shape)[failing] for some in (rows, hops))
            delays[attempt, rows, hops] = draw(profile, attempt, rows, hops)
    return delays
