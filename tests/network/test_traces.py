"""Measured delays, replayed in order."""

import math

import numpy as np
import pytest
from hypothesis import given
from networks import column, near_rate, traced
from oracles import close, designed, line, seeds

import netctl

SAMPLES = [0.125, 0.25, math.inf, 0.5, 0.625]


def replay(**keys):
    return {"kind": "trace", "samples": SAMPLES, "order": "replay"} | keys


def heard(result, sender="0", receiver="1"):
    jitter, status = (column(result, name, sender, receiver) for name in ("jitter", "status"))
    return np.where(status == "lost", math.inf, jitter).tolist()


def test_samples_play_in_order_from_their_start_and_wrap_round():
    result = traced(2, 13, jitter=replay(start=3))
    assert heard(result)[:12] == [SAMPLES[(3 + k) % 5] for k in range(12)]
    assert "its trace has a lost packet" in column(result, "lost")[4]


def test_each_link_starts_where_the_seed_says_and_serves_all_its_packets_alike():
    def starts(seed):
        result = traced(3, 6, seed, jitter=replay(samples=np.arange(1000) / 1000))
        first, second = heard(result)[:4], heard(result, "1", "2")[:4]
        close(heard(result, "0", "2")[:4], np.add(first, second))
        assert np.diff([first, second]) * 1000 % 1000 == pytest.approx(1, abs=1e-5)
        return first[0], second[0]

    assert starts(0) == starts(0) and len({*starts(0), *starts(1)}) == 4


def test_a_retry_meets_the_sample_of_its_own_step():
    keys = {"jitter": replay(start=0), "retries": 1}
    assert heard(traced(2, 6, retry_after=0.5, **keys))[2] == math.inf
    assert heard(traced(2, 6, retry_after=1, **keys))[2] == 0.5


def test_random_draws_are_as_released_and_may_be_lost():
    drawn = heard(traced(2, 9, jitter={"kind": "trace", "samples": [0.125, 0.25, 0.5]}))
    assert drawn[:8] == [0.5, 0.125, 0.25, 0.25, 0.125, 0.5, 0.125, 0.125]
    lossy = heard(traced(2, 600, jitter={"kind": "trace", "samples": [0.5, None, "", math.nan]}))
    assert near_rate(np.isinf(lossy), 0.75)


@given(seeds)
def test_both_engines_replay_alike(seed):
    (case, controller), rng = designed(seed), np.random.default_rng(seed)
    samples = rng.choice([0, 0.3, 1, 2.5, math.inf], rng.integers(1, 30))
    own = {"between": next(iter(case.links.edges)), "jitter": replay(start=int(rng.integers(9)))}
    network = case.network._replace(
        jitter=replay(samples=samples), links=[own], repeat=rng.integers(3), loss=0.1
    )
    events, compiled = (
        netctl.simulate(
            case.plant, network, controller, netctl.AWGN(), steps=30, seed=seed, engine=engine
        )
        for engine in ("events", "compiled")
    )
    close(events.x, compiled.x)
    assert events.messages == compiled.messages
    for name in "reference_deadline", "actuation_deadline":
        assert events.checks[name].violations == compiled.checks[name].violations


def test_both_engines_blame_the_trace():
    (plant, controller), network = line(2), netctl.Network(speed=math.inf, jitter=replay(start=0))
    for engine in "events", "compiled":
        result = netctl.simulate(plant, network, controller, netctl.AWGN(), steps=9, engine=engine)
        assert result.checks["reference_deadline"].first["lost"] == (
            "on 0 → 1 at t = 3: its trace has a lost packet there"
        )


LOG = "sent(ms) delay(ms) cell back(us)\n100 29 5C42 500\n150 inf 5C42 600\n200 75 5C43 700\n"


def from_file(path, **keys):
    jitter = {"kind": "trace", "file": path, "order": "replay", "start": 0} | keys
    scenario = {
        "plant": {"model": "chain", "nodes": 2, "sample_time": "100 ms"},
        "network": {"speed": math.inf, "jitter": jitter},
        "controller": {"radius": 1, "horizon": 4},
        "disturbance": [{"kind": "awgn"}],
        "run": {"steps": 5, "trace": True},
    }
    return netctl.run(scenario)


def test_a_file_gives_its_own_unit_and_repeats_from_the_output(file, tmp_path, cli):
    result = from_file(path := file("log.txt", LOG))
    assert heard(result)[:4] == pytest.approx([0.29, math.inf, 0.75, 0.29])
    assert (
        "log.txt: its delays are in ms, as its header says." in result.summary()["plant"]["notes"]
    )
    for name in "back", "back(us)", 3:
        assert heard(from_file(path, column=name))[:2] == pytest.approx([0.005, 0.006])
    result.save(tmp_path / "out")
    assert netctl.run(tmp_path / "out").trace == result.trace
    seen = cli("inspect", path, "--json").json
    assert [seen[key] for key in ("samples", "lost", "mean", "largest")] == [3, 1, 52, 75]


def test_empty_lines_are_skipped_unless_each_line_is_a_step(file):
    path = file("log.csv", "delay\n0.5\n\n0.5\n0.5\n")
    assert heard(from_file(path))[:3] == [0.5, math.inf, 0.5]
    assert set(heard(from_file(path, order="random", start=None))) == {0.5}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"unit": "s"}, "header says that the delays are in ms, but the jitter's `unit` says s"),
        ({"column": "dealy"}, r"no column 'dealy'.*delay\(ms\)"),
        ({"order": "random"}, 'network.jitter.start: is only for order = "replay"'),
        ({"samples": [1]}, "both a file and samples"),
    ],
)
def test_bad_keys(file, keys, message):
    with pytest.raises(netctl.InputError, match=message):
        from_file(file("log.txt", LOG), **keys)
