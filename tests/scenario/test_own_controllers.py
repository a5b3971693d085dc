"""Gains and blocks through every command and saved file."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
from oracles import close
from scipy.io import loadmat

import netctl

SAVED = Path(__file__).parents[1] / "saved"
PATH = """
[plant]
A = [[1.1, 0.3, 0], [0.2, 0.9, 0.3], [0, -0.2, 1.05]]
B = [[1, 0], [0, 0], [0, 1]]
[network]
speed = 2
actuation_delay = 0
[controller]
kind = "gain"
K = "gain.csv"
[[disturbance]]
kind = "awgn"
[run]
steps = 40
"""
K = np.array([[0.80, 0.48, 0.14], [0.10, 0.11, 0.79]])


@pytest.fixture
def path(file):
    file("gain.csv", "\n".join(",".join(map(str, row)) for row in K))
    return file("path.toml", PATH)


def test_a_gain_is_designed_saved_and_run_again(cli, path):
    keys = (
        "--set",
        "controller.on_missing=zero",
        "--set",
        "controller.at=1",
        "--set",
        "network.loss=0.2",
    )
    assert cli("design", path, *keys, "--out", "d", "--export", "k.mat").status == 0
    close(sum(tap.toarray() for tap in loadmat("k.mat")["M"].ravel()), -K)
    first = cli("run", "d", "--json").json
    saved = cli("run", "d", "--json", "--set", "controller={file='d/controller.nc'}").json
    assert first == saved and first["checks"]["actuation_deadline"]["violations"]
    assert "Stable in mean square" in netctl.report("d").read_text("utf-8")


def test_an_unstable_gain_says_so_and_still_opens(cli, path):
    outcome = cli("design", path, "--set", "controller.K=[[3, 0, 0], [0, 0, 0]]", "--out", "d")
    assert outcome.status == 1 and "the loop is unstable" in outcome.out
    assert netctl.load("d").cost == np.inf


def test_a_sweep_varies_a_gains_keys(path):
    vary = {
        "controller.on_missing": ["hold", "zero"],
        "controller.K": [K.tolist(), (K / 2).tolist()],
    }
    data = netctl.sweep(path, vary, overrides={"network.loss": 0.3}, workers=1).data
    alone = netctl.run(
        path, {"network.loss": 0.3, "controller.on_missing": "zero", "controller.K": K / 2}
    )
    assert data["run.total_cost"][1, 1, 0] == alone.total_cost
    assert len(np.unique(data["run.total_cost"])) == 4


def test_a_gains_margins_and_its_comparison(path):
    found = netctl.margin(path, "network.speed", (0.2, 3), workers=1).summary()
    assert found["ranges"]["deadlines_met"][0]["low"] == pytest.approx(2, abs=1e-6)
    assert [link["deadlines_met"] for link in found["links"]] == [False, False]
    comparison = netctl.compare(path, {"controller": {"kind": "lqr"}})
    costs = comparison.summary()["controllers"]
    assert 1 <= costs["distributed"]["relative"] < costs["lqr"]["relative"] < 1.3
    assert len(comparison.plot().axes) > 9


@pytest.mark.slow
@pytest.mark.pictures
def test_pid_loops_on_a_can_bus(cli):
    result = netctl.run("pid-can")
    assert abs(result.x[-1, ::2]).max() < 1e-3 < abs(result.x[:, 0]).max()  # no lasting offset
    busy = netctl.run("pid-can", {"network.media.0.background.load": 0.9})
    assert "was due at node plc" in busy.checks["actuation_deadline"].worst["text"]
    assert cli("design", "pid-can", "--out", "d").status == 0
    close(netctl.run("pid-can", {"controller": {"file": "d/controller.nc"}}).x, result.x)
    assert "Save as .nc" in cli("design", "pid-can", "--json", "--export", "c.mat").err
    controller = netctl.load("d")
    assert not hasattr(controller, "M")
    with pytest.raises(netctl.InputError, match="all run every step"):
        controller.to_control()
    result.save("r")
    assert "Measured state" in netctl.report("r").read_text("utf-8")
    assert netctl.load("r").summary() == json.loads(Path("r/summary.json").read_text())


def with_law(law):
    return {
        "plant": {"A": [[-1]], "B": [[1]], "continuous": True, "sample_time": 0.1},
        "controller": {"blocks": [{"node": 0, "reads": "x[0]", "writes": "u[0]", "law": law}]},
        "disturbance": [{"kind": "awgn"}],
        "run": {"steps": 30},
    }


def test_a_python_control_law_is_saved_with_its_scenario(tmp_path):
    result = netctl.run(with_law(control.ss(control.tf(-3, [1, 2]))))
    result.save(tmp_path / "out")
    close(netctl.run(tmp_path / "out").u, result.u)


@pytest.mark.slow
def test_python_laws_are_judged_by_runs_and_never_saved(tmp_path):
    laws = [lambda step, x, gain=gain: -gain * x for gain in (1, 5)]
    data = netctl.sweep(with_law(laws[0]), {"controller.blocks.0.law": laws}, workers=1).data
    assert data["run.total_cost"].values.ravel().tolist() == [
        netctl.run(with_law(law)).total_cost for law in laws
    ]
    found = netctl.margin(with_law(laws[1]), "network.actuation_delay", (0, 3), seeds=2, workers=1)
    assert found.summary()["method"] == "random"
    plant, network = netctl.Plant.chain(1), netctl.Network()
    block = netctl.Block(node=0, reads="x[0]", writes="u[0]", law=laws[0])
    netctl.blocks(plant, network, [block]).save(tmp_path / "c.nc")
    with pytest.raises(netctl.InputError, match="code is never saved"):
        netctl.simulate(plant, network, netctl.load(tmp_path / "c.nc"), netctl.AWGN(), steps=3)


def test_version_2_controllers_still_open():
    """This file was saved by the first release that had blocks. Never write it again."""
    saved = netctl.run("pid-can", {"controller": {"file": SAVED / "controller-v2" / "pid-can.nc"}})
    close(saved.x, netctl.run("pid-can").x)
