"""Distances from one node. These cover the whole graph, so nothing calls them for every node."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netctl._base.arrays import Array
from netctl._network.topology import Topology
from netctl._plant.plant import Plant


def hops_from(plant: Plant, node: int) -> Array:
    """On the plant's graph, whichever way its edges point, and through shared actuators."""
    edges = plant.two_way_edges if plant.sharing.nnz else plant.edges
    return csgraph.dijkstra(edges, directed=False, indices=node, unweighted=True)


def is_chain(plant: Plant) -> bool:
    tail, head = plant.edges.nonzero()
    return bool((np.abs(tail - head) == 1).all())


def travel_from(topology: Topology, nodes: Array) -> Array:
    """The least time to every node, computing included; one row for each of `nodes`."""
    count = len(topology.nodes)
    times = sparse.csr_array((topology.time, topology.head, topology.start), shape=(count, count))
    return csgraph.dijkstra(times, indices=nodes) + topology.compute_time[nodes, None]
