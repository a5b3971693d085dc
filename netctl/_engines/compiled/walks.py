"""Kernels that send one packet down its tree.

No packet affects another here, so its whole fate follows from its draws when it is sent. Times
count from the moment that a sensor has its sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.draws import uniforms
from netctl._base.native import inner, jitable
from netctl._controller.receivers import Receivers
from netctl._engines.compiled.bursts import Bursts, bursts_of_run, loss_at
from netctl._engines.compiled.crashes import Downtime, crashed_between, is_crashed, next_crash
from netctl._network.routes import NO_LINK, Routes
from netctl._network.timing import TIE, meets_outage

u = np.uint64  # an index of this type needs no check for being negative

CROSSED, LOST_IN_TRACE, DOWN, DROPPED, IN_BURST, HELD_BY_CRASH, MET_CRASH = range(7)


class Net(NamedTuple):
    """`identity` is per hop. From `time` to `has_faults`, they are per link.

    A source makes its message at `phase`, and sends it at `departure`. Those past the `sensors`
    are tasks, which skip the run's last step.
    """

    receivers: Receivers
    routes: Routes
    identity: Array
    time: Array
    loss: Array
    retries: Array
    timeout: Array
    has_faults: Array
    outages: Downtime
    crashes: Downtime
    phase: Array
    departure: Array
    sensors: int
    sensing_delay: float
    loop_delay: float
    repeat: int
    varies: bool


class Draws(NamedTuple):
    """By attempt and row, where row i is for the packets of step `low + i`.

    `jitter` is also by hop, from `first_hop` on. It has no hops when there is none.
    `spared` is as for `Runner.follow`.
    """

    low: int
    first_hop: int
    loss_key: Array
    jitter: Array
    bursts: Bursts
    spared: Array


@jitable
def draws_of_run(draws: Draws, run: int) -> Draws:
    """From the draws of several, whose arrays have a first index for the run."""
    return Draws(
        draws.low,
        draws.first_hop,
        draws.loss_key[run],
        draws.jitter[run],
        bursts_of_run(draws.bursts, run),
        draws.spared[run],
    )


@inner
def jitter_of(draws: Draws, attempt: int, row: int, hop: int) -> float:
    return (
        draws.jitter[attempt, row, np.uint64(hop - draws.first_hop)]
        if draws.jitter.shape[2]
        else 0.0
    )


@inner
def _try(
    net: Net, draws: Draws, attempt: int, row: int, hop: int, starts: float, arrives: float
) -> int:
    link, step, outcome = net.routes.link[hop], draws.low + row, CROSSED
    if len(draws.bursts.ends):
        chance = loss_at(draws.bursts, link, step + 1 + net.sensing_delay + starts)
        if chance > 0 and uniforms(draws.bursts.key[attempt, row], net.identity[hop]) < chance:
            outcome = IN_BURST
    if (
        net.loss[link] > 0
        and uniforms(draws.loss_key[attempt, row], net.identity[hop]) < net.loss[link]
    ):
        outcome = DROPPED
    if len(net.outages.spans):
        spans = net.outages.spans
        for i in range(net.outages.first[link], net.outages.first[link + 1]):
            if meets_outage(starts, arrives, spans[i, 0] - step, spans[i, 1] - step):
                outcome = DOWN
    return LOST_IN_TRACE if arrives == np.inf else outcome


@inner
def cross(
    net: Net, draws: Draws, row: int, hop: int, sender: int, enters: float
) -> tuple[int, int, float]:
    """What becomes of the packet on this hop's link, at which attempt, and when."""
    link, step, starts, attempt = net.routes.link[hop], draws.low + row, enters, 0
    while True:
        arrives = starts + net.time[link] + jitter_of(draws, attempt, row, hop)
        outcome = _try(net, draws, attempt, row, hop, starts, arrives)
        if outcome == CROSSED:
            met = len(net.crashes.spans) and is_crashed(
                net.crashes, net.routes.node[hop], step, arrives
            )
            return MET_CRASH if met else CROSSED, attempt, arrives
        if attempt == net.retries[link]:
            return outcome, attempt, starts
        attempt, starts = attempt + 1, starts + net.timeout[link]
        if next_crash(net.crashes, sender, step, enters) <= starts + TIE:
            return HELD_BY_CRASH, attempt, starts


@inner
def walk(net: Net, draws: Draws, source: int, row: int, time: Array) -> None:
    """Each hop's arrival time; or, if the packet died there or before at time t, `-1 - t`."""
    routes, first = net.routes, net.routes.start[source]
    time[0] = net.departure[source]
    if len(net.crashes.spans):
        for moment in net.departure[source], net.phase[source]:
            if is_crashed(net.crashes, routes.node[first], draws.low + row, moment):
                time[0] = -1.0 - moment
    loss_key, bursts = draws.loss_key[0, row], draws.bursts
    leaves = draws.low + row + 1
    spared = leaves < len(draws.spared) and draws.spared[leaves, source]
    for i in range(u(1), u(routes.start[source + 1] - first)):
        hop = u(first) + i
        enters, link = time[u(routes.parent[hop])], routes.link[hop]
        if enters < 0 or link == NO_LINK:
            time[i] = enters if enters < 0 else -1.0 - enters
            continue
        if spared:
            when, node = enters + net.time[u(link)], routes.node[hop]
            time[i] = -1.0 - when if is_crashed(net.crashes, node, leaves - 1, when) else when
            continue
        # Most packets plainly get through at once. Only the others need `cross`.
        when = enters + net.time[u(link)] + jitter_of(draws, 0, row, first + np.int64(i))
        in_doubt = net.has_faults[u(link)] or when == np.inf
        if net.loss[u(link)] > 0:
            in_doubt |= uniforms(loss_key, net.identity[hop]) < net.loss[u(link)]
        if len(bursts.ends):
            in_doubt |= loss_at(bursts, link, draws.low + row + 1 + net.sensing_delay + enters) > 0
        if in_doubt:
            sender = routes.node[first + routes.parent[hop]]
            outcome, _, when = cross(net, draws, row, first + np.int64(i), sender, enters)
            when = when if outcome == CROSSED else -1.0 - when
        time[i] = when


@inner
def copies_of(net: Net, source: int, step: int, steps: int) -> int:
    """How many packets carry this message. A crash wipes what its sender meant to repeat."""
    most = min(net.repeat + 1, steps - (source >= net.sensors) - step)
    home, phase = net.routes.node[net.routes.start[source]], net.phase[source]
    for copy in range(1, most):
        if crashed_between(net.crashes, home, step, copy - 1 + phase, copy + phase):
            return copy
    return most
