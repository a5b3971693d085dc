"""The questions that a margin study asks of one point. These run on the workers."""

from __future__ import annotations

import copy
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import owners
from netctl._base.errors import InfeasibleError
from netctl._certificates.certificate import VERDICTS
from netctl._certificates.certifiers import certifier_of
from netctl._certificates.chances.paths import NotExact
from netctl._certificates.exact import Exact, obstacles
from netctl._certificates.mean_square import MeanSquare
from netctl._engines.assessment import Assessment
from netctl._engines.runner import Run
from netctl._engines.simulate import Trial
from netctl._network.routes import along_paths, find_routes
from netctl._scenario.runner import loop_of
from netctl._studies.sweep import Task, trials
from netctl._studies.workspace import Point, Workspace
from netctl._verdict.evidence import evidence_without_run, judged
from netctl._verdict.outcomes import run_facts
from netctl._verdict.summaries import Estimate, LinkFailure
from netctl._verdict.verdict import judge, of_run


def feasibility(workspace: Workspace, point: Point) -> str:
    found = workspace.design(point)
    return (
        "infeasible" if isinstance(found, InfeasibleError) or found.inexact_states else "feasible"
    )


class Reading(NamedTuple):
    """What holds at one value, by the names of a margin's ranges, and the cost there if known."""

    states: tuple[str, ...]
    cost: Estimate | None = None


_NO_DESIGN = Reading(("no_design", "no_design"))


def _cost(found: MeanSquare) -> Estimate:
    low, high = found.interval or (None, None)
    return Estimate(value=found.cost, low=low, high=high)


def certified(workspace: Workspace, task: tuple[Point, bool]) -> Reading:
    """Deadlines and stability under the fixed delays; and, if asked for, the exact cost."""
    point, with_cost = task
    controller = workspace.design(point)
    if isinstance(controller, InfeasibleError):
        return _NO_DESIGN
    assessment = Assessment(loop_of(workspace.scenario(point.data), controller))
    certifier, exact = assessment.certifier, assessment.exact if with_cost else None
    deadlines = "deadlines_met" if certifier.meets_deadlines() else "deadlines_missed"
    cost = _cost(exact) if isinstance(exact, MeanSquare) else None
    return Reading((deadlines, VERDICTS[certifier.spectrum.stable]), cost)


def in_mean_square(workspace: Workspace, task: tuple[Point, bool]) -> tuple[Reading, str]:
    """Stability, and the requirements on cost; with the method."""
    point, may_run = task
    controller = workspace.design(point)
    if isinstance(controller, InfeasibleError):
        return _NO_DESIGN, "exact"
    scenario = workspace.scenario(point.data)
    loop = loop_of(scenario, controller)
    assessment, met = Assessment(loop, scenario.tables.run), False
    if not may_run and not isinstance(assessment.exact, MeanSquare):
        return Reading(("mean_square_inconclusive", "unmet")), "runs"
    found = assessment.mean_square
    if scenario.required and found.stable is not False:
        met = judge(evidence_without_run(loop, assessment, scenario.required)).outcome == "works"
    states = f"mean_square_{VERDICTS[found.stable]}", "requirements_met" if met else "unmet"
    return Reading(states, _cost(found)), found.method


def stable_in_mean_square(workspace: Workspace, point: Point) -> Reading:
    """Exactly, and without the cost."""
    controller = workspace.design(point)
    if isinstance(controller, InfeasibleError):
        return _NO_DESIGN
    loop, stable = loop_of(workspace.scenario(point.data), controller), None
    if not obstacles(loop, certifier := certifier_of(loop)):
        with suppress(NotExact):
            stable = Exact(loop, certifier).stable_alone()
    return Reading((f"mean_square_{VERDICTS[stable]}", "unmet"))


def drawn_errors(workspace: Workspace, task: Task) -> list[tuple[bool, ...]]:
    """Whether each seed's random Δ misses deadlines, and whether it is unstable."""
    controller, scenario = workspace.design(task.point), workspace.scenario(task.point.data)
    if isinstance(controller, InfeasibleError):
        raise controller
    each = (certifier_of(loop_of(scenario, controller, seed)) for seed in task.seeds)
    return [(not one.meets_deadlines(), one.looks_unstable()) for one in each]


def _mishaps(run: Run) -> tuple[bool, bool]:
    failed = [name for name, check in run.checks.items() if check.status == "fail"]
    return any(name.endswith("deadline") for name in failed), "bounded" in failed


def simulated(workspace: Workspace, task: Task) -> list[tuple[bool, ...]]:
    """Whether each seed's run misses deadlines, and whether it diverges."""
    found: list[tuple[bool, ...]] = [_mishaps(trial.run) for trial in trials(workspace, task)]
    return found or [(False, True)] * len(task.seeds)


def _works(trial: Trial) -> bool:
    """A broken limit settles it, and spares the certificate."""
    if any(one.excess > 0 for watch in trial.run.watches.values() for one in watch.limits()):
        return False
    return of_run(judged(run_facts(trial.run), trial)).outcome == "works"


def judged_runs(workspace: Workspace, task: Task) -> list[tuple[bool, ...]]:
    """As `simulated`, and then whether its verdict is any but `works`."""
    found: list[tuple[bool, ...]] = [
        (*_mishaps(trial.run), not _works(trial)) for trial in trials(workspace, task)
    ]
    return found or [(False, True, True)] * len(task.seeds)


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
