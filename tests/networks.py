"""Random networks, and small runs with every message traced."""

import networkx as nx
import numpy as np
from oracles import line

import netctl


def impairments(seed, case):
    """A random mix of what both engines cover."""
    rng, edges = np.random.default_rng(seed), list(case.links.edges)

    def edge():
        return list(edges[rng.integers(len(edges))])

    jitters = [
        {"kind": "uniform", "high": 1.5},
        {"kind": "normal", "mean": 0.1, "std": 0.3},
        {"kind": "exponential", "mean": 0.4},
        {"kind": "lognormal", "median": 0.2, "sigma": 1},
        {"kind": "pareto", "scale": 0.2, "shape": 1.2},
        {"kind": "trace", "samples": [0, 0.5, 1, 30]},
    ]
    choices = {
        "speed": rng.choice([0.5, 1, 2]),
        "loss": rng.choice([0.05, 0.4]),
        "jitter": jitters[rng.integers(6)],
        "repeat": rng.integers(1, 4),
        "noise": 0.1,
        "saturation": [0.8, [-0.1, np.inf]][seed % 2],
        "rate_limit": 0.4,
        "compute_time": rng.choice([0.25, 1.5]),
        "sensing_delay": rng.choice([0.3, 2.5]),
        "delay": 0.25,
        "burst": {"enter": rng.choice([0.02, 0.9]), "leave": 0.4, "loss_good": 0.1},
        "links": [
            {"between": edge(), "one_way": True, "loss": 0.5, "jitter": jitters[rng.integers(6)]}
        ],
        "nodes": [{"node": case.state_node[0], "saturation": 0.1, "compute_time": 0.5}],
        "faults": [
            {"kind": "link", "between": edge(), "start": 3, "stop": 7.5},
            {"kind": "partition", "nodes": edge(), "start": 12},
        ],
        "graph": nx.DiGraph(case.links.edges(data=True)),
    }
    chosen = {key: value for key, value in choices.items() if rng.random() < 0.35}
    if rng.random() < 0.4:
        chosen |= {"retries": rng.integers(1, 4), "retry_after": rng.choice([None, 0, 0.3, 1])}
    for _ in range(rng.choice([0, 0, 1, 4])):
        start, length = rng.choice([0, 2, 4.5, 6, 9.3, 15]), rng.choice([0.1, 1, 2.5, np.inf])
        stop = {"stop": start + length} if length < np.inf else {}
        crash = {"kind": "crash", "node": edge()[0], "start": start, **stop}
        chosen["faults"] = [*chosen.get("faults", []), crash]
    return chosen


def traced(count, steps, seed=0, **network):
    plant, controller = line(count)
    return netctl.simulate(
        plant,
        netctl.Network(**{"speed": np.inf} | network),
        controller,
        netctl.AWGN(),
        steps=steps,
        seed=seed,
        trace=True,
    )


def column(result, name, sender="0", receiver="1"):
    rows = [
        row
        for row in result.trace
        if (row["sender"], row["receiver"]) == (sender, receiver) and row["status"] != "in_flight"
    ]
    return np.array([row[name] for row in rows])


def near_rate(outcomes, chance):
    """Within four standard errors."""
    return abs(np.mean(outcomes) - chance) <= 4 * (chance * (1 - chance) / len(outcomes)) ** 0.5


def everything(seed, case):
    rng, node = np.random.default_rng([seed, 1]), case.actuator_node[0]
    busy = {"bandwidth": 2000, "queue": 2, "background": {"load": 0.4}}
    media = [
        {"kind": "tdma", "slot": 0.12, **busy},
        {"kind": "can", **busy},
        {"kind": "csma", "slot": 0.02, "window": 4, "attempts": 2, **busy},
    ]
    choices = [
        {"burst": {"enter": 0.2, "leave": 0.4}},
        busy,
        {"media": [media[rng.integers(3)]]},
        {"retries": 2},
        {"reroute_after": 1.5},
        {"threshold": 0.7},
        {"quantization": 0.1},
        {"clock_offset": rng.uniform(-3, 3), "clock_drift": rng.uniform(-0.2, 0.2)},
        {
            "faults": [
                {"kind": "crash", "node": node, "start": 4.5, "stop": 9},
                {"kind": "stuck", "node": node, "start": 12},
            ]
        },
    ]
    chosen = impairments(seed, case)
    for choice in choices:
        chosen |= choice if rng.random() < 0.35 else {}
    return chosen
