"""Are the chances of failing right, and do their bounds hold as often as they claim?

It prints the estimates of 40 seeds against exact answers, and splitting against brute force.
"""

from __future__ import annotations

import argparse
from typing import Any

import netctl

# x' = 1.2 x + u + w for 100 steps: the disturbance, the link, the limit and the exact chance.
EXACT = [
    ("step", {"loss": 0.1}, 5, 0.083938),
    ("awgn", {"loss": 0.1}, 5, 0.032255),
    ("step", {"loss": 0.1}, 9, 8.5567e-4),
    ("step", {"burst": {"enter": 0.01, "leave": 0.5}}, 200, 1.5147e-6),
    ("awgn", {"loss": 0.1}, 20, 3.1536e-8),
    ("step", {"loss": 0.05}, 20, 3.4160e-9),
]


def chance_in(scenario: Any, overrides: dict[str, Any]) -> Any:
    return netctl.run(scenario, overrides).requirements["it"].chance


def against_exact_answers(seeds: int) -> None:
    print("exact      method     estimate ÷ exact   low above it   high below it")
    for kind, link, peak, exact in EXACT:
        scenario = {
            "plant": {"A": [[1.2]], "B": [[1]]},
            "network": {
                "graph": {"edges": [[0, 1]]},
                "speed": "inf",
                "actuation_delay": 0,
                "links": [{"between": [1, 0], "one_way": True, **link}],
            },
            "controller": {"K": [[1.2]], "at": 1, "on_missing": "zero"},
            "disturbance": [{"kind": kind}],
            "require": [{"name": "it", "states": [0], "peak": peak, "chance": 2 * exact}],
            "run": {"steps": 100},
        }
        found = [chance_in(scenario, {"run.seed": seed}) for seed in range(seeds)]
        ratios = [one.value / exact for one in found]
        above, below = sum(one.low > exact for one in found), sum(one.high < exact for one in found)
        print(
            f"{exact:<10.3g} {found[0].method:<10} {min(ratios):.2f} to {max(ratios):<10.2f} "
            f"{above} of {seeds:<9} {below} of {seeds}"
        )


def against_brute_force() -> None:
    print("\nThe platoon under bursts: a gap of over 1.2 m within 10 s")
    bursts = {
        "network.loss": 0,
        "network.burst": {"enter": 0.02, "leave": 0.3},
        "controller.design_network": {"loss": 0.05, "burst": "unset"},
        "require": [{"name": "it", "signal": "gap", "peak": 1.2, "chance": 1e-6}],
        "run.steps": 100,
    }
    for changes in {}, {"run.runs": 500_000}:
        one = chance_in("platoon", bursts | changes)
        print(
            f"{one.method:<10} {one.value:.2g} ({one.low:.2g} to {one.high:.2g}), {one.runs:,} runs"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    against_exact_answers(parser.parse_args().seeds)
    against_brute_force()
