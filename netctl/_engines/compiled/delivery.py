"""Kernels that send each step's packets down their trees and account for every estimate.

No packet affects another here, so its whole fate follows from its draws when it is sent. Times
count from the moment that a sensor has its sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.draws import uniforms
from netctl._base.native import jitable
from netctl._controller.receivers import ACTUATION, Receivers
from netctl._engines.compiled.bursts import Bursts, loss_at
from netctl._network.routes import NO_LINK, Routes
from netctl._network.timing import AFTER_READS, NEVER, TIE, first_tap, meets_outage

ON_TIME, LATE, LOST, IN_FLIGHT, MISSES = range(5)  # MISSES + kind
FIRST, WORST = range(2)


class Net(NamedTuple):
    """`identity` is per hop, `time` and `loss` per link. `down_from` groups `down` by link.

    `departure` is per source. Those past the `sensors` are tasks, which skip the run's last step.
    """

    receivers: Receivers
    routes: Routes
    identity: Array
    time: Array
    loss: Array
    down_from: Array
    down: Array
    departure: Array
    sensors: int
    sensing_delay: float
    loop_delay: float
    repeat: int
    varies: bool


class Draws(NamedTuple):
    """Row i is for the packets of step `low + i`. `jitter` has no columns when there is none."""

    low: int
    loss_key: Array
    jitter: Array
    bursts: Bursts


class Counters(NamedTuple):
    """Kept per source, so that threads never share a number.

    `cases[source, kind, FIRST or WORST]` is (lateness, due step, estimate's step, entry).
    """

    counts: Array
    cases: Array
    lateness: Array
    dropped: Array
    missed: Array
    row_of_node: Array
    stride: int


@jitable
def walk(net: Net, draws: Draws, source: int, row: int, jitter: Array, time: Array) -> None:
    """Each hop's arrival time; or, if the packet died before it at time t, `-1 - t`."""
    routes, first = net.routes, net.routes.start[source]
    step, loss_key, bursts = draws.low + row, draws.loss_key[row], draws.bursts
    time[0] = net.departure[source]
    for i in range(1, routes.start[source + 1] - first):
        hop = np.uint64(first + i)
        enters, link = time[np.uint64(routes.parent[hop])], routes.link[hop]
        if enters < 0:
            time[i] = enters
        elif link == NO_LINK:
            time[i] = -1.0 - enters
        else:
            arrives = enters + net.time[link] + (jitter[i] if len(jitter) else 0.0)
            dropped = net.loss[link] > 0 and uniforms(loss_key, net.identity[hop]) < net.loss[link]
            dropped |= arrives == np.inf
            if len(bursts.stream) and not dropped:
                when = step + 1 + net.sensing_delay + enters
                dropped = uniforms(bursts.key[row], net.identity[hop]) < loss_at(bursts, link, when)
            if dropped or (len(net.down) and is_down(net, link, step, enters, arrives)):
                arrives = -1.0 - enters
            time[i] = arrives


@jitable
def is_down(net: Net, link: int, step: int, enters: float, arrives: float) -> bool:
    shift, down = 1.0 + net.sensing_delay, False
    for i in range(net.down_from[link], net.down_from[link + 1]):
        down |= meets_outage(
            enters + shift, arrives + shift, net.down[i, 0] - step, net.down[i, 1] - step
        )
    return down


@jitable
def _note(
    cases: Array, source: int, kind: int, lateness: float, due: int, step: int, entry: int
) -> None:
    """Steps and entries come in rising order, so only a strictly better case replaces one."""
    for which in range(2):
        better = due < cases[source, kind, which, 1]
        if which == WORST and lateness != cases[source, kind, which, 0]:
            better = lateness > cases[source, kind, which, 0]
        if better:
            for i, value in enumerate((lateness, float(due), float(step), float(entry))):
                cases[source, kind, which, i] = value


class Arrivals(NamedTuple):
    """Of one message, by hop, over all its copies. A sensor cannot use a copy at once."""

    earliest: Array
    for_sensors: Array
    under_way: Array
    scratch: Array


@jitable
def _send_copies(
    net: Net, draws: Draws, source: int, row: int, steps: int, arrivals: Arrivals, dropped: Array
) -> None:
    earliest, for_sensors, under_way, time = arrivals
    first, last, step = net.routes.start[source], net.routes.start[source + 1], draws.low + row
    left = steps - step - 1 + TIE
    for copy in range(min(net.repeat + 1, steps - (source >= net.sensors) - step)):
        jitter = draws.jitter[row + copy, first:last]
        walk(net, draws, source, row + copy, jitter, time)
        for i in range(last - first):
            arrives = time[i] + copy if time[i] >= 0 else np.inf
            alive = time[i] >= 0 or copy - 1.0 - time[i] > left
            if copy:
                earliest[i] = min(earliest[i], arrives)
                for_sensors[i] = min(for_sensors[i], max(arrives, copy + AFTER_READS))
                under_way[i] |= alive
            else:
                earliest[i], for_sensors[i], under_way[i] = arrives, arrives, alive
                if not alive and time[net.routes.parent[first + i]] >= 0:
                    dropped[first + i] += 1


@jitable
def _longest_wait(net: Net, source: int, time: Array) -> float:
    """Until a message has reached every receiver, and each has first needed it."""
    receivers, wait = net.receivers, 0.0
    for i in range(net.routes.start[source + 1] - net.routes.start[source]):
        wait = max(wait, abs(time[i]))
    for entry in range(receivers.start[source], receivers.start[source + 1]):
        for kind in range(2):
            if receivers.first[kind, entry] != NEVER:
                wait = max(wait, receivers.first[kind, entry])
    return wait


@jitable
def _count_miss(
    counters: Counters,
    source: int,
    kind: int,
    node: int,
    case: tuple[float, int, int, int],
    alike: int,
) -> None:
    lateness, due, step, entry = case
    counters.counts[source, MISSES + kind] += alike
    _note(counters.cases, source, kind, lateness, due, step, entry)
    row = counters.row_of_node[kind, node]
    for later in range(due, due + alike):
        counters.missed[kind, later // counters.stride, row] = True


@jitable
def _receive(
    net: Net,
    source: int,
    step: int,
    steps: int,
    alike: int,
    arrivals: Arrivals,
    usable: Array,
    arrival: Array,
    counters: Counters,
) -> None:
    """Set each receiver's first usable taps, and count `alike` messages that fared like this."""
    receivers, first, left = net.receivers, net.routes.start[source], steps - step - 1 + TIE
    for entry in range(receivers.start[source], receivers.start[source + 1]):
        hop = net.routes.hop_of[entry]
        arrived, under_way, late = arrivals.earliest[hop] <= left, arrivals.under_way[hop], False
        if len(arrival):
            arrival[entry] = arrivals.earliest[hop]
        for kind in range(2):
            lead = 0.0
            if kind == ACTUATION:
                lead = receivers.lead[entry] if len(receivers.lead) else net.loop_delay
            delay = (
                arrivals.earliest[hop] + lead if kind == ACTUATION else arrivals.for_sensors[hop]
            )
            tap, needed = int(first_tap(delay)), receivers.first[kind, entry]
            usable[kind, entry] = tap
            lateness = delay - (needed - 1)
            if arrived and needed != NEVER:
                counters.lateness[first + hop] = max(counters.lateness[first + hop], lateness)
            late |= tap > needed
            if tap > needed and step + needed <= steps - kind:
                if not arrived:  # one that is under way is at least this late
                    lateness = left - TIE + lead - (needed - 1) if under_way else np.inf
                case = lateness, step + needed, step, entry
                _count_miss(counters, source, kind, receivers.node[entry], case, alike)
        if hop and arrived:
            counters.counts[source, LATE if late else ON_TIME] += alike
        elif hop:
            counters.counts[source, IN_FLIGHT if under_way else LOST] += alike


def deliver(
    net: Net,
    draws: Draws,
    rows: int,
    steps: int,
    low: int,
    high: int,
    usable: Array,
    arrival: Array,
    counters: Counters,
) -> None:
    """For sources `low..high - 1`, fill in the first usable tap by row, kind and entry.

    `arrival` gets the time itself by row and entry, if it has any columns.
    """
    hops = 0
    for source in range(low, high):
        hops = max(hops, net.routes.start[source + 1] - net.routes.start[source])
    arrivals = Arrivals(np.empty(hops), np.empty(hops), np.empty(hops, np.bool_), np.empty(hops))
    for source in range(low, high):
        row = 0
        while row < min(rows, steps - (source >= net.sensors) - draws.low):
            step, alike = draws.low + row, 1
            _send_copies(net, draws, source, row, steps, arrivals, counters.dropped)
            if not net.varies:  # then all steps that the end of the run cannot affect are alike
                wait = _longest_wait(net, source, arrivals.scratch) + net.repeat + 3
                alike = int(max(1.0, min(rows - row, steps - step - wait + TIE)))
            at = row if net.varies else 0
            _receive(net, source, step, steps, alike, arrivals, usable[at], arrival[at], counters)
            row += alike
