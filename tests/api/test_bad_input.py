import networkx as nx
import numpy as np
import pytest
from scipy import signal, sparse

import netctl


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
    monkeypatch.setattr("netctl._controller.regions._SAMPLE_ABOVE", 100)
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
