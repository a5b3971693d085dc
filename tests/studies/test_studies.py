import csv
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from oracles import dense
from scipy import sparse, stats

import netctl
from netctl._certificates import spectrum
from netctl._scenario.scenario import Scenario
from netctl._verdict import estimates as statistics

SMALL = {"plant.graph.nodes": 9, "disturbance": [{"kind": "awgn"}], "run.steps": 30}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """With an input file, which workers must get without a shared disk."""
    folder = tmp_path_factory.mktemp("scenario")
    (folder / "ring.csv").write_text(
        "source,target\n" + "".join(f"{i},{(i + 1) % 9}\n" for i in range(9))
    )
    (folder / "s.toml").write_text(
        """
        plant = { model = "diffusion", graph = "ring.csv", growth = 1.05, coupling = 0.2 }
        network = { speed = 2 }
        controller = { radius = 3, horizon = 8 }
        disturbance = [{ kind = "awgn" }]
        run = { steps = 40 }
        study = { seeds = 12, vary = { network.loss = "0:0.5:6", "controller.radius" = [1, 3] } }
        """
    )
    return folder / "s.toml"


@pytest.fixture(scope="module")
def serial(scenario):
    return netctl.sweep(scenario, workers=1)


def test_a_study_is_its_runs(scenario, serial):
    assert dict(serial.data.sizes) == {"network.loss": 6, "controller.radius": 2, "seed": 12}
    at = serial.data.sel({"network.loss": 0.3, "controller.radius": 3})
    single = netctl.run(scenario, {"network.loss": 0.3, "run.seed": 5})
    assert at["run.total_cost"].sel(seed=5) == single.total_cost
    assert not serial.data["design.feasible"].sel({"controller.radius": 1}).any()
    assert (
        serial.data["run.peak.w"].sel({"controller.radius": 3}).std("network.loss") < 1e-12
    ).all()
    point = next(
        p
        for p in serial.summary()["points"]
        if p["values"] == {"network.loss": 0.3, "controller.radius": 3}
    )
    assert point["certificate"] == "not covered"
    interval = stats.ttest_1samp(at["run.mean_cost"], 0).confidence_interval()
    assert (point["mean_cost"]["low"], point["mean_cost"]["high"]) == pytest.approx(interval)


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_rate_intervals_agree_with_scipy(hits):
    found = statistics.rate_interval(hits, 20)
    assert (found.low, found.high) == pytest.approx(stats.binomtest(hits, 20).proportion_ci())


def test_the_two_questions_about_speed_and_reuse_of_designs():
    vary = {"network.speed": [0.2, 1, 2], "network.loss": [0, 0.1]}
    for design, designs, feasible in ("redesign", 3, [False, False, True]), ("hold", 1, [True] * 3):
        with mock.patch.object(
            Scenario, "design", autospec=True, side_effect=Scenario.design
        ) as spy:
            study = netctl.sweep("starter", vary, design=design, overrides=SMALL, workers=1)
        assert spy.call_count == designs
        assert study.data["design.feasible"][:, 0, 0].values.tolist() == feasible
        assert study.summary()["design"] == design
        assert ("held" in str(study)) == (design == "hold")


def test_diverged_points_are_results_and_any_key_can_vary(cli):
    vary = [
        "--vary",
        "controller.kind=llqr,open-loop",
        "--vary",
        "run.steps=60,70",
        "--set",
        "plant.growth=1.6",
    ]
    outcome = cli("sweep", "starter", *vary, "--workers", 1, "--out", "out")
    with open("out/results.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert outcome.status == 0 and "unstable at 2" in outcome.out
    assert [
        (row["controller.kind"], row["run.steps"], row["checks.bounded.status"]) for row in rows
    ] == [
        ("llqr", "60", "pass"),
        ("llqr", "70", "pass"),
        ("open-loop", "60", "fail"),
        ("open-loop", "70", "fail"),
    ]
    assert (
        netctl.load("out").data["observed.run.steps"].sel({"controller.kind": "open-loop"}).max()
        < 60
    )


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("network.loss=0:2:3", "must be at most 1"),
        ("network.loss=0:1", "from:to:count"),
        ("network.los=0,1", "Did you mean 'loss'"),
        ("run.seed=1,2", "--seeds"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(cli, vary, message):
    outcome = cli("sweep", "starter", "--vary", vary)
    assert (outcome.status, os.listdir()) == (2, []) and message in outcome.err


def lines(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def when(ready, action):
    """Does the action in the background as soon as something has happened."""

    def wait():
        for _ in range(12_000):
            if ready():
                return action()
            time.sleep(0.005)

    thread = threading.Thread(target=wait)
    thread.start()
    return thread


def test_two_processes_give_the_same_numbers(scenario, serial):
    xr.testing.assert_identical(netctl.sweep(scenario, workers=2).data, serial.data)


@pytest.mark.slow
def test_a_dead_local_worker_loses_nothing(tmp_path):
    parent, marker = os.getpid(), tmp_path / "died"

    def fatal(*_):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 0.0

    common = {
        "vary": {"network.loss": "0:0.3:8"},
        "overrides": SMALL | {"network.link_model": fatal, "run.steps": 8},
    }
    survived = netctl.sweep("starter", workers=2, **common)
    assert marker.exists()
    xr.testing.assert_identical(survived.data, netctl.sweep("starter", workers=1, **common).data)


@pytest.mark.slow
def test_a_dask_cluster_with_a_killed_worker_gives_the_same_numbers(
    scenario, serial, tmp_path, chain, paper
):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        journal, pid, killed_at = tmp_path / "out" / "journal.jsonl", cluster.workers[0].pid, []

        def kill():
            os.kill(pid, signal.SIGKILL)
            killed_at.append(lines(journal))

        killer = when(lambda: lines(journal) > 3, kill)
        study = netctl.sweep(scenario, scheduler=cluster.scheduler_address, out=tmp_path / "out")
        killer.join()
        spread = netctl.llqr(
            chain,
            netctl.Network(speed=1.5),
            radius=9,
            horizon=29,
            scheduler=cluster.scheduler_address,
        )
        kinds = {"controller.kind": ["tuned", "llqg"]}
        measured = SMALL | {"network.noise": 0.1, "plant.C": np.eye(9)}
        others = partial(netctl.sweep, "starter", kinds, seeds=2, overrides=measured)
        remote = others(scheduler=cluster.scheduler_address)
        tune = partial(netctl.tune, netctl.Plant.chain(5), netctl.Network(), radius=1, horizon=3)
        tuned = tune(scheduler=cluster.scheduler_address)
    xr.testing.assert_identical(remote.data, others(workers=1).data)
    assert remote.data["design.feasible"].all()
    assert np.array_equal(dense(tuned.M), dense(tune().M))
    assert killed_at[0] < lines(journal)
    xr.testing.assert_identical(study.data, serial.data)
    assert np.array_equal(dense(spread.M), dense(paper.M)) and np.array_equal(
        dense(spread.R), dense(paper.R)
    )


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_study_resumes(scenario, serial, tmp_path, stop):
    out = tmp_path / "out"
    code = "import signal; signal.signal(2, signal.default_int_handler); "
    code += "from netctl._cli.app import main; main()"
    command = [sys.executable, "-c", code, "sweep", scenario, "--out", out, "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        when(lambda: lines(out / "journal.jsonl") > 4, lambda: process.send_signal(stop)).join()
        message = process.communicate(timeout=60)[1]  # a worker left behind would hold the pipe
    assert "Traceback" not in message and ("resumes" in message) == (stop == signal.SIGINT)
    saved = (out / "journal.jsonl").read_bytes()
    with pytest.raises(netctl.InputError, match="not finished"):
        netctl.load(out)
    with (out / "journal.jsonl").open("ab") as file:
        file.write(b'{"point": 3, "rows": [{"se')
    xr.testing.assert_identical(netctl.sweep(scenario, out=out, workers=1).data, serial.data)
    assert (out / "journal.jsonl").read_bytes().startswith(saved)
    assert lines(out / "journal.jsonl") == 1 + 12 * 2  # nothing ran twice


def test_results_of_different_scenarios_are_never_mixed(scenario, tmp_path):
    edges = tmp_path / "edges.csv"
    edges.write_text("source,target\n0,1\n")
    common = {"vary": {"network.loss": [0]}, "seeds": 1, "out": tmp_path / "out", "workers": 1}
    netctl.sweep(scenario, overrides={"plant.graph": edges}, **common)
    with pytest.raises(netctl.InputError, match="different scenario"):
        netctl.sweep(scenario, overrides={"plant.graph": edges, "run.steps": 9}, **common)
    edges.write_text("source,target\n0,1\n1,2\n")
    with pytest.raises(netctl.InputError, match="different scenario"):
        netctl.sweep(scenario, overrides={"plant.graph": edges}, **common)
    assert (
        netctl.sweep(scenario, overrides={"plant.graph": edges}, overwrite=True, **common)
        .data["plant.nodes"]
        .item()
        == 3
    )


def test_a_saved_study_repeats_with_the_files_that_it_varies(tmp_path):
    for name, text in {"two.csv": "0,1\n", "three.csv": "0,1\n1,2\n"}.items():
        (tmp_path / name).write_text("source,target\n" + text)
    vary = {"plant.graph": [str(tmp_path / "two.csv"), str(tmp_path / "three.csv")]}
    netctl.sweep(
        "starter", vary, overrides={"disturbance.node": 0}, out=tmp_path / "out", workers=1
    )
    for path in vary["plant.graph"]:
        Path(path).unlink()
    assert netctl.sweep(tmp_path / "out" / "scenario.toml", workers=1).data[
        "plant.nodes"
    ].values.ravel().tolist() == [2, 3]


SCALAR = {
    "plant": {"A": [[2.0]], "B": [[1.0]]},
    "network": {"actuation_delay": 0},
    "controller": {"radius": 0, "horizon": 1},
    "disturbance": [{"kind": "impulse", "node": 0}],
}


def test_the_margin_of_a_gain_error():
    """Deadbeat control of x' = 2 x + u leaves Δ = −2 · size."""
    error = {"perturbation": {"kind": "gain", "size": 0}}
    ranges = netctl.margin(
        SCALAR, "perturbation.size", (-0.9, 0.8), overrides=error, workers=1
    ).summary()["ranges"]
    (stable,) = ranges["stable"]
    assert -0.5 < stable["low"] < -0.499 and 0.499 < stable["high"] < 0.5
    assert len(ranges["unstable"]) == 2


def test_the_threshold_of_random_errors():
    """With one coefficient, the spectral radius is ‖Δ‖."""
    error = {"perturbation": {"kind": "random", "size": 0}}
    summary = netctl.margin(
        SCALAR, "perturbation.size", (0, 1.9), seeds=8, overrides=error, workers=1
    ).summary()
    (threshold,) = summary["thresholds"]["unstable"]
    assert threshold["low"] < 1 <= threshold["high"] < threshold["low"] + 0.01


def test_the_quick_radius_is_the_eigenvalues():
    rng = np.random.default_rng(0)
    for size in 0.02, 0.12, 3.0:
        taps = [
            sparse.csr_array(rng.random((20, 20)) * (rng.random((20, 20)) < 0.2)) for _ in range(18)
        ]
        matrix = spectrum.companion([size * (-1) ** k * tap for k, tap in enumerate(taps)])
        radius = np.abs(np.linalg.eigvals(matrix.toarray())).max()
        assert spectrum.quick_radius(matrix) == pytest.approx(radius, rel=1e-4)


def test_the_threshold_of_loss():
    """Ten packets are needed, so half the runs miss one where (1 − p)^10 = 1/2."""
    tables = SCALAR | {
        "plant": {"A": [[0.5, 0], [0.5, 0.5]], "B": np.eye(2)},
        "controller": {"radius": 1, "horizon": 3},
        "run": {"steps": 11},
    }
    (threshold,) = netctl.margin(
        tables, "network.loss", seeds=40, links=False, workers=1
    ).summary()["thresholds"]["deadlines_missed"]
    assert 0.02 < threshold["low"] < 1 - 0.5**0.1 < threshold["high"] < 0.2


def test_exact_speeds_with_fixed_delays_and_a_second_route():
    """One step is all there is: 0.25 + 3 / speed directly, or 0.5 + 1 / speed by the relay."""
    links = [
        {"between": [0, 1], "length": 3},
        *({"between": [end, "r"], "length": 0.5} for end in (0, 1)),
    ]
    network = {
        "graph": {"edges": [link["between"] for link in links]},
        "links": links,
        "delay": 0.25,
        "speed": 10,
        "actuation_delay": 0,
    }
    tables = SCALAR | {
        "plant": {"A": [[0.5, 0], [0.5, 0.5]], "B": np.eye(2)},
        "network": network,
        "controller": {"radius": 1, "horizon": 3},
    }
    ranges = netctl.margin(tables, "network.speed", (1, 20), links=False, workers=1).summary()[
        "ranges"
    ]
    assert ranges["deadlines_met"] == [{"low": 2.0, "high": 20.0, "includes_high": True}]


@pytest.mark.parametrize("reroute", [None, 0])
def test_links_are_ranked_by_the_harm_of_losing_them(reroute):
    A = np.array([[0.5, 0.05, 0], [0.05, 0.5, 0.9], [0, 0.9, 0.5]])
    network = {
        "speed": 4,
        "graph": {"edges": [[0, 1], [1, 2], [1, "r"], ["r", 2]]},
        "reroute_after": reroute,
    }
    tables = SCALAR | {
        "plant": {"A": A, "B": np.eye(3)},
        "network": network,
        "controller": {"radius": 2, "horizon": 5},
    }
    links = netctl.margin(tables, "network.speed", (3, 4), workers=1).summary()["links"]
    harmful = [link["between"] for link in links if link["delta_norm"]]
    assert harmful == ([["1", "2"], ["0", "1"]] if reroute is None else [["0", "1"]])


def test_ranges_in_a_unit_are_answered_in_it(cli):
    scenario = {
        "plant": {"A": [[1.0]], "B": [[1.0]], "sample_time": "20 ms"},
        "controller": {"K": [[0.7]]},  # stable one step late, but not two
    }
    key, options = "network.actuation_delay", {"links": False, "workers": 1}
    found = netctl.margin(scenario, key, (0, "0.06 s"), **options)
    assert (found.summary()["unit"], found.summary()["high"]) == ("s", 0.06)
    assert found.summary()["ranges"]["stable"][0]["high"] == pytest.approx(0.02)
    assert f"For {key} (s) from 0 to 0.06" in str(found)
    with pytest.raises(netctl.InputError, match="unit at both ends"):
        netctl.margin(scenario, key, (1, "60 ms"), **options)
    scenario["disturbance"] = [{"kind": "impulse", "node": 0}]
    points = netctl.sweep(scenario, {key: "0:40ms:3"}, seeds=1, workers=1).summary()["points"]
    assert [(one["values"][key], one["certificate"]) for one in points] == [
        ("0 ms", "stable"),
        ("20 ms", "stable"),
        ("40 ms", "unstable"),
    ]
