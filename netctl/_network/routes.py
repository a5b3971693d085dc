"""Each source's least-time broadcast tree, pruned to the paths that lead to its receivers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array, Groups, offsets, owners
from netctl._base.native import in_threads, jitable, native, spans
from netctl._network.search import COMPILE_ABOVE, Search, forget, least_times, new_search, with_room
from netctl._network.topology import Links, Topology

NO_LINK = -1


class Routes(NamedTuple):
    """Source s has the hops `start[s]:start[s + 1]`, each after its parent.

    The first is the source itself. `parent` counts from that one. A receiver that no path
    reaches hangs from the source by NO_LINK. `hop_of` and `travel` are per receiver entry.
    """

    start: Array
    node: Array
    parent: Array
    link: Array
    hop_of: Array
    travel: Array


@jitable
def _add_paths(
    tail: Array, search: Search, reached: int, place: Array, hops: Array, size: int
) -> int:
    """Append the wanted nodes that were reached, and those on the way to them, parents first."""
    for i in range(reached - 1, 0, -1):
        if search.wanted[search.order[i]]:
            search.wanted[tail[search.link[search.order[i]]]] = True
    begin = size
    for node in search.order[:reached]:
        if search.wanted[node]:
            link = search.link[node]
            hops[size, 0], hops[size, 2] = node, link
            hops[size, 1] = place[tail[link]] if link >= 0 else 0
            place[node], search.wanted[node] = size - begin, False
            size += 1
    return size


def _grow(
    links: Links, tail: Array, start: Array, receivers: Array, homes: Array, low: int, high: int
) -> tuple[Array, Array, Array, Array]:
    search = new_search(len(links.start) - 1)
    place = np.zeros(len(search.rank), np.int32)
    hops, size = np.empty((1024, 3), np.int32), 0
    counts = np.zeros(high - low, np.int64)
    hop_of = np.zeros(start[high] - start[low], np.int32)
    travel = np.full(len(hop_of), np.inf)
    for source in range(low, high):
        wanted = receivers[start[source] : start[source + 1]]
        for node in wanted:
            search.wanted[node] = True
        reached = least_times(links, homes[source], len(wanted), 1e300, search)
        hops, begin = with_room(hops, size + reached + len(wanted)), size
        size = _add_paths(tail, search, reached, place, hops, size)
        for i, node in enumerate(wanted):
            entry = start[source] - start[low] + i
            if search.rank[node]:
                hop_of[entry], travel[entry] = place[node], search.time[node]
            else:
                hops[size, 0], hops[size, 1], hops[size, 2] = node, 0, NO_LINK
                hop_of[entry], search.wanted[node] = size - begin, False
                size += 1
        counts[source - low] = size - begin
        forget(search, reached)
    return hops[:size].copy(), counts, hop_of, travel


def travel_by_pair(receivers: Groups, routes: Routes) -> dict[tuple[int, int], float]:
    """By source and receiving node."""
    pairs = zip(owners(receivers.start).tolist(), receivers.members.tolist(), strict=True)
    return dict(zip(pairs, routes.travel.tolist(), strict=True))


def along_paths(routes: Routes, per_link: Array, source: Array) -> Array:
    """For each receiver entry, whose source is given, the sum of a value over its path."""
    own = np.where(routes.link == NO_LINK, 0.0, np.append(per_link, 0.0)[routes.link])
    parent = routes.parent + routes.start[owners(routes.start)]
    total = own
    while not np.array_equal(longer := own + total[parent], total):
        total = longer
    return total[routes.start[source] + routes.hop_of]


def find_routes(
    topology: Topology,
    receivers: Groups,
    homes: Array,
    without: list[int] | None = None,
    compiled: bool = False,
) -> Routes:
    """From each source's home node to its receivers, avoiding the links in `without`."""
    links, count = topology.links, len(receivers.start) - 1
    if without:
        links = links._replace(time=links.time.copy())
        links.time[without] = np.inf
    grow = native(_grow, compiled or count > COMPILE_ABOVE)
    pieces = in_threads(
        lambda span: grow(links, topology.tail, *receivers, homes, *span),
        spans(count, max(512, count // 16)),
    )
    hops, counts, hop_of, travel = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    node, parent, link = (hops[:, column].copy() for column in range(3))
    travel += topology.compute_time[homes[owners(receivers.start)]]
    return Routes(offsets(counts), node, parent, link, hop_of, travel)
