"""Graph searches that touch only a node's neighbourhood. Scratch arrays come back clean."""

from __future__ import annotations

import heapq
from typing import Any, NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.native import jitable
from netctl._network.topology import Links

# With fewer nodes, the interpreter finishes before the compiler would.
COMPILE_ABOVE = 1_500


class Search(NamedTuple):
    """`order` lists the nodes reached, nearest first. The rest is indexed by node."""

    order: Array
    rank: Array  # 1 + the position in `order`; 0 when not reached
    time: Array
    link: Array  # the last link of the least-time path
    wanted: Array


@jitable
def new_search(count: int) -> Search:
    # Zeroed pages cost nothing until they are touched.
    return Search(
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.zeros(count, np.bool_),
    )


@jitable
def least_times(links: Links, source: int, wanted: int, limit: float, search: Search) -> int:
    """Dijkstra, until the `wanted` marked nodes or the time limit are reached.

    Of equally quick paths it takes one with the fewest hops. Returns how many nodes it reached.
    """
    heap = [(0.0, 0, int(source), -1)]
    reached = 0
    while len(heap) and wanted:
        time, hops, node, last = heapq.heappop(heap)
        if search.rank[node]:
            continue
        search.order[reached] = node
        reached += 1
        search.rank[node], search.time[node], search.link[node] = reached, time, last
        if search.wanted[node]:
            wanted -= 1
        if wanted:
            for link in range(links.start[node], links.start[node + 1]):
                # The heap's entries must all have one type, with 64-bit integers.
                later = time + links.time[link]
                head: Any = np.int64(links.head[link])
                if not search.rank[head] and later <= limit:
                    heapq.heappush(heap, (later, hops + 1, head, link))
    return reached


@jitable
def forget(search: Search, reached: int) -> None:
    for i in range(reached):
        search.rank[search.order[i]] = 0


@jitable
def within_hops(
    start: Array, head: Array, source: int, most: int, found: Array, depth: Array
) -> int:
    """Breadth first. `depth` gets 1 + hops for each node in `found`; the caller clears it."""
    found[0], depth[source] = source, 1
    count, done = 1, 0
    while done < count and depth[found[done]] <= most:
        node = found[done]
        done += 1
        for edge in range(start[node], start[node + 1]):
            if not depth[head[edge]]:
                depth[head[edge]] = depth[node] + 1
                found[count] = head[edge]
                count += 1
    return count


@jitable
def with_room(table: Array, rows: int) -> Array:
    """The table, or a copy that has at least so many rows."""
    if rows <= len(table):
        return table
    larger = np.empty((2 * rows, table.shape[1]), table.dtype)
    for row in range(len(table)):
        for column in range(table.shape[1]):
            larger[row, column] = table[row, column]
    return larger
