"""The network after a run, with a place on the page for the nodes around the disturbance."""

from __future__ import annotations

import numpy as np

from netctl._model.arrays import Array
from netctl._model.loop import Loop
from netctl._model.ordering import travel_from
from netctl._simulation.result import NetworkState
from netctl._simulation.traffic import Traffic

_MOST_NODES = 250


def network_state(loop: Loop, traffic: Traffic, origin: int) -> NetworkState:
    topology = loop.topology
    distance = travel_from(topology, np.array([origin]))[0]
    shown = np.sort(np.argsort(distance, kind="stable")[:_MOST_NODES])
    node_slack, link_slack = (
        np.where(np.isfinite(slack), slack.round(9) + 0.0, np.nan)
        for slack in (traffic.node_slack, traffic.link_slack)
    )
    return NetworkState(
        [str(node) for node in topology.nodes],
        topology.tail,
        topology.head,
        node_slack,
        link_slack,
        traffic.utilisation,
        traffic.queue_peak,
        traffic.dropped,
        shown,
        _positions(loop, shown),
    )


def _positions(loop: Loop, shown: Array) -> Array:
    import networkx as nx

    plant, topology = loop.plant, loop.topology
    if len(topology.nodes) == len(plant.nodes) and plant._positions is not None:
        return plant._positions[shown]
    if (np.abs(topology.tail - topology.head) == 1).all():
        # Back and forth in rows, so that a long chain fills the page.
        width = int(np.ceil(np.sqrt(2 * len(shown))))
        row, column = np.divmod(np.arange(len(shown)), width)
        return np.column_stack([np.where(row % 2, width - 1 - column, column), -row]).astype(float)
    inside = np.isin(topology.tail, shown) & np.isin(topology.head, shown)
    graph = nx.Graph(
        zip(topology.tail[inside].tolist(), topology.head[inside].tolist(), strict=True)
    )
    graph.add_nodes_from(shown.tolist())
    connected = nx.is_connected(graph) and len(graph) > 2
    placed = nx.kamada_kawai_layout(graph) if connected else nx.spring_layout(graph, seed=0)
    return np.array([placed[node] for node in shown.tolist()])
