"""Each node's space-time region: the entries of R and M that a design may use."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from netctl._base import limits
from netctl._base.arrays import Array, Compressed, Groups, compressed, offsets
from netctl._base.errors import InputError
from netctl._base.native import in_threads, jitable, native, spans
from netctl._controller.locality import Locality
from netctl._network.search import (
    COMPILE_ABOVE,
    Search,
    forget,
    least_times,
    new_search,
    with_room,
    within_hops,
)
from netctl._network.timing import first_tap, on_grid
from netctl._network.topology import Links, Topology
from netctl._plant.plant import Plant

# A very large plant is judged by a sample first, so that a refusal comes quickly.
_SAMPLE_ABOVE, _SAMPLES = 1_000_000, 200
_USUAL_DECAY = 100  # taps, to budget for when there is no deadline


class Region(NamedTuple):
    """Source node s reaches `row[start[s]:start[s + 1]]`, each from its `first` tap on."""

    start: Array
    row: Array
    first: Array


class _Layout(NamedTuple):
    edges: Compressed
    states: Groups
    state_node: Array
    actuator_node: Array
    by_state: Compressed  # B's rows
    by_actuator: Compressed  # B's columns


class _Rule(NamedTuple):
    radius: int
    actuator_radius: int
    horizon: int
    loop_delay: float
    margin: float
    most_nodes: int


@jitable
def _drives_only_inside(plant: _Layout, actuator: int, state: int, depth: Array, most: int) -> bool:
    """Asked for each state that it drives, and true only for the first, to list it once."""
    driven = plant.by_actuator
    inside = driven.at[driven.start[actuator]] == state
    for other in driven.at[driven.start[actuator] : driven.start[actuator + 1]]:
        inside &= 0 < depth[plant.state_node[other]] <= most + 1
    return inside


@jitable
def _add_nearby(
    plant: _Layout, rule: _Rule, ball: Array, depth: Array, table: Array, size: int
) -> tuple[Array, int]:
    """Append (index, node) for the states and actuators that are few enough hops away."""
    B, states = plant.by_state, plant.states
    for node in ball:
        for state in states.members[states.start[node] : states.start[node + 1]]:
            table = with_room(table, size + 1 + B.start[state + 1] - B.start[state])
            if depth[node] - 1 <= rule.radius:
                table[size, 0], table[size, 1] = state, node
                size += 1
            for actuator in B.at[B.start[state] : B.start[state + 1]]:
                if _drives_only_inside(plant, actuator, state, depth, rule.actuator_radius):
                    table[size, 0], table[size, 1] = ~actuator, plant.actuator_node[actuator]
                    size += 1
    return table, size


@jitable
def _keep_in_time(
    links: Links, rule: _Rule, source: int, sent: float, rows: Array, search: Search, counts: Array
) -> int:
    """Move the rows that word reaches within the horizon to the front, with their first taps."""
    wanted = 0
    for node in rows[:, 1]:
        wanted += not search.wanted[node]
        search.wanted[node] = True
    reached, kept = least_times(links, source, wanted, float(rule.horizon), search), 0
    for row in range(len(rows)):
        index, node = rows[row, 0], rows[row, 1]
        search.wanted[node] = False
        delay = sent + (search.time[node] if search.rank[node] else np.inf)
        delay += (rule.loop_delay if index < 0 else 0.0) + (node != source) * rule.margin
        tap = max(int(first_tap(delay)), 1)
        if tap <= rule.horizon or (node == source and index >= 0):
            rows[kept, 0], rows[kept, 1] = index, tap
            kept += 1
            counts[int(index < 0)] += 1
    forget(search, reached)
    return kept


def _find(
    plant: _Layout, links: Links, compute_time: Array, rule: _Rule, sources: Array
) -> tuple[Array, Array, int]:
    """Rows of (index, first tap), actuators as ~index; counts per node; any oversized node."""
    search = new_search(len(links.start) - 1)
    ball, depth = np.zeros(len(search.rank), np.int32), np.zeros(len(search.rank), np.int32)
    table, size = np.empty((1024, 2), np.int32), 0
    counts, reach = np.zeros((len(sources), 2), np.int64), max(rule.radius, rule.actuator_radius)
    for i, source in enumerate(sources):
        found = within_hops(plant.edges.start, plant.edges.at, source, reach, ball, depth)
        if found > rule.most_nodes:
            return table[:0], counts, int(source)
        table, end = _add_nearby(plant, rule, ball[:found], depth, table, size)
        sent = compute_time[source]
        size += _keep_in_time(links, rule, source, sent, table[size:end], search, counts[i])
        for node in ball[:found]:
            depth[node] = 0
    return table[:size].copy(), counts, -1


class _Budget:
    """Refuses regions past the limits as they are found. Each counts `weight` times."""

    def __init__(self, plant: Plant, horizon: int, weight: float) -> None:
        self._plant, self._horizon, self._weight = plant, horizon, weight
        self._bytes = self._work = 0.0

    def spend(self, sources: Array, sizes: Array, oversized: int) -> None:
        plant = self._plant
        if oversized >= 0:
            raise InputError(
                f"controller.radius: the region of node {plant.nodes[oversized]!r} holds more than "
                f"{limits.REGION_NODES:,} nodes, as happens around hubs. Reduce the radius."
            )
        start = plant.states_by_node.start
        pairs = sizes.sum(axis=1) @ (start[sources + 1] - start[sources])
        self._bytes += self._weight * pairs * (8 * self._horizon + 24)
        limits.check_memory(
            self._bytes, "The controller's taps", "Reduce controller.radius or controller.horizon."
        )
        self._work += self._weight * self._horizon * (sizes[:, 0].astype(float) ** 3).sum()
        if self._work > limits.DESIGN_WORK:
            widest = plant.nodes[int(sources[sizes[:, 0].argmax()])]
            raise InputError(
                "controller.radius: the regions are so large that the design would take hours; "
                f"that of node {widest!r} holds {sizes[:, 0].max():,} states. Reduce the radius."
            )


def find_regions(plant: Plant, topology: Topology, locality: Locality) -> tuple[Region, Region]:
    """The free entries of R and of M."""
    horizon = locality.most_taps if locality.has_deadline else _USUAL_DECAY
    layout = _Layout(
        compressed(plant.edges if locality.regions == "forward" else plant.two_way_edges),
        plant.states_by_node,
        plant.state_node,
        plant.actuator_node,
        compressed(plant.B),
        compressed(plant.B.tocsc()),
    )
    rule = _Rule(
        locality.radius,
        locality.reach_of_actuators,
        locality.most_taps,
        topology.loop_delay,
        float(on_grid(locality.margin)),
        limits.REGION_NODES,
    )
    count = len(plant.nodes)
    find = partial(
        native(_find, count > COMPILE_ABOVE), layout, topology.links, topology.compute_time, rule
    )
    if count > _SAMPLE_ABOVE:
        sample = np.random.default_rng(0).integers(count, size=_SAMPLES)
        _Budget(plant, horizon, count / _SAMPLES).spend(sample, *find(sample)[1:])
    budget, tables, counts = _Budget(plant, horizon, 1.0), [], []
    pieces = [np.arange(*span) for span in spans(count, max(32, count // 256))]
    for sources, (table, sizes, oversized) in zip(pieces, in_threads(find, pieces), strict=True):
        budget.spend(sources, sizes, oversized)
        tables.append(table)
        counts.append(sizes)
    table, sizes = np.concatenate(tables), np.concatenate(counts)
    states, actuators = table[table[:, 0] >= 0], table[table[:, 0] < 0]
    return (
        Region(offsets(sizes[:, 0]), states[:, 0].copy(), states[:, 1].astype(np.int16)),
        Region(offsets(sizes[:, 1]), ~actuators[:, 0], actuators[:, 1].astype(np.int16)),
    )
