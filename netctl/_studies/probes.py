"""The questions that a margin study asks of one point. These run on the workers."""

from __future__ import annotations

import copy

import numpy as np

from netctl._certificates.certificate import Certifier
from netctl._errors import InfeasibleError
from netctl._model.arrays import owners
from netctl._model.controller import Controller
from netctl._model.loop import Loop
from netctl._model.routes import along_paths, find_routes
from netctl._scenario.scenario import Scenario
from netctl._studies.bench import Bench, Point
from netctl._studies.sweep import Task, run_task
from netctl._summary import Summary

VERDICTS = {True: "stable", False: "unstable", None: "inconclusive"}


def loop_of(scenario: Scenario, controller: Controller, seed: int | None = None) -> Loop:
    tables = scenario.tables
    with scenario.blamed():
        return Loop(
            scenario.plant,
            scenario.network,
            controller,
            scenario.perturbation,
            tables.controller.realization,
            tables.run.seed if seed is None else seed,
        )


def feasibility(bench: Bench, point: Point) -> str:
    found = bench.design(point)
    return (
        "infeasible" if isinstance(found, InfeasibleError) or found.inexact_states else "feasible"
    )


def certified(bench: Bench, point: Point) -> tuple[str, str]:
    """Deadlines and stability under the fixed delays."""
    controller = bench.design(point)
    if isinstance(controller, InfeasibleError):
        return "no_design", "no_design"
    loop = loop_of(bench.scenario(point.data), controller)
    return "deadlines_met" if loop.meets_deadlines() else "deadlines_missed", VERDICTS[
        Certifier(loop).spectrum.stable
    ]


def drawn_errors(bench: Bench, task: Task) -> list[tuple[bool, bool]]:
    """Whether each seed's random Δ misses deadlines, and whether it is unstable."""
    controller, scenario = bench.design(task.point), bench.scenario(task.point.data)
    if isinstance(controller, InfeasibleError):
        raise controller
    loops = (loop_of(scenario, controller, seed) for seed in task.seeds)
    return [(not loop.meets_deadlines(), Certifier(loop).looks_unstable()) for loop in loops]


def simulated(bench: Bench, task: Task) -> list[tuple[bool, bool]]:
    """Whether each seed's run misses deadlines, and whether it diverges."""
    return [
        (
            any(
                row.get(f"checks.{kind}_deadline.status") == "fail"
                for kind in ("reference", "actuation")
            ),
            row.get("checks.bounded.status") != "pass",
        )
        for row in run_task(bench, task)
    ]


def link_failures(bench: Bench, task: tuple[Point, list[list[int]]]) -> list[Summary]:
    """The certificate with each group of one-way links down for good."""
    point, groups = task
    controller = bench.design(point)
    if isinstance(controller, InfeasibleError):
        raise controller
    loop, found = loop_of(bench.scenario(point.data), controller), []
    topology, routes = loop.topology, loop.routes
    for links in groups:
        broken = copy.copy(loop)
        if topology.network.reroute_after is None:
            down = np.isin(np.arange(len(topology.head)), links)
            cut = along_paths(routes, down.astype(float), owners(loop.audience.start)) > 0
            broken.routes = routes._replace(travel=np.where(cut, np.inf, routes.travel))
        else:
            broken.routes = find_routes(topology, loop.audience, links)
        certifier = Certifier(broken)
        found.append(
            {
                "between": [
                    str(topology.nodes[end[links[0]]]) for end in (topology.tail, topology.head)
                ],
                "deadlines_met": broken.meets_deadlines(),
                "delta_norm": certifier.delta_norm,
                "spectral_radius": certifier.spectrum.radius,
                "stable": certifier.spectrum.stable,
            }
        )
    return found
