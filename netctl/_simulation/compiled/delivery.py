"""Kernels that send each step's packets down their trees and account for every estimate.

No packet affects another here, so its whole fate follows from its draws when it is sent. Times
count from the moment that a sensor has its sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._model.arrays import Array
from netctl._model.audience import ACTUATION, Audience
from netctl._model.draws import uniforms
from netctl._model.routes import NO_LINK, Routes
from netctl._model.timing import AFTER_READS, NEVER, TIE, first_tap, meets_outage
from netctl._native import jitable

ON_TIME, LATE, LOST, IN_FLIGHT, MISSES = range(5)  # MISSES + kind
FIRST, WORST = range(2)


class Net(NamedTuple):
    """`identity` is per hop, `time` and `loss` per link. `down_from` groups `down` by link."""

    audience: Audience
    routes: Routes
    identity: Array
    time: Array
    loss: Array
    down_from: Array
    down: Array
    compute_time: Array
    sensing_delay: float
    loop_delay: float
    repeat: int
    varies: bool


class Draws(NamedTuple):
    """Row i is for the packets of step `low + i`. `jitter` has no columns when there is none."""

    low: int
    loss_key: Array
    jitter: Array


class Books(NamedTuple):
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
def walk(net: Net, source: int, step: int, loss_key: np.uint64, jitter: Array, time: Array) -> None:
    """Each hop's arrival time; or, if the packet died before it at time t, `-1 - t`."""
    routes, first = net.routes, net.routes.start[source]
    time[0] = net.compute_time[source]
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
def _note(cases: Array, lateness: float, due: int, step: int, entry: int) -> None:
    """Steps and entries come in rising order, so only a strictly better case replaces one."""
    for which in range(2):
        better = due < cases[which, 1]
        if which == WORST and lateness != cases[which, 0]:
            better = lateness > cases[which, 0]
        if better:
            cases[which, 0], cases[which, 1], cases[which, 2], cases[which, 3] = (
                lateness,
                due,
                step,
                entry,
            )


def deliver(
    net: Net, draws: Draws, rows: int, steps: int, low: int, high: int, usable: Array, books: Books
) -> None:
    """For sources `low..high - 1`, fill in the first usable tap by row, kind and entry."""
    audience, routes = net.audience, net.routes
    widest = 0
    for source in range(low, high):
        widest = max(widest, routes.start[source + 1] - routes.start[source])
    time, earliest, for_sensors = np.empty(widest), np.empty(widest), np.empty(widest)
    under_way = np.empty(widest, np.bool_)
    for source in range(low, high):
        first, hops = routes.start[source], routes.start[source + 1] - routes.start[source]
        row = 0
        while row < rows:
            step = draws.low + row
            left = steps - step - 1 + TIE
            for copy in range(min(net.repeat + 1, steps - step)):
                jitter = draws.jitter[row + copy, first : first + hops]
                walk(net, source, step + copy, draws.loss_key[row + copy], jitter, time)
                for i in range(hops):
                    arrives = time[i] + copy if time[i] >= 0 else np.inf
                    alive = time[i] >= 0 or copy - 1.0 - time[i] > left
                    if not alive and not copy and time[routes.parent[first + i]] >= 0:
                        books.dropped[first + i] += 1
                    earliest[i] = min(earliest[i], arrives) if copy else arrives
                    for_sensors[i] = (
                        min(for_sensors[i], max(arrives, copy + AFTER_READS)) if copy else arrives
                    )
                    under_way[i] = (under_way[i] or alive) if copy else alive
            # With fixed delays, steps that the end of the run cannot affect are all alike.
            alike = 1
            if not net.varies:
                reach = 0.0
                for i in range(hops):
                    reach = max(reach, abs(time[i]))
                for entry in range(audience.start[source], audience.start[source + 1]):
                    for kind in range(2):
                        if audience.first[kind, entry] != NEVER:
                            reach = max(reach, audience.first[kind, entry])
                alike = int(max(1.0, min(rows - row, left - reach - net.repeat - 2)))
            for entry in range(audience.start[source], audience.start[source + 1]):
                hop = routes.hop_of[entry]
                arrived, late = earliest[hop] <= left, False
                for kind in range(2):
                    delay = (
                        earliest[hop] + net.loop_delay if kind == ACTUATION else for_sensors[hop]
                    )
                    tap, needed = int(first_tap(delay)), audience.first[kind, entry]
                    usable[row if net.varies else 0, kind, entry] = tap
                    if arrived and needed != NEVER:
                        books.lateness[first + hop] = max(
                            books.lateness[first + hop], delay - (needed - 1)
                        )
                    if tap > needed:
                        late = True
                        if step + needed <= steps - kind:
                            books.counts[source, MISSES + kind] += alike
                            lateness = delay - (needed - 1) if arrived else np.inf
                            if not arrived and under_way[hop]:  # it is at least this late
                                lateness = left - TIE + kind * net.loop_delay - (needed - 1)
                            _note(books.cases[source, kind], lateness, step + needed, step, entry)
                            mark = books.row_of_node[kind, audience.node[entry]]
                            for due in range(step + needed, step + needed + alike):
                                books.missed[kind, due // books.stride, mark] = True
                if hop:
                    status = (
                        (LATE if late else ON_TIME)
                        if arrived
                        else IN_FLIGHT
                        if under_way[hop]
                        else LOST
                    )
                    books.counts[source, status] += alike
            row += alike
