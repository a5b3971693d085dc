"""The paper's comparison: a scenario's controller beside the baselines."""

from __future__ import annotations

from functools import partial

import numpy as np

from netctl._base import limits
from netctl._base.arrays import Array
from netctl._base.errors import InputError
from netctl._controller.controller import Controller
from netctl._controller.loop import Loop
from netctl._design.baselines import Kind, design_baseline
from netctl._engines.assessment import Assessment
from netctl._engines.overview import Overview
from netctl._engines.runner import Runner, RunSettings
from netctl._plant.disturbances import Excitation
from netctl._scenario.runner import loop_of, simulator
from netctl._scenario.scenario import Scenario
from netctl._verdict import evidence, verdict
from netctl._verdict.outcomes import ComparisonOutcome, Panels, run_facts
from netctl._verdict.summaries import (
    ComparisonSummary,
    Cost,
    MeanSquareFacts,
    RequirementFacts,
    Verdict,
)


def compare_with_baselines(base: Scenario) -> ComparisonOutcome:
    table = base.tables.compare
    delays: dict[Kind, int | None] = {
        "open-loop": None,
        "ideal": table.ideal_delay,
        "delayed": table.delay,
        "distributed": None,
    }
    with base.blamed():
        if base.tables.controller.kind in delays:
            raise InputError(
                "controller.kind: is itself a baseline. Compare a localized design, such as 'llqr'."
            )
        controllers: dict[str, Controller] = {
            kind: design_baseline(
                base.plant, base.design_network, kind, delay=delay, **base.weights
            )
            for kind, delay in delays.items()
        }
        own = base.design()
        real = {name: _on_real_network(base, one) for name, one in controllers.items()}
        answer, requirements, real[own.kind] = _judged(base, own)
    controllers[own.kind] = own
    ideal = controllers["ideal"].cost
    costs = {
        name: Cost(
            cost=one.cost,
            relative=one.cost / ideal if ideal else None,
            notes=list(one.notes),
            mean_square=real[name],
        )
        for name, one in controllers.items()
    }
    summary = ComparisonSummary(
        scenario=base.document.name, verdict=answer, requirements=requirements, controllers=costs
    )
    return ComparisonOutcome(summary, partial(_panels, base, controllers), controllers)


def _on_real_network(base: Scenario, baseline: Controller) -> MeanSquareFacts | None:
    """An error in the plant hits every controller. One in the coefficients is the user's own."""
    error = base.perturbation
    in_plant = error and (
        error.kind == "model" or (error.kind == "custom" and error.R is error.M is None)
    )
    network = base.network._replace(actuation="on_step")
    loop = Loop(base.plant, network, baseline, error if in_plant else None)
    return evidence.mean_square_facts(Assessment(loop, base.tables.run).mean_square)


def _judged(
    base: Scenario, own: Controller
) -> tuple[Verdict, dict[str, RequirementFacts], MeanSquareFacts | None]:
    """As `run` judges it; or, with no disturbance to run, by its certificate."""
    if not base.tables.disturbance:
        loop = loop_of(base, own)
        found = evidence.evidence_without_run(
            loop, Assessment(loop, base.tables.run), base.required
        )
        return verdict.judge(found), dict(found.requirements), found.mean_square
    quiet = base.changed({"run.record_nodes": [], "run.trace": False, "run.stream": None})
    (trial,) = simulator(quiet, own).run([base.tables.run.seed])
    summary = evidence.judged(run_facts(trial.run), trial)
    return verdict.of_run(summary), summary.requirements, verdict.evidence_in(summary).mean_square


def _response(controller: Controller, w: Array) -> tuple[Array, Array]:
    """x and u as designed, with every estimate in time."""
    plant, steps = controller.plant, len(w)
    x, u = np.zeros((steps + 1, plant.n_states)), np.zeros((steps + 1, plant.n_actuators))
    if controller.kind == "open-loop":
        for k in range(steps):
            x[k + 1] = np.clip(plant.A @ x[k] + w[k], -1e200, 1e200)
        return x, u
    active = np.flatnonzero(w.any(axis=1))
    for tap in range(1, min(controller.horizon, steps) + 1):
        rows = active[active + tap <= steps]
        x[rows + tap] += w[rows] @ controller.R[tap].T
        u[rows + tap] += w[rows] @ controller.M[tap].T
    return x, u


def _as_run(scenario: Scenario, controller: Controller, w: Array) -> tuple[Array, Array]:
    """A gain or blocks have no designed response, so they are run on their design's network."""
    loop = Loop(scenario.plant, scenario.design_network, controller)
    settings = RunSettings(steps=len(w), seed=scenario.tables.run.seed)
    with scenario.blamed():
        run = Runner(loop, w, settings, 1).run(settings.seed)
    return run.signals["x"], run.signals["u"]


def _panels(scenario: Scenario, controllers: dict[str, Controller]) -> Panels:
    run, plant, panels = scenario.tables.run, scenario.plant, {}
    with scenario.blamed():
        limits.check_memory(40.0 * run.steps * plant.n_states, "The panels", "Reduce run.steps.")
        excitation = Excitation(scenario.disturbances, plant, run.steps)
    w = excitation.source(run.seed)(0, run.steps)
    for name, controller in controllers.items():
        overview = Overview(plant, excitation.origin[0], run.steps)
        for signal, values in zip(
            "xu",
            _as_run(scenario, controller, w) if controller.wiring else _response(controller, w),
            strict=True,
        ):
            overview.add(signal, 0, np.abs(values))
        heatmaps = overview.heatmaps(run.steps)
        for signal in "x" if name == "open-loop" else "xu":
            panels[f"{name} {signal}"] = heatmaps[signal]
    return panels
