"""Designing and running a scenario."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netctl._certificates.certificate import certify
from netctl._errors import InfeasibleError
from netctl._model.controller import Controller
from netctl._scenario.scenario import Scenario, Source
from netctl._simulation.result import Result, design_facts, heading
from netctl._simulation.simulate import Simulator, loop_for_seed
from netctl._summary import Summary, plain


def run(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Result:
    """Design and run a scenario: a file, the name of a bundled one, or a dict of its tables.

    `overrides` maps dotted keys to values, such as `{"network.speed": 1.0}`.
    """
    return run_scenario(Scenario.read(scenario, overrides))


def simulator(scenario: Scenario, controller: Controller, runs: int = 1) -> Simulator:
    """`runs` is how many there will be in all, which decides whether to compile."""
    tables = scenario.tables
    settings = tables.run
    if settings.stream is not None:
        settings = settings._replace(stream=str(scenario.document.folder / settings.stream))
    loops = loop_for_seed(
        scenario.plant,
        scenario.network,
        controller,
        scenario.perturbation,
        tables.controller.realization,
    )
    return Simulator(loops, scenario.disturbances, settings, runs)


def run_scenario(scenario: Scenario, scheduler: str | None = None) -> Result:
    scenario.check()
    with scenario.blamed():
        (result,) = simulator(scenario, scenario.design(scheduler)).run([scenario.tables.run.seed])
    expect = scenario.tables.expect.model_dump()
    as_expected = all(
        expect[name] == "any" or (expect[name] == "fail") == (check.status == "fail")
        for name, check in result.checks.items()
    )
    facts = result._facts | _about(scenario) | {"expect": expect, "as_expected": as_expected}
    return replace(result, _facts=facts, _scenario=scenario.resolved())


def _about(scenario: Scenario) -> Summary:
    plant = heading(scenario.plant, "run")["plant"] | {"notes": scenario.notes}
    return {"scenario": scenario.document.name, "plant": plant}


def design_summary(scenario: Scenario, controller: Controller) -> Summary:
    with scenario.blamed():
        certificate = certify(
            scenario.plant,
            scenario.network,
            controller,
            scenario.perturbation,
            realization=scenario.tables.controller.realization,
            seed=scenario.tables.run.seed,
        )
    facts = design_facts(controller) | _about(scenario) | {"kind": "design"}
    return plain(facts | {"certificate": certificate.summary()})


def infeasible_summary(scenario: Scenario, error: InfeasibleError) -> Summary:
    table = scenario.tables.controller
    design = {
        "kind": table.kind,
        "feasible": False,
        "cost": None,
        "residual": max(error.residuals, default=None),
        "infeasible_states": error.states,
        "infeasible_nodes": error.nodes,
        "residuals": error.residuals,
        "radius": table.radius,
        "horizon": table.horizon,
        "objective": None,
        "notes": [str(error)],
    }
    return plain(
        heading(scenario.plant, "design")
        | _about(scenario)
        | {"design": design, "certificate": None}
    )
