import networkx as nx
import numpy as np
import pytest
from oracles import close
from scipy import signal

import netctl


def test_an_edge_drives_its_head():
    graph = nx.DiGraph()
    graph.add_node("pump", a=[[1, 2], [3, 4]], b=[[0, 1], [5, 0]])
    graph.add_node(("tank", 1), a=0.5)
    graph.add_edge("pump", ("tank", 1), a=[6, 7])
    plant = netctl.Plant.from_graph(graph)
    close(plant.A.toarray(), [[1, 2, 0], [3, 4, 0], [6, 7, 0.5]])
    close(plant.B.toarray(), [[0, 1], [5, 0], [0, 0]])
    assert plant.node_of_state == ["pump", "pump", ("tank", 1)]
    again = netctl.Plant.from_graph(plant.graph)
    assert (again.A != plant.A).nnz == (again.B != plant.B).nnz == 0


def test_an_undirected_edge_goes_both_ways():
    graph = nx.Graph([(0, 1, {"a": 0.3})])
    nx.set_node_attributes(graph, 1.0, "a")
    close(netctl.Plant.from_graph(graph).A.toarray(), [[1, 0.3], [0.3, 1]])


def test_an_actuator_sits_with_its_first_state_unless_told():
    B = [[0], [1], [1]]
    assert netctl.Plant.from_matrices(np.eye(3), B, node_of_state="abc").node_of_actuator == ["b"]
    told = netctl.Plant.from_matrices(np.eye(3), B, node_of_state="abc", node_of_actuator=["a"])
    assert told.node_of_actuator == ["a"]


def test_diffusion_and_swing_follow_their_formulas():
    graph = nx.Graph([("a", "b", {"k": 2.0, "weight": 9}), ("b", "c", {"k": 3.0, "weight": 9})])
    nx.set_node_attributes(graph, {"a": 1.0, "b": 2.0, "c": 4.0}, "m")
    plain = nx.laplacian_matrix(graph, weight=None).toarray()
    close(
        netctl.Plant.diffusion(graph, growth=1.1, coupling=0.2).A.toarray(),
        1.1 * (np.eye(3) - 0.2 * plain),
    )
    plant = netctl.Plant.swing(
        graph, weight="k", inertia="m", damping=0.5, sample_time="20 ms", actuators=["c"]
    )
    angle, frequency, inertia = (
        np.array([1.0, -2, 3]),
        np.array([0.5, 0.25, -1]),
        np.array([1, 2, 4]),
    )
    force = -nx.laplacian_matrix(graph, weight="k") @ angle - 0.5 * frequency + [0, 0, 7]
    after = plant.A @ np.column_stack([angle, frequency]).ravel() + plant.B @ [7]
    close(
        after,
        np.column_stack([angle + 0.02 * frequency, frequency + 0.02 * force / inertia]).ravel(),
    )


def test_directed_diffusion_flows_along_the_edges():
    close(
        netctl.Plant.diffusion(nx.DiGraph([(0, 1)]), coupling=0.25).A.toarray(),
        [[1, 0], [0.25, 0.75]],
    )


@pytest.mark.parametrize("method", ["euler", "zoh"])
def test_discretizing_agrees_with_scipy(method):
    system = signal.StateSpace(
        np.eye(4, k=1) - 2 * np.eye(4) + np.eye(4, k=-1), np.eye(4), np.eye(4), np.zeros((4, 4))
    )
    plant, expected = (
        netctl.Plant.from_system(system, sample_time=0.1, method=method),
        system.to_discrete(0.1, method),
    )
    close(plant.A.toarray(), expected.A)
    close(plant.B.toarray(), expected.B)
    assert plant.node_of_actuator == [0, 1, 2, 3]
    assert f"had 10 entries and now has {np.count_nonzero(expected.A)}" in plant.notes[0]
    assert netctl.Plant.from_system(expected).sample_time == 0.1


def test_dropped_entries_are_model_error():
    import control

    A = np.eye(6, k=1) - 2 * np.eye(6) + np.eye(6, k=-1)
    system = control.ss(A, np.eye(6), np.eye(6), 0)
    plant = netctl.Plant.from_system(system, sample_time=0.1, method="zoh", drop_below=0.01)
    network, exact = netctl.Network(speed=4), system.sample(0.1)
    controller = netctl.llqr(plant, network, radius=2, horizon=5)
    result = netctl.simulate(plant, network, controller, netctl.Impulse(node=2), steps=9)
    close(result.x[1:], result.x[:-1] @ exact.A.T + result.u @ exact.B.T + result.w)
    assert plant.A.nnz == 16
    assert "model error" in plant.notes[1]
    assert 0 < result.certificate.delta_norm < 0.1


def test_real_units():
    network = netctl.Network(
        sample_time="20 ms",
        actuation_delay="4 ms",
        bandwidth="250 kbit/s",
        packet_size="8 bytes",
        speed="2e5 km/s",
        links=[{"between": [0, 1], "jitter": {"kind": "uniform", "high": "500 µs"}}],
    )
    found = (
        network.actuation_delay,
        network.bandwidth,
        network.packet_size,
        network.speed,
        network.links[0].jitter.high,
    )
    assert found == pytest.approx((0.2, 5000, 64, 4000, 0.025))
