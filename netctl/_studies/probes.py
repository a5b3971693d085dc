"""The questions that a margin study asks of one point. These run on the workers."""

from __future__ import annotations

import copy

import numpy as np

from netctl._base.arrays import owners
from netctl._base.errors import InfeasibleError
from netctl._certificates.certificate import VERDICTS, certifier_of
from netctl._network.routes import along_paths, find_routes
from netctl._scenario.runner import loop_of
from netctl._studies.sweep import Task, run_task
from netctl._studies.workspace import Point, Workspace
from netctl._verdict.summaries import LinkFailure


def feasibility(workspace: Workspace, point: Point) -> str:
    found = workspace.design(point)
    return (
        "infeasible" if isinstance(found, InfeasibleError) or found.inexact_states else "feasible"
    )


def certified(workspace: Workspace, point: Point) -> tuple[str, str]:
    """Deadlines and stability under the fixed delays."""
    controller = workspace.design(point)
    if isinstance(controller, InfeasibleError):
        return "no_design", "no_design"
    certifier = certifier_of(loop_of(workspace.scenario(point.data), controller))
    deadlines = "deadlines_met" if certifier.meets_deadlines() else "deadlines_missed"
    return deadlines, VERDICTS[certifier.spectrum.stable]


def drawn_errors(workspace: Workspace, task: Task) -> list[tuple[bool, bool]]:
    """Whether each seed's random Δ misses deadlines, and whether it is unstable."""
    controller, scenario = workspace.design(task.point), workspace.scenario(task.point.data)
    if isinstance(controller, InfeasibleError):
        raise controller
    each = (certifier_of(loop_of(scenario, controller, seed)) for seed in task.seeds)
    return [(not one.meets_deadlines(), one.looks_unstable()) for one in each]


def simulated(workspace: Workspace, task: Task) -> list[tuple[bool, bool]]:
    """Whether each seed's run misses deadlines, and whether it diverges."""
    return [
        (
            any(
                row.get(f"checks.{kind}_deadline.status") == "fail"
                for kind in ("reference", "actuation")
            ),
            row.get("checks.bounded.status") != "pass",
        )
        for row in run_task(workspace, task)
    ]


def link_failures(workspace: Workspace, task: tuple[Point, list[list[int]]]) -> list[LinkFailure]:
    """The certificate with each group of one-way links down for good."""
    point, groups = task
    controller = workspace.design(point)
    if isinstance(controller, InfeasibleError):
        raise controller
    loop, found = loop_of(workspace.scenario(point.data), controller), []
    topology, routes = loop.topology, loop.routes
    for links in groups:
        broken = copy.copy(loop)
        if topology.network.reroute_after is None:
            down = np.isin(np.arange(len(topology.head)), links)
            cut = along_paths(routes, down.astype(float), owners(loop.receivers.start)) > 0
            broken.routes = routes._replace(travel=np.where(cut, np.inf, routes.travel))
        else:
            broken.routes = find_routes(topology, loop.receivers.nodes, loop.homes, links)
        certifier = certifier_of(broken)
        ends = topology.tail[links[0]], topology.head[links[0]]
        found.append(
            LinkFailure(
                between=[str(topology.nodes[end]) for end in ends],
                deadlines_met=certifier.meets_deadlines(),
                delta_norm=certifier.delta_norm,
                spectral_radius=certifier.spectrum.radius,
                stable=certifier.spectrum.stable,
            )
        )
    return found
