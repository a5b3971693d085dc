"""Designing and running a scenario."""

from __future__ import annotations

from dataclasses import replace

from netctl._base.errors import InfeasibleError
from netctl._base.plain import plain
from netctl._controller.controller import Controller
from netctl._controller.loop import Loop
from netctl._engines.assessment import Assessment
from netctl._engines.simulate import Simulator, loop_for_seed
from netctl._scenario.scenario import Scenario
from netctl._verdict import outcomes
from netctl._verdict.evidence import certificate_facts
from netctl._verdict.summaries import CertificateFacts, DesignFacts, DesignSummary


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


def simulator(scenario: Scenario, controller: Controller, runs: int = 1) -> Simulator:
    """`runs` is how many there will be in all, which decides whether to compile."""
    tables = scenario.tables
    loops = loop_for_seed(
        scenario.plant,
        scenario.network,
        controller,
        scenario.perturbation,
        tables.controller.realization,
    )
    return Simulator(
        loops,
        scenario.disturbances,
        scenario.run_settings,
        runs,
        scenario.requirements,
        scenario.setpoints,
    )


def run_scenario(scenario: Scenario, scheduler: str | None = None) -> outcomes.RunOutcome:
    scenario.check()
    with scenario.blamed():
        (trial,) = simulator(scenario, scenario.design(scheduler)).run([scenario.tables.run.seed])
    outcome = outcomes.run_outcome(trial)
    facts = outcome.facts.updated(
        plant=outcome.facts.plant.updated(
            notes=list(dict.fromkeys([*scenario.notes, *outcome.facts.plant.notes]))
        ),
        scenario=scenario.document.name,
        expect=scenario.tables.expect.resolved(bool(scenario.tables.require)),
    )
    return replace(outcome, facts=facts)


def design_scenario(scenario: Scenario, scheduler: str | None) -> outcomes.DesignOutcome:
    controller = scenario.design(scheduler)
    with scenario.blamed():
        certificate = certificate_facts(Assessment(loop_of(scenario, controller)), links=True)
    summary = _summary(scenario, outcomes.design_facts(controller), certificate)
    return outcomes.DesignOutcome(summary, controller)


def infeasible(scenario: Scenario, error: InfeasibleError) -> outcomes.DesignOutcome:
    table = scenario.tables.controller
    design = DesignFacts(
        kind=table.kind,
        feasible=False,
        cost=None,
        residual=max(error.residuals, default=None),
        infeasible_states=error.states,
        infeasible_nodes=error.nodes,
        residuals=list(error.residuals),
        radius=table.radius,
        horizon=plain(table.horizon),
        objective=None,
        notes=[str(error)],
    )
    return outcomes.DesignOutcome(_summary(scenario, design, None), None)


def _summary(
    scenario: Scenario, design: DesignFacts, certificate: CertificateFacts | None
) -> DesignSummary:
    plant = outcomes.plant_facts(scenario.plant, scenario.notes)
    name = scenario.document.name
    return DesignSummary(plant=plant, scenario=name, design=design, certificate=certificate)
