"""Plants and networks in real time, and what they keep of the user's model."""

import re

import control
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from oracles import close, line, seeds
from scipy import linalg

import netctl
from netctl._plant import euler


def euler_note(plant):
    return next((note for note in plant.notes if "makes a mode grow" in note), None)


def radius(plant):
    return np.abs(linalg.eigvals(plant.A.toarray())).max()


def test_the_bundled_grid_says_that_euler_makes_it_unstable(cli):
    notes = " ".join(cli("inspect", "swing-grid", "--json").json["assumptions"])
    fastest = 4 * 2 * (2 + 2 * np.cos(np.pi / 7))  # coupling times the Laplacian's largest value
    assert "spectral radius is 1.12, where exact sampling gives 1." in notes
    assert f"below {0.5 / fastest:.3g} s" in notes


@given(seeds)
def test_the_step_that_the_note_names_is_the_longest_that_does(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 5)) * (rng.random((5, 5)) < 0.6)
    A -= (linalg.eigvals(A).real.max() + rng.uniform(0.01, 1)) * np.eye(5)

    def sampled(step, **keys):
        system = control.ss(A, np.eye(5), np.eye(5), 0)
        return netctl.Plant.from_system(system, sample_time=step, **keys)

    step = float(re.search(r"below (\S+) s", euler_note(sampled(300)))[1])
    assert radius(sampled(step)) <= 1 < radius(sampled(1.011 * step))
    assert euler_note(sampled(step)) is None and euler_note(sampled(300, method="zoh")) is None


def test_undamped_unstable_and_large_plants(monkeypatch):
    assert "No step would do" in euler_note(netctl.Plant.swing(nx.path_graph(3), damping=0))
    assert euler_note(netctl.Plant.from_system(control.ss(1, 1, 1, 0), sample_time=9)) is None
    grid = nx.grid_2d_graph(30, 30)
    assert "about 1.034" in euler_note(netctl.Plant.swing(grid, damping=0.1))
    assert euler_note(netctl.Plant.swing(grid)) is None
    monkeypatch.setattr(euler, "_SPARSE_STATES", 1000)
    assert "too large to check" in netctl.Plant.swing(grid).notes[-1]


def test_swing_by_exact_hold_keeps_its_lines_as_the_network():
    graph, inertia = nx.path_graph(3), np.array([1.0, 2.0, 4.0])
    nx.set_node_attributes(graph, dict(enumerate(inertia)), "m")
    plant = netctl.Plant.swing(graph, inertia="m", damping=0.5, method="zoh", actuators=[1])
    A = np.zeros((6, 6))
    A[::2, 1::2], A[1::2, 1::2] = np.eye(3), np.diag(-0.5 / inertia)
    A[1::2, ::2] = -nx.laplacian_matrix(graph).toarray() / inertia[:, None]
    exact = control.ss(A, np.eye(6)[:, [3]] / 2, np.eye(6), 0).sample(0.1)
    close(plant.A.toarray(), exact.A)
    close(plant.B.toarray(), exact.B)
    assert plant.graph.number_of_edges() == 4


def test_a_systems_names_are_kept_and_its_outputs_noted(tmp_path):
    names = {"states": ["level", "flow"], "inputs": ["valve", "pump"], "outputs": ["gauge"]}
    system = control.ss([[0.5, 1], [0, 0.5]], np.eye(2), [1, 0], [0, 2], 0.1, **names)
    plant, network = netctl.Plant.from_system(system), netctl.Network(speed=9)
    assert plant.n_outputs == 1
    netctl.llqr(plant, network, radius=1, horizon=4).save(tmp_path / "c.nc")
    loaded = netctl.load(tmp_path / "c.nc")
    assert "its D plays no part" in loaded.plant.notes[-1]
    for kick in netctl.Impulse(node="flow"), netctl.Impulse(node=1), netctl.Step(state="flow"):
        data = netctl.simulate(loaded.plant, network, loaded, kick, steps=3).to_xarray()
        assert (data.w.sel(state="flow")[0], data.w.sel(state="level")[0]) == (1, 0)
    assert data.actuator.values.tolist() == ["valve", "pump"]
    assert not netctl.Plant.from_system(control.ss(0.5, 1, 1, 0, True)).notes


def test_an_exported_controller_closes_the_loop_with_positive_feedback():
    plant, controller = line(3)
    system = control.ss(plant.A.toarray(), plant.B.toarray(), np.eye(3), 0, True)
    assert "sign=+1" in controller.to_control.__doc__

    def response(sign):  # B = I, so a kick at the input is a disturbance
        loop = control.feedback(system, controller.to_control(), sign=sign)
        return control.forced_response(loop, None, np.eye(3, 7) * [[1], [0], [0]]).outputs.T

    designed = np.array([tap.toarray()[:, 0] for tap in controller.R])
    close(response(+1), designed)
    assert np.abs(response(-1) - designed).max() > 0.1


def test_real_units_wait_for_the_plants_sample_time():
    fault = {"kind": "stuck", "node": 0, "start": 3, "stop": "60 ms"}
    keys = {"speed": np.inf, "delay": "2 ms", "bandwidth": "1 Mbit/s", "faults": [fault]}
    network = netctl.Network(**keys)
    assert network.delay == "2 ms"
    for step in 0.01, 0.004:
        plant = netctl.Plant.swing(nx.path_graph(2), sample_time=step)
        controller = netctl.llqr(plant, network, radius=1, horizon=8, margin="1 ms")
        late, early = (
            netctl.simulate(plant, one, controller, netctl.AWGN(), steps=20, trace=True)
            for one in (network, netctl.Network(sample_time=step, **keys))
        )
        assert late.trace[0]["propagation"] == pytest.approx(0.002 / step)
        assert late.summary() == early.summary()
        assert netctl.suggest(plant, network, radius=1, horizon=8).radius == 1


@given(seeds)
def test_a_weight_of_low_rank_in_single_precision_is_semidefinite(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 12))
    C = (rng.normal(size=(size, 1 + size // 4)) * 10 ** rng.uniform(-2, 2, (size, 1))).astype("f4")
    plant, network = netctl.Plant.chain(size), netctl.Network(speed=9)

    def cost(weight):
        return netctl.llqr(plant, network, radius=2, horizon=4, state_weight=weight).cost

    exact = C.astype(float) @ C.T.astype(float)
    assert cost((C * np.float32(3)) @ C.T) == pytest.approx(cost(3 * exact), rel=1e-4)
    with pytest.raises(netctl.InputError, match="not positive semidefinite"):
        cost(exact - 1e-4 * np.diag(exact.diagonal()))
