"""Operating conditions: an initial state, set-points, integral action and the actuators' limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import close, convolve, dense, designed, seeds

import netctl

INSTANT = netctl.Network(speed=np.inf, actuation_delay=0)
ROOMS = netctl.Plant.from_matrices(
    [[0.9, 0.05], [0.02, 0.8]], 0.1 * np.eye(2), node_of_state=["hall", "office"]
)
engines = pytest.mark.parametrize("engine", ["events", "compiled"])
WITH_INTEGRALS = {
    "lqr": lambda network, **keys: netctl.gain(ROOMS, network, "lqr", **keys),
    "llqr": lambda network, **keys: netctl.llqr(ROOMS, network, radius=1, horizon=12, **keys),
    "llqg": lambda network, **keys: netctl.llqg(ROOMS, network, radius=1, horizon=12, **keys),
    "tuned": lambda network, **keys: netctl.tune(ROOMS, network, radius=1, horizon=3, **keys),
}


@given(seeds, st.sampled_from(["events", "compiled"]))
def test_an_initial_state_is_a_disturbance_one_step_before(seed, engine):
    case, controller = designed(seed)
    w = np.zeros((13, len(case.A)))
    w[0] = np.random.default_rng(seed).normal(size=len(case.A))
    result = netctl.simulate(
        case.plant, case.network, controller, steps=12, initial_state=w[0], engine=engine
    )
    close(result.x, convolve(dense(controller.R), w)[1:])
    close(result.u, convolve(dense(controller.M), w)[1:-1])
    assert result.verdict.outcome == "works"


@engines
def test_a_gain_acts_on_the_error_within_its_limits(engine):
    K, start = np.array([[9.0, 1], [0, 6]]), np.array([-1.0, 2])
    limits = {"saturation": [0, 4], "rate_limit": 1.5}
    network = INSTANT._replace(**limits, nodes=[{"node": "office", "saturation": [-0.5, np.inf]}])
    setpoints = [
        {"signal": "x", "nodes": ["hall"], "value": 3, "start": 4},
        {"signal": "x", "value": [[1, 1], [0, 2]], "start": 20},
    ]
    keys = {"setpoint": setpoints, "initial_state": start, "engine": engine}
    result = netctl.simulate(ROOMS, network, netctl.gain(ROOMS, network, K), steps=40, **keys)
    x, u = [start], [np.zeros(2)]
    for k in range(40):
        wanted = [0, 0] if k < 4 else [3, 0] if k < 20 else [1, 1] if k == 20 else [0, 2]
        asked = np.clip(-K @ (x[-1] - wanted), u[-1] - 1.5, u[-1] + 1.5)
        u.append(np.clip(asked, [0, -0.5], [4, np.inf]))
        x.append(ROOMS.A @ x[-1] + ROOMS.B @ u[-1])
    close(result.x, x), close(result.u, u[1:])
    assert result.u[:, 0].min() == 0 and result.u[:, 0].max() == 4


@engines
@pytest.mark.parametrize("kind", WITH_INTEGRALS)
def test_integral_action_leaves_no_offset(kind, engine):
    network, load = netctl.Network(speed=2), netctl.Step(node="office", size=-0.1)
    setpoint = [{"signal": "x", "nodes": ["hall"], "value": 2, "start": 5}]
    require = [{"name": "offset", "signal": "x", "error": True, "final": 1e-4}]
    keys = {"steps": 300, "setpoint": setpoint, "require": require, "engine": engine}
    plain, integrating = (
        netctl.simulate(ROOMS, network, WITH_INTEGRALS[kind](network, integral=some), load, **keys)
        for some in (None, ["x"])
    )
    close(integrating.x[-1], [2, 0], 1e-4)
    assert (plain.verdict.outcome, integrating.verdict.outcome) == ("fails", "works")
    assert plain.requirements["offset"].value == pytest.approx(np.abs(plain.x[-1] - [2, 0]).max())


def test_the_cost_of_integral_action_is_that_of_the_plant_alone():
    network = netctl.Network(speed=2, noise=0.5, loss=0.2)
    controller = WITH_INTEGRALS["tuned"](network, integral=[0], integral_weight=0.3)
    runs = netctl.simulate_many(
        ROOMS, network, controller, netctl.AWGN(), seeds=range(12), steps=5000, engine="compiled"
    )
    costs = np.array([((run.x**2).sum() + (run.u**2).sum()) / 5000 for run in runs])
    assert runs[0].total_cost / 5000 == pytest.approx(costs[0])
    assert abs(costs.mean() - controller.cost) < 4 * costs.std(ddof=1) / 12**0.5


def pid(network):
    law = {"kind": "pid", "kp": 2, "ki": 0.5}
    each = [netctl.Block(node=n, reads=f"x[{n}]", writes=f"u[{n}]", law=law) for n in ROOMS.nodes]
    return netctl.blocks(ROOMS, network, each)


@pytest.mark.parametrize("limit", [{"saturation": [0, 3]}, {"rate_limit": 0.05}], ids=str)
@pytest.mark.parametrize("kind", [*WITH_INTEGRALS, "pid"])
def test_an_integrator_does_not_wind_up_at_a_limit(kind, limit):
    """For 200 steps the set-point is far out of reach, and then it is 1."""
    network = INSTANT._replace(**limit)
    make = pid if kind == "pid" else lambda one: WITH_INTEGRALS[kind](one, integral=["x"])
    setpoint = [{"signal": "x", "value": 10}, {"signal": "x", "value": 1, "start": 200}]
    runs = [
        netctl.simulate(ROOMS, network, make(network), steps=800, setpoint=setpoint, engine=engine)
        for engine in ["events", "compiled"][: 1 + (kind != "pid")]
    ]
    close(runs[-1].u, runs[0].u)
    assert (runs[0].u[260] < runs[0].u[199]).all()  # wound up, it would push on for far longer
    close(runs[0].x[-1], [1, 1], 0.01)


TANK = """
plant = { A = [[0.9]], B = [[0.5]], sample_time = "2 s", node_of_state = ["tank"] }
network = { actuation_delay = 0, rate_limit = "0.25/s" }
controller = { kind = "lqr", integral = ["x"] }
run = { steps = "2 min", initial_state = { x = 0.5 } }
[[setpoint]]
signal = "x"
file = "plan.csv"
start = "10 s"
"""


@pytest.mark.pictures
def test_a_scenario_takes_its_set_point_from_a_file(file, tmp_path):
    file("plan.csv", "time (s),level\n0,1\n2,2\n4,3\n")
    result = netctl.run(file("tank.toml", TANK))
    assert result.x.shape == (61, 1) and result.x[0, 0] == 0.5
    assert np.abs(np.diff(result.u[:, 0])).max() == pytest.approx(0.5)
    close(result.x[-1], [3], 1e-6)
    result.save(tmp_path / "out")
    (tmp_path / "plan.csv").unlink()
    close(netctl.run(tmp_path / "out").x, result.x)


def test_a_set_point_files_headings_say_which_signal_is_which(file):
    def run(plan):
        plant = {"A": ROOMS.A, "B": ROOMS.B, "node_of_state": ROOMS.nodes}
        setpoint = [{"signal": "x", "file": str(file("plan.csv", plan))}]
        controller = {"kind": "lqr", "integral": ["x"]}
        return netctl.run({"plant": plant, "controller": controller, "setpoint": setpoint})

    close(run("step;office (K);hall (K)\n0;1,5;1\n9;2,5;3\n").x[-1], [3, 2.5], 1e-6)
    close(run("3 2.5\n").x[-1], [3, 2.5], 1e-6)
    with pytest.raises(netctl.InputError, match=r"plan.csv.*each of .*hall"):
        run("office,attic\n1,2\n")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"setpoint": [{"signal": "x"}]}, r"setpoint\[0\].*a value or a file"),
        ({"setpoint": [{"value": 1}]}, r"setpoint\[0\].signal"),
        ({"setpoint": [{"signal": "u", "value": 1}]}, "no sensor measures"),
        ({"setpoint": [{"signal": "x", "value": [1, 2, 3]}]}, "one for each signal"),
        ({"setpoint": [{"signal": "x", "value": np.nan}]}, r"setpoint\[0\].value"),
        ({"setpoint": [{"signal": "x", "value": 1, "start": 10}]}, "only 10 steps"),
        ({"setpoint": [3]}, "give a dict"),
        ({"initial_state": [1, 2, 3]}, "run.initial_state"),
        ({"initial_state": {"level": 1}}, "level"),
    ],
)
def test_conditions_that_make_no_sense_are_refused(keys, said):
    with pytest.raises(netctl.InputError, match=said):
        netctl.simulate(ROOMS, INSTANT, netctl.gain(ROOMS, INSTANT, "lqr"), steps=10, **keys)


@pytest.mark.parametrize(
    "keys", [{"saturation": [2, 1]}, {"saturation": [1]}, {"rate_limit": 0}, {"rate_limit": "1 m"}]
)
def test_limits_that_make_no_sense_are_refused(keys):
    with pytest.raises(netctl.InputError, match=next(iter(keys))):
        netctl.Network(sample_time=0.1, **keys)


def test_an_integrator_that_no_input_can_hold_is_explained():
    plant = netctl.Plant.from_matrices(ROOMS.A, [[1], [0]])
    with pytest.raises(netctl.InfeasibleError, match="∫"):
        netctl.tune(plant, INSTANT, radius=1, horizon=3, integral=["x"])
