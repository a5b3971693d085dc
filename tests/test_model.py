import networkx as nx
import numpy as np
import pytest
from oracles import close
from scipy import signal, sparse

import netctl
from netctl._model import draws


def test_public_names_all_load():
    assert set(netctl.__all__) == {
        "__version__",
        *(name for names in netctl._HOMES.values() for name in names),
    }
    assert all(getattr(netctl, name) for name in netctl.__all__)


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


def test_integer_and_array_draws_are_the_same():
    assert draws.key(0) == 0xE220A8397B1DCDAF  # SplitMix64's published first output
    keys = draws.keys(3, np.arange(5), 2**40)
    assert keys.tolist() == [draws.key(3, i, 2**40) for i in range(5)]
    assert draws.uniforms(keys, keys[::-1]).tolist() == [
        draws.uniform(int(a), int(b)) for a, b in zip(keys, keys[::-1], strict=True)
    ]


def test_normal_draws_are_white():
    from scipy import stats

    noise = draws.normals(draws.key(1), np.arange(2000), np.arange(20))
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert (
        np.abs(np.corrcoef(np.hstack([noise[1:], noise[:-1]]).T) - np.eye(40)).max() < 5 / 2000**0.5
    )


def _design(**changes):
    return netctl.llqr(
        netctl.Plant.chain(3), netctl.Network(speed=9), **{"radius": 2, "horizon": 4} | changes
    )


def _run(disturbance, **options):
    controller = _design()
    return netctl.simulate(
        controller.plant, netctl.Network(), controller, disturbance, **{"steps": 5} | options
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: netctl.Plant.from_matrices(np.ones((2, 3)), np.ones((2, 1))),
            r"plant.A: the shape is \(2, 3\)",
        ),
        (lambda: netctl.Plant.from_matrices(np.eye(2), np.ones((3, 1))), "plant.B: has 3 rows"),
        (
            lambda: netctl.Plant.from_matrices([[1, np.nan], [0, 1]], np.eye(2)),
            r"entry \[0, 1\] is NaN",
        ),
        (
            lambda: netctl.Plant.from_matrices(sparse.eye_array(2) * np.inf, np.eye(2)),
            "NaN or infinite",
        ),
        (lambda: netctl.Plant.from_matrices(1j * np.eye(2), np.eye(2)), "complex"),
        (lambda: netctl.Plant.from_matrices(np.eye(2), np.zeros((2, 1))), "column 0 is all zero"),
        (
            lambda: netctl.Plant.from_matrices(np.eye(2), np.eye(2), node_of_state=[1]),
            "has 1 labels",
        ),
        (lambda: netctl.Plant.from_graph(nx.path_graph(2)), "'a' of node 0 is missing"),
        (lambda: netctl.Plant.swing(nx.path_graph(2), inertia=0), "plant.inertia: must be above 0"),
        (lambda: netctl.Plant.diffusion(nx.path_graph(2), weight="w"), "has no attribute 'w'"),
        (
            lambda: netctl.Plant.from_system(signal.StateSpace(1, 1, 1, 0)),
            "continuous-time model needs",
        ),
        (lambda: netctl.Plant.chain(10**9), "past the limit"),
        (lambda: netctl.Network(sped=1), "network.sped: unknown key. Did you mean 'speed'"),
        (lambda: netctl.Network(speed=-1), "network.speed: must be above 0"),
        (
            lambda: netctl.llqr(
                netctl.Plant.chain(2), netctl.Network(delay="4 ms"), radius=1, horizon=3
            ),
            "network.delay: '4 ms' needs a sample time",
        ),
        (lambda: netctl.Network(delay="4 ms", loss=2), "network.loss: must be at most 1"),
        (lambda: netctl.Network(graph="a.gml"), "network.graph.*read_graph"),
        (lambda: _design(radius=1.5), "controller.radius: must be a whole number"),
        (lambda: _design(input_weight=0), "input_weight: is not positive definite"),
        (lambda: _design(input_weight=np.ones((3, 3))), "input_weight: is not positive definite"),
        (
            lambda: _design(state_weight=np.ones((3, 3)) - 0.1 * np.eye(3)),
            "not positive semidefinite",
        ),
        (lambda: _design(state_weight=np.tri(3)), "not symmetric"),
        (lambda: _design(state_weight=[1, 2]), "a diagonal of 3 numbers"),
        (lambda: _run(netctl.Impulse(node=3)), "disturbance.node: there is no node 3"),
        (lambda: _run(netctl.Impulse(node=0, state=1)), "has no state 1"),
        (lambda: _run(netctl.Impulse(node=0, step=5)), "begins at step 5"),
        (lambda: _run(np.ones((5, 2))), "steps × 3 states"),
        (lambda: _run(netctl.AWGN(), steps=10**9), "run.steps: must be at most"),
        (lambda: _run(netctl.AWGN(), engine="fast"), "run.engine: must be"),
        (
            lambda: netctl.certify(netctl.Plant.chain(4), netctl.Network(), _design()),
            "Design it again",
        ),
        (
            lambda: netctl.llqr(
                netctl.Plant.chain(3), netctl.Network(graph=nx.path_graph(2)), radius=1, horizon=3
            ),
            "lacks the plant's nodes 2",
        ),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(netctl.InputError, match=message):
        attempt()


def test_memory_limits(monkeypatch, chain, paper):
    with pytest.raises(netctl.InputError, match=r"trajectories would need.*record_every"):
        netctl.simulate(chain, netctl.Network(), paper, netctl.AWGN(), steps=10**8)
    monkeypatch.setenv("NETCTL_MEMORY_GB", "0.0001")
    with pytest.raises(netctl.InputError, match=r"taps would need.*Reduce controller.radius"):
        netctl.llqr(chain, netctl.Network(), radius=9, horizon=29)


def test_a_very_large_plant_is_refused_from_a_sample(monkeypatch):
    monkeypatch.setattr("netctl._model.regions._SAMPLE_ABOVE", 100)
    monkeypatch.setenv("NETCTL_MEMORY_GB", "0.0001")
    plant = netctl.Plant.diffusion(nx.cycle_graph(1000))
    # All of it, not just the part seen so far: 1000 × (5 states + 7 actuators) × 104 bytes.
    with pytest.raises(netctl.InputError, match=r"taps would need at least 0\.00125 GB"):
        netctl.llqr(plant, netctl.Network(speed=2), radius=2, horizon=10)


def test_a_region_that_swallows_a_hub_is_refused():
    plant = netctl.Plant.diffusion(nx.star_graph(3500))
    with pytest.raises(netctl.InputError, match="region of node 0 holds more than 3,000 nodes"):
        netctl.llqr(plant, netctl.Network(), radius=1, horizon=5)
    plant = netctl.Plant.diffusion(nx.star_graph(2900))
    with pytest.raises(netctl.InputError, match="would take hours"):
        netctl.llqr(plant, netctl.Network(), radius=2, horizon=5)
