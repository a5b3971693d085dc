"""The user's own limits, against the same figures taken from the trajectories."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import designed, seeds

import netctl
from netctl._engines import chunks

DECAY = {
    "plant": {"A": [[0.5, 0], [1, 0]], "B": [[1], [0]], "sample_time": "100 ms"},
    "network": {"actuation_delay": 0},
    "controller": {"K": [[0, 0]]},
    "disturbance": [{"kind": "impulse", "node": 0, "step": 3, "size": -2}],
    "run": {"steps": 20},
}


def judged(scenario=DECAY, **keys):
    return netctl.run(scenario | {"require": [{"name": "it", **keys}]}).requirements["it"]


@pytest.mark.slow
@given(seeds, st.sampled_from(["events", "compiled"]), st.sampled_from([1, 7, 256]))
def test_each_measure_covers_every_step_whatever_is_recorded(seed, engine, rows):
    (case, controller), rng = designed(seed), np.random.default_rng(seed)
    n, m = case.B.shape
    C, D = rng.normal(size=(3, n)), rng.normal(size=(3, m))
    node = case.state_node[0]
    choices = {
        "states": ({"states": [n - 1, 0]}, lambda r: r.x[:, [n - 1, 0]]),
        "node": (
            {"signal": "x", "nodes": [node]},
            lambda r: r.x[:, [at == node for at in case.state_node]],
        ),
        "inputs": ({"signal": "u"}, lambda r: r.u),
        "actuator": ({"actuators": [m - 1]}, lambda r: r.u[:, -1:]),
        "C": ({"C": C[0]}, lambda r: r.x @ C[:1].T),
        "C and D": ({"C": C, "D": D}, lambda r: r.x[:-1] @ C.T + r.u @ D.T),
    }
    limits = dict.fromkeys(["peak", "rms", "low", "high", "final", "settling_time", "band"], 0.3)
    require = [
        netctl.Requirement(name=name, **keys, **limits) for name, (keys, _) in choices.items()
    ]
    arguments = case.plant, case.network, controller, netctl.AWGN(start=2, stop=12)
    whole = netctl.simulate(*arguments, steps=25)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_MOST_ROWS", rows)
        thin = netctl.simulate(
            *arguments, steps=25, engine=engine, require=require, record_nodes=[], record_every=4
        )
    for name, (_, signals) in choices.items():
        y = signals(whole)
        outside = np.flatnonzero((np.abs(y) > 0.3).any(axis=1))
        expected = {
            "peak": np.abs(y).max(),
            "rms": np.sqrt((y**2).mean(axis=0)).max(),
            "low": y.min(),
            "high": y.max(),
            "final": np.abs(y[-1]).max(),
            "settling_time": max(outside.max(initial=0) + 1 - 2, 0),
        }
        found = thin.requirements[name]
        assert {one.measure: one.value for one in found.limits} == pytest.approx(expected, abs=1e-9)
        kept = [
            one.value >= 0.3 if one.measure == "low" else one.value <= 0.3 for one in found.limits
        ]
        assert [one.status == "pass" for one in found.limits] == kept
        assert (found.status == "pass") == all(kept)


@pytest.mark.parametrize(
    ("keys", "value", "tight", "loose"),
    [
        ({"measure": "peak"}, 2, 1.9, 2),
        ({"measure": "low"}, -2, -1.9, -2),
        ({"measure": "high"}, 0, -0.1, 0),
        ({"measure": "final"}, 2**-15, 2**-16, 1),
        ({"measure": "rms"}, (16 / 3 / 21) ** 0.5, 0.5, 0.51),
        ({"measure": "settling_time", "band": 0.2}, 5, 4, 5),  # −2, −1, −0.5, −0.25 from step 4
        ({"measure": "settling_time", "band": 0.2}, 0.5, "400 ms", "0.5 s"),
    ],
)
def test_each_limit_can_fail_and_can_be_just_met(keys, value, tight, loose):
    measure, keys = keys["measure"], {k: v for k, v in keys.items() if k != "measure"}
    failed, met = (judged(states=[0], **keys, **{measure: limit}) for limit in (tight, loose))
    assert (failed.status, met.status) == ("fail", "pass")
    assert failed.value == pytest.approx(value)


def test_what_has_not_settled_has_no_settling_time():
    found = judged(states=[0], settling_time=1000, band=1e-9)
    assert (found.status, found.value, found.in_words()) == ("fail", None, "it does not settle")


def test_amplification_follows_the_order_of_the_nodes():
    A = [[0, 0, 0], [0.5, 0, 0], [0, 1.6, 0]]
    string = DECAY | {"plant": {"A": A, "B": [[1], [0], [0]]}, "controller": {"K": [[0, 0, 0]]}}
    down, up, ends = (
        judged(string, signal="x", nodes=nodes, amplification=1)
        for nodes in ([0, 1, 2], [2, 1, 0], [0, 2])
    )
    assert [(one.value, one.at, one.status) for one in (down, up, ends)] == [
        (1.6, "2", "fail"),
        (2, "0", "fail"),
        (0.8, "2", "pass"),
    ]
    behind = string | {"disturbance": [{"kind": "impulse", "node": 2}]}
    assert judged(behind, signal="x", amplification=1).status == "fail"  # from nothing at all


def test_signals_go_by_the_plants_own_names():
    result = netctl.run(
        "swing-grid",
        {"require": [{"signal": "frequency", "nodes": [23, 25], "peak": 1, "unit": "Hz"}]},
    )
    found = result.summary()["requirements"]["frequency peak"]
    assert (
        found["value"]
        == np.abs(result.to_xarray().x.sel(state=["23:frequency", "25:frequency"])).max()
    )
    assert (found["unit"], found["limit"], found["status"]) == ("Hz", 1, "pass")
    names = {"states": ["gap[0]", "gap[1]", "heat"], "inputs": ["valve"]}
    system = control.ss(0.5 * np.eye(3), np.ones((3, 1)), np.eye(3), 0, dt=1, **names)
    plant, network = netctl.Plant.from_system(system, node_of_state=[0, 0, 0]), netctl.Network()
    require = [
        {"signal": name, "peak": 9} for name in ("gap", "gap[0]", "heat", "valve", "x[heat]")
    ]
    controller = netctl.gain(plant, network, [[0.1, 0, 0]])
    result = netctl.simulate(
        plant, network, controller, [np.array([[1.0, 3, 2]])], steps=9, require=require
    )
    assert [one.value for one in result.requirements.values()] == [3, 1, 2, 0.1, 2]


def test_rows_come_from_files_and_are_saved_with_the_run(cli, file):
    file("rows.csv", "1,-1\n")
    text = "[plant]\nA = [[0.5, 0], [1, 0]]\nB = [[1], [0]]\n[controller]\nK = [[0, 0]]\n"
    text += '[[disturbance]]\nkind = "impulse"\nnode = 0\n'
    text += '[[require]]\nname = "d"\nC = "rows.csv"\nlow = -0.4\n'
    first = cli("run", file("s.toml", text), "--json", "--out", "out")
    assert (first.status, first.json["requirements"]["d"]["value"]) == (1, -0.5)
    assert cli("run", "out", "--json").json["requirements"] == first.json["requirements"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"signal": "x"}, r"require\[0\]: has no limit"),
        ({"peak": 1}, "has no signal"),
        ({"signal": "gap", "peak": 1}, r"require\[0\].signal: the plant has no signal 'gap'"),
        ({"signal": "u", "nodes": [1], "peak": 1}, "there is no 'u' at 1"),
        ({"signal": "x", "nodes": [7], "peak": 1}, "there is no node 7"),
        ({"signal": "x", "states": [0], "peak": 1}, "has both signal and states"),
        ({"states": [0], "nodes": [0], "peak": 1}, "goes with a signal"),
        ({"states": [2], "peak": 1}, "Count from 0 to 1"),
        ({"states": ["nope"], "peak": 1}, "none is named 'nope'"),
        ({"actuators": [-1], "peak": 1}, "there is no number -1"),
        ({"C": [1, 2, 3], "peak": 1}, "Give rows of 2 numbers"),
        ({"C": [[1, 2]], "D": [[1], [2]], "peak": 1}, "C has 1 rows and D 2"),
        ({"states": [0], "peak": -1}, "must be at least 0"),
        ({"states": [0], "peek": 1}, "Did you mean 'peak'"),
        ({"states": [0], "low": 1, "high": 0}, "must be at least low"),
        ({"states": [0], "settling_time": 1}, "band: is required"),
        (
            {"states": [0], "settling_time": "1 parsec", "band": 1},
            r"require\[0\].settling_time: unknown unit",
        ),
        ({"states": [0], "amplification": 1}, "Choose at least two"),
        ({"states": [0], "relative_cost": 1}, "a table of its own"),
    ],
)
def test_a_wrong_requirement_says_what_to_do(keys, message):
    with pytest.raises(netctl.InputError, match=message):
        judged(**keys)


def test_names_must_differ():
    with pytest.raises(netctl.InputError, match=r"require\[1\].name: 'relative_cost' is taken"):
        netctl.run(DECAY | {"require": [{"relative_cost": 1}] * 2})
