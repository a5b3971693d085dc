"""A run that ends too soon is carried on."""

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from loops import remote
from oracles import seeds

import netctl
from netctl._judging import long_runs

CREEP = [{"kind": "step", "node": "s", "size": 0.01}]
CROSSING = {
    "plant": {"A": [[-1]], "B": [[1]], "continuous": True, "method": "zoh", "sample_time": 0.1},
    "network": {"speed": "inf", "actuation_delay": 0},
    "controller": {
        "blocks": [{"node": 0, "reads": "x[0]", "writes": "u[0]", "law": {"kind": "pid", "ki": 4}}]
    },
    "setpoint": [{"signal": "x", "value": 1}],
    "require": [{"name": "it", "signal": "x", "error": True, "settling_time": "3 s", "band": 0.02}],
    "run": {"steps": 9},
}


@pytest.mark.parametrize(
    ("scenario", "value"),
    [
        (remote(0.999, 0.001, None, CREEP, peak=2.5), 5),
        (remote(0.999, 0.001, None, CREEP, high=4.99), 5),
        (remote(0.999, 0.001, None, CREEP, settling_time=1000, band=2.2), None),
        (remote(0.999, 0.001, None, CREEP, final=2.2), 5),
        (remote(1, 0.98, steps=18, settling_time=100, band=0.11), 232),
        (CROSSING, 7),
        (remote(0.5, 0, None, [{"kind": "sine", "node": "s", "period": 2000}], 50, peak=1), 2),
        (
            remote(1.1, 0.3, None, [{"kind": "impulse", "node": "s", "step": 19}], 20, peak=1.05),
            1.1,
        ),
    ],
)
def test_a_limit_that_breaks_after_the_end_is_not_met(scenario, value):
    result = netctl.run(scenario)
    found = result.requirements["it"]
    assert (found.status, result.verdict.outcome) == ("pass", "fails")
    assert found.carried_on.value == (value and pytest.approx(value, rel=2e-3))
    assert f"run.steps = {found.carried_on.steps}" in result.verdict.text
    longer = netctl.run(scenario, {"run.steps": found.carried_on.steps}).requirements["it"]
    assert (longer.status, longer.value) == ("fail", pytest.approx(found.carried_on.value))


@pytest.mark.parametrize("limits", [{"peak": 5.01}, {"low": 0}, {"settling_time": 1, "band": 5.1}])
def test_a_short_run_that_would_keep_to_its_limit_works(limits):
    assert netctl.run(remote(0.999, 0.001, None, CREEP, **limits)).verdict.outcome == "works"


@pytest.mark.parametrize("network", [{"loss": 0.5}, {"noise": 0.01}])
def test_the_runs_behind_a_chance_are_carried_on_too(network):
    """With half its samples zeroed, it rests at 6.7 and not at 5."""
    scenario = remote(0.99, 0.01, network, [CREEP[0] | {"size": 0.1}], 30, peak=4.5)
    limit = {"require.0.peak": 5.8} if "loss" in network else {}
    result = netctl.run(scenario, {"controller.on_missing": "zero"} | limit)
    found = result.requirements["it"]
    assert (found.status, found.chance.value, result.verdict.outcome) == ("pass", 1, "fails")


def test_what_cannot_be_run_to_rest_is_undecided(cli, file, monkeypatch):
    monkeypatch.setattr(long_runs, "_MOST_NUMBERS", 5_000)
    scenario = remote(1 - 1e-7, 0, {"clock_offset": 0.1}, [CREEP[0] | {"size": 1e-6}], 50, peak=1)
    path = file("s.toml", tomli_w.dumps(scenario))
    done = cli("run", path, "--json")
    assert (done.status, done.json["verdict"]["outcome"]) == (0, "undecided")
    assert cli("run", path, "--json", "--set", "expect.verdict=works").status == 1
    assert cli("run", path, "--json", "--set", "expect.verdict=undecided").status == 0
    proved = netctl.run(scenario, {"network.clock_offset": 0, "run.engine": "events"}).verdict
    assert proved.outcome == "undecided" and "still moving" in proved.text
    assert "Set run.steps = " in proved.text


def test_own_code_that_cannot_go_on_is_undecided_unless_it_has_come_to_rest():
    plant, network = netctl.Plant.from_matrices([[0.5]], [[1]]), netctl.Network(actuation_delay=0)
    controller, rates = netctl.gain(plant, network, 0.1), np.full(200, 0.5)

    def verdict(step):
        return netctl.simulate(
            *(plant, network, controller, netctl.Impulse(node=0, step=step)),
            steps=200,
            plant_step=lambda x, u, w, k: rates[k] * x + u + w,
        ).verdict

    assert verdict(0).outcome == "works"
    assert verdict(198).outcome != "works"


def test_what_the_run_leaves_out_is_warned_of():
    late = {"faults": [{"kind": "crash", "node": "a", "start": 900, "stop": 950}]}
    assert (
        "begins after the run ends" in netctl.run(remote(0.5, 0.1, late)).summary()["warnings"][0]
    )
    rows = {"setpoint": [{"states": [0], "value": [[0]] * 400}]}
    assert "until step 399" in netctl.run(remote(0.5, 0.1) | rows).summary()["warnings"][0]
    slow = remote(0.999, 0, None, [{"kind": "awgn", "node": "s", "std": 0.01}], 50, peak=5)
    assert "has not built up" in netctl.run(slow, {"run.runs": 1}).summary()["warnings"][0]


@given(seeds)
def test_a_short_run_has_the_outcome_of_a_very_long_one(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3))
    A *= rng.uniform(0.8, 0.995) / np.abs(np.linalg.eigvals(A)).max()
    kind = rng.choice(["impulse", "step", "sine"])
    period = {"period": rng.uniform(5, 200)} if kind == "sine" else {}
    scenario = {
        "plant": {"A": A, "B": np.ones((3, 1))},
        "controller": {"K": np.zeros((1, 3))},
        "disturbance": [{"kind": str(kind), "node": 0, **period}],
    }
    x = netctl.run(scenario, {"run.steps": 4000, "run.engine": "compiled"}).x[:, 2]
    factor = rng.choice([0.9, 1.1])
    limit = {"require": [{"states": [2], "peak": factor * abs(x).max()}]}
    short = netctl.run(scenario | limit, {"run.steps": int(rng.integers(1, 30))})
    assert short.verdict.outcome == ("works" if factor > 1 else "fails")
