"""E x' = A x + B u, and y = C x + D u."""

import shutil
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import close
from scipy import linalg
from scipy.io import savemat

import netctl


def from_file(tmp_path, variables, gain, **plant):
    savemat(path := str(tmp_path / "m.mat"), variables)
    files = {name: path for name in "ABC" if name in variables.get("sys", variables)}
    return netctl.run(
        {
            "plant": files | plant,
            "network": {"speed": "inf", "actuation_delay": 1},
            "controller": {"K": [[gain]]},
            "disturbance": [{"kind": "impulse", "node": 0}],
        }
    )


@pytest.mark.parametrize("within", [lambda own: own, lambda own: {"sys": own}])
def test_an_e_in_the_file_counts(tmp_path, within):
    keys = {"continuous": True, "sample_time": 0.1, "method": "zoh"}
    model = within({"A": -1.0, "B": 1.0, "E": 0.01})
    assert from_file(tmp_path, model, 3, **keys).verdict.outcome == "unstable"
    assert from_file(tmp_path, model, 3, E=1, **keys).verdict.outcome == "works"


@given(st.integers(0, 10_000))
def test_the_modes_are_those_of_the_pencil(seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(6)
    blocks = (rng.normal(size=(size, size)) + 3 * np.eye(size) for size in (1, 2, 3))
    E = linalg.block_diag(*blocks)[order][:, order] * 10.0 ** rng.integers(-7, 7, (6, 1))
    A, B = rng.normal(size=(6, 6)), rng.normal(size=(6, 2))
    plant = netctl.Plant.from_matrices(E @ A, E @ B, E=E)
    np.testing.assert_allclose(np.c_[plant.A.toarray(), plant.B.toarray()], np.c_[A, B], atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"E": [[1, 0], [0, 0]]}, "E: is singular at or near state 1"),
        ({"E": [[1, 2], [2, 4]]}, "E: is singular"),
        ({"E": [[1, 0]]}, r"E: the shape is \(1, 2\)"),
        ({"D": [[1, 0]]}, "D: needs C"),
        ({"C": [[1, 0]], "D": [[1], [1]]}, r"D: the shape is \(2, 1\)"),
    ],
)
def test_wrong_matrices(keys, message):
    with pytest.raises(netctl.InputError, match=message):
        netctl.Plant.from_matrices(np.eye(2), np.eye(2), **keys)


def test_a_d_in_the_file_counts(tmp_path):
    model = {"A": 0.9, "B": 0.1, "C": 1.0, "D": 0.5}
    result = from_file(tmp_path, model, 3)
    radius = np.abs(np.linalg.eigvals([[0.9, 0.1], [-3, -1.5]])).max()
    assert result.verdict.outcome == "unstable"
    assert result.certificate.spectral_radius == pytest.approx(radius)
    assert from_file(tmp_path, model, 3, D=0).verdict.outcome == "works"


def random_loop(seed, **network):
    rng = np.random.default_rng(seed)
    A, B, C, D, K = (
        size * rng.normal(size=shape)
        for size, shape in [(0.3, (3, 3)), (1, (3, 2)), (1, (2, 3)), (0.7, (2, 2)), (0.1, (2, 2))]
    )
    plant = netctl.Plant.from_matrices(
        A, B, C=C, D=D, node_of_state="aab", node_of_actuator="aa", node_of_output=["b", "b"]
    )
    return plant, netctl.Network(speed=float("inf"), **network), (A, B, C, D, K)


@given(
    st.integers(0, 10_000),
    st.sampled_from(
        [
            ({"actuation_delay": 1}, 1, 0),
            ({"actuation_delay": 0, "sensing_delay": 0.5}, 1, 0),
            ({"actuation_delay": 0, "delay": 1.5}, 2, 0),
            ({"actuation_delay": 0}, 0, 1),
        ]
    ),
)
def test_runs_certificates_and_exports_follow_the_recursion(seed, case):
    keys, late, age = case
    plant, network, (A, B, C, D, K) = random_loop(seed, **keys)

    def follow(x):
        xs, ys, us = [x], [np.zeros(2)] * 2, [np.zeros(2)]
        for _ in range(200):
            u = -K @ ys[-late] if late else None
            ys.append(C @ xs[-1] + D @ (us[-1] if age else u))
            us.append(u if late else -K @ ys[-1])
            xs.append(A @ xs[-1] + B @ us[-1])
        return np.array(xs[:-1]), np.array(ys[2:]), np.array(us[1:])

    controller, (x, y, u) = netctl.gain(plant, network, K), follow(np.eye(3)[2])
    result = netctl.simulate(plant, network, controller, netctl.Impulse(node="b"), steps=12)
    for found, wanted in (result.x, x), (result.y, y), (result.u, u):
        close(found[1:11], wanted[:10])
    exported = control.impulse_response(
        controller.to_control(closed_loop=True), np.arange(11), input_indices=2
    )
    close(exported.outputs[:, 0].T[1:], np.c_[x, u][:10])
    if (result.certificate.spectral_radius or 1) < 0.9:
        energy = sum((x**2).sum() + (u**2).sum() for x, _, u in map(follow, np.eye(3)))
        assert controller.cost == pytest.approx(energy)


def test_a_sample_that_is_used_at_once_is_warned_of():
    plant, network, (*_, K) = random_loop(1, actuation_delay=0)
    result = netctl.simulate(
        plant, network, netctl.gain(plant, network, K), netctl.Impulse(node="b"), steps=9
    )
    assert "sees the input from just before" in result.summary()["warnings"][0]


@pytest.mark.parametrize("kind", ["tuned", "integral", "on_arrival"])
def test_other_controllers_are_certified_with_d(kind):
    keys = {"actuation": "on_arrival", "actuation_delay": 0.3} if kind == "on_arrival" else {}
    network = netctl.Network(speed=float("inf"), **keys)
    plant = netctl.Plant.from_matrices(
        [[-1, 1], [0, -2]],
        [[0], [1]],
        C=[[1, 0]],
        D=0.4,
        continuous=True,
        sample_time=0.5,
        method="zoh",
    )
    if kind == "tuned":
        controller = netctl.tune(plant, network, radius=1, horizon=3)
    else:
        extra = {"K": [[0.5, 0.2]], "integral": [0]} if kind == "integral" else {"K": [[0.9]]}
        controller = netctl.gain(plant, network, **extra)
    runs = [
        netctl.simulate(plant, network, controller, netctl.Impulse(node=node), steps=400)
        for node in (0, 1)
    ]
    energy = sum((run.x**2).sum() + (run.u**2).sum() for run in runs)
    assert runs[0].certificate.mean_square.cost == pytest.approx(energy)
    assert np.abs(runs[0].y[:20] - runs[0].x[:20, :1]).max() > 1e-3


def test_a_set_point_and_a_requirement_see_d():
    result = netctl.run(
        {
            "plant": {"A": [[0.5]], "B": [[1]], "C": [[1]], "D": [[2]]},
            "controller": {"K": [[0, 0.03]], "integral": ["y"]},
            "setpoint": [{"signal": "y", "value": 4}],
            "require": [{"signal": "y", "high": 3}],
            "run": {"steps": 300},
        }
    )
    close([result.x[-1, 0], result.u[-1, 0], result.y[-1, 0]], [2, 1, 4])
    assert result.verdict.outcome == "fails"


def test_controller_version_3_still_opens(tmp_path):
    """It was saved by the first release that had D. Never write it again."""
    saved = shutil.copy(Path(__file__).parents[1] / "saved/controller-v3/with-d.nc", tmp_path)
    controller = netctl.load(saved)
    radius = np.abs(np.linalg.eigvals([[0.9, 0.1], [-1, -0.5]])).max()
    found = netctl.certify(controller.plant, netctl.Network(), controller)
    assert found.spectral_radius == pytest.approx(radius)
