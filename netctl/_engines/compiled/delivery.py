"""Kernels that account for every estimate, and say for which taps it is in time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.native import inner, jitable
from netctl._controller.receivers import ACTUATION
from netctl._engines.compiled.crashes import ever_crashes, next_crash
from netctl._engines.compiled.walks import Draws, Net, copies_of, walk
from netctl._network.timing import AFTER_READS, NEVER, TIE, first_tap

ON_TIME, LATE, LOST, IN_FLIGHT, MISSES = range(5)  # MISSES + kind
FIRST, WORST = range(2)


class Counters(NamedTuple):
    """Kept per source, so that threads never share a number.

    `cases[source, kind, FIRST or WORST]` is (lateness, due step, estimate's step, entry), once
    there has been a miss.
    """

    counts: Array
    cases: Array
    lateness: Array
    dropped: Array
    missed: Array
    row_of_node: Array
    stride: int


@inner
def _note(
    counters: Counters, source: int, kind: int, lateness: float, due: int, step: int, entry: int
) -> None:
    """Of cases that are alike, the earliest counts."""
    for which in range(2):
        known = counters.cases[source, kind, which]
        better = (due, step, entry) < (known[1], known[2], known[3])
        if which == WORST and lateness != known[0]:
            better = lateness > known[0]
        if better or not counters.counts[source, MISSES + kind]:
            for i, value in enumerate((lateness, float(due), float(step), float(entry))):
                known[i] = value


class Arrivals(NamedTuple):
    """Of one message, by hop, over all its `copies`. A sensor cannot use a copy at once.

    `usual` remembers the last arrival that was on time, and its two taps, since most are alike.
    """

    earliest: Array
    for_sensors: Array
    under_way: Array
    copies: Array
    usual: Array


@inner
def _send_copies(
    net: Net, draws: Draws, source: int, row: int, steps: int, arrivals: Arrivals, dropped: Array
) -> int:
    """Returns how many there are."""
    earliest, for_sensors, under_way, copies, _ = arrivals
    first, last, step = net.routes.start[source], net.routes.start[source + 1], draws.low + row
    left, count = steps - step - 1 + TIE, copies_of(net, source, step, steps)
    for copy in range(count):
        time = copies[copy]
        walk(net, draws, source, row + copy, time)
        for i in range(np.uint64(last - first)):
            arrives = time[i] + copy if time[i] >= 0 else np.inf
            alive = time[i] >= 0 or copy - 1.0 - time[i] > left
            if copy:
                earliest[i] = min(earliest[i], arrives)
                for_sensors[i] = min(for_sensors[i], max(arrives, copy + AFTER_READS))
                under_way[i] |= alive
            else:
                earliest[i], for_sensors[i], under_way[i] = arrives, arrives, alive
                if not alive and time[net.routes.parent[np.uint64(first) + i]] >= 0:
                    dropped[np.uint64(first) + i] += 1
    return count


@inner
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


@inner
def _count_miss(
    counters: Counters,
    source: int,
    kind: int,
    node: int,
    case: tuple[float, int, int, int],
    alike: int,
) -> None:
    lateness, due, step, entry = case
    _note(counters, source, kind, lateness, due, step, entry)
    counters.counts[source, MISSES + kind] += alike
    row = counters.row_of_node[kind, node]
    for later in range(due, due + alike):
        counters.missed[kind, later // counters.stride, row] = True


@inner
def _lead(net: Net, kind: int, entry: int) -> float:
    if kind != ACTUATION:
        return 0.0
    return net.receivers.lead[entry] if len(net.receivers.lead) else net.loop_delay


@inner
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
    u, usual, on_time = np.uint64, arrivals.usual, 0
    for entry in range(u(receivers.start[source]), u(receivers.start[source + 1])):
        hop = u(net.routes.hop_of[entry])
        arrived, under_way, late = arrivals.earliest[hop] <= left, arrivals.under_way[hop], False
        if arrival.shape[1]:
            arrival[0, entry] = arrivals.earliest[hop]
        if arrived and arrivals.earliest[hop] == arrivals.for_sensors[hop] == usual[0, hop]:
            usable[0, 0, entry], usable[1, 0, entry] = usual[1, hop], usual[2, hop]
            on_time += alike if hop else 0
            continue
        for kind in range(2):
            lead = _lead(net, kind, entry)
            delay = (
                arrivals.earliest[hop] + lead if kind == ACTUATION else arrivals.for_sensors[hop]
            )
            tap, needed = int(first_tap(delay)), receivers.first[kind, entry]
            usable[kind, 0, entry] = tap
            lateness = delay - (needed - 1)
            if arrived and needed != NEVER:
                counters.lateness[u(first) + hop] = max(counters.lateness[u(first) + hop], lateness)
            late |= tap > needed
            if tap > needed and step + needed <= steps - kind:
                if not arrived:  # one that is under way is at least this late
                    lateness = left - TIE + lead - (needed - 1) if under_way else np.inf
                case: Any = lateness, step + needed, step, np.int64(entry)
                _count_miss(counters, source, kind, receivers.node[entry], case, alike)
        if arrived and not late and arrivals.earliest[hop] == arrivals.for_sensors[hop]:
            usual[0, hop] = arrivals.earliest[hop]
            usual[1, hop], usual[2, hop] = usable[0, 0, entry], usable[1, 0, entry]
        if hop and arrived and not late:
            on_time += alike
        elif hop:
            counters.counts[source, LATE if arrived else IN_FLIGHT if under_way else LOST] += alike
    counters.counts[source, ON_TIME] += on_time


@inner
def _forget(
    net: Net,
    source: int,
    step: int,
    steps: int,
    copies: Array,
    usable: Array,
    arrival: Array,
    counters: Counters,
) -> None:
    """A crash wipes what has come. A later copy may bring it back, until the next crash."""
    receivers = net.receivers
    for entry in range(receivers.start[source], receivers.start[source + 1]):
        node, hop, crash = receivers.node[entry], net.routes.hop_of[entry], -1.0
        for stay in range(usable.shape[1] // 2 if ever_crashes(net.crashes, node) else 0):
            came = for_sensors = np.inf
            for copy in range(len(copies)):
                arrives = copies[copy, hop] + copy
                if copies[copy, hop] >= 0 and arrives > crash:
                    came = min(came, arrives)
                    for_sensors = min(
                        for_sensors, max(arrives, copy + AFTER_READS) if copy else arrives
                    )
            crash = next_crash(net.crashes, node, step, came)
            if arrival.shape[1]:
                arrival[stay, entry] = came
            for kind in range(2):
                lead, needed = _lead(net, kind, entry), receivers.first[kind, entry]
                tap = int(first_tap(came + lead if kind == ACTUATION else for_sensors))
                wiped = int(first_tap(crash + lead))
                usable[kind, 2 * stay, entry], usable[kind, 2 * stay + 1, entry] = tap, wiped
                read = max(wiped, needed)
                in_use = read <= receivers.last[kind, entry] and step + read <= steps - kind
                if stay == 0 and tap <= needed and in_use:
                    _count_miss(counters, source, kind, node, (np.inf, step + read, step, entry), 1)


@jitable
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
    """For sources `low..high - 1`, fill in `usable[row, kind, 0, entry]`, the first usable tap.

    With crashes, the third index goes on: the first tap that is wiped, the first that a later
    copy serves again, and so on. `arrival` gets the times themselves, if it has any entries.
    """
    hops = 0
    for source in range(low, high):
        hops = max(hops, net.routes.start[source + 1] - net.routes.start[source])
    copies = np.empty((net.repeat + 1, hops))
    arrivals = Arrivals(
        np.empty(hops), np.empty(hops), np.empty(hops, np.bool_), copies, np.empty((3, hops))
    )
    for source in range(low, high):
        row, arrivals.usual[0] = 0, np.nan
        while row < min(rows, steps - (source >= net.sensors) - draws.low):
            step, alike = draws.low + row, 1
            count = _send_copies(net, draws, source, row, steps, arrivals, counters.dropped)
            if not net.varies:  # then all steps that the end of the run cannot affect are alike
                wait = _longest_wait(net, source, copies[0]) + net.repeat + 3
                alike = int(max(1.0, min(rows - row, steps - step - wait + TIE)))
            at = row if net.varies else 0
            _receive(net, source, step, steps, alike, arrivals, usable[at], arrival[at], counters)
            if len(net.crashes.spans):
                _forget(net, source, step, steps, copies[:count], usable[at], arrival[at], counters)
            row += alike
