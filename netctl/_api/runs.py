"""The public ways to run a controller, a scenario or a study."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any, Literal, cast

from netctl._api.controller import Controller
from netctl._api.facade import inner
from netctl._api.plant import Plant
from netctl._api.results import Comparison, Margins, Result, Study
from netctl._base import limits
from netctl._base.errors import InputError
from netctl._controller.loop import Realization
from netctl._controller.loops import Loops
from netctl._controller.perturbation import Perturbation
from netctl._engines.runner import Engine, RunSettings
from netctl._files.disk import PathLike
from netctl._judging.simulate import Simulator, experiment_on
from netctl._network.network import Network
from netctl._network.parts import PlantStep
from netctl._scenario.runner import run_scenario
from netctl._scenario.scenario import Scenario, Source
from netctl._studies.compare import compare_with_baselines
from netctl._studies.margin import find_margins
from netctl._studies.sweep import Plan
from netctl._verdict.outcomes import run_outcome
from netctl._views import output


def simulate(
    plant: Plant,
    network: Network,
    controller: Controller,
    disturbance: Any = None,
    *,
    steps: int,
    seed: int | str = 0,
    runs: int | None = None,
    engine: Engine = "auto",
    perturbation: Perturbation | None = None,
    realization: Realization = "receding-horizon",
    plant_step: PlantStep | None = None,
    record_nodes: Any = None,
    record_every: int = 1,
    stream: str | os.PathLike[str] | None = None,
    trace: bool = False,
    require: Any = None,
    setpoint: Any = None,
    initial_state: Any = None,
) -> Result:
    """Run the controller node by node over the network, and check what happens.

    `disturbance` is an `Impulse`, `AWGN`, `Step` or `Sine`, an array of steps × states, or a list
    of these. `record_nodes` and `record_every` thin the trajectories, and `stream` names a folder
    to hold them instead of memory; checks and cost still cover everything. `trace` keeps a record
    of every message. `require` is a list of `Requirement`s, or of dicts with their keys.
    `setpoint` is a list of dicts with the keys of a scenario's `[[setpoint]]`. `runs` fixes
    the number of further runs that give each requirement's chance, once the verdict is read.
    """
    settings = RunSettings(
        steps=steps,
        seed=seed,
        runs=runs,
        engine=engine,
        plant_step=plant_step,
        record_nodes=record_nodes,
        record_every=record_every,
        stream=cast(str, stream),
        trace=trace,
        initial_state=initial_state,
    )
    loops = Loops(inner(plant), network, inner(controller), perturbation, realization)
    experiment = experiment_on(loops, disturbance, settings, require, setpoint)
    (trial,) = Simulator(experiment, 1).run([settings.seed])
    return Result(run_outcome(trial))


def simulate_many(
    plant: Plant,
    network: Network,
    controller: Controller,
    disturbance: Any,
    *,
    seeds: Iterable[int],
    perturbation: Perturbation | None = None,
    realization: Realization = "receding-horizon",
    require: Any = None,
    setpoint: Any = None,
    **options: Any,
) -> list[Result]:
    """What `simulate` gives for each seed, set up once and, when compiled, run on all cores.

    The results share the further runs that a verdict needs, and so each requirement's `chance`.
    """
    if not isinstance(seeds, Iterable) or "seed" in options:
        raise InputError("seeds: give them as a list or a range, such as seeds=range(100).")
    settings = RunSettings(**options)
    seeds = seeds if isinstance(seeds, Sized) else list(islice(seeds, limits.RUNS + 1))
    limits.check_runs(len(seeds), "seeds")
    checked = [RunSettings(seed=seed).seed for seed in seeds]
    loops = Loops(inner(plant), network, inner(controller), perturbation, realization)
    settings = settings._replace(seed=checked[0] if checked else 0)
    experiment = experiment_on(loops, disturbance, settings, require, setpoint)
    runs = Simulator(experiment, len(checked)).run(checked)
    return [Result(run_outcome(one)) for one in runs]


def run(
    scenario: Source, overrides: Mapping[str, Any] | None = None, *, scheduler: str | None = None
) -> Result:
    """Design and run a scenario: a file, the name of a bundled one, or a dict of its tables.

    `overrides` maps dotted keys to values, such as `{"network.speed": 1.0}`. `scheduler` is the
    address of a Dask cluster, for the design and for the runs behind each chance.
    """
    read = Scenario.read(scenario, overrides)
    return Result(run_scenario(read, scheduler), read.resolved())


def compare(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Comparison:
    """Cost the scenario's controller against the open loop and three H2 optima."""
    read = Scenario.read(scenario, overrides)
    return Comparison(compare_with_baselines(read), read.resolved())


def sweep(
    scenario: Source,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int | None = None,
    design: Literal["redesign", "hold"] | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Run every combination of the values in `vary`, each with the same `seeds` seeds.

    `vary` maps dotted keys to lists, or to text such as `"0.5:3:26"`. `design="redesign"` designs
    for each point's own network; `"hold"` keeps the design of the unvaried scenario. These three
    default to the scenario's `[study]`. With `out`, finished runs are saved as they come, and the
    same call resumes. `scheduler` is the address of a Dask cluster.
    """
    plan = Plan(Scenario.read(scenario, overrides), vary, seeds, design, workers, scheduler)
    return Study(plan.run() if out is None else output.run_study(plan, out, overwrite))


def margin(
    scenario: Source,
    vary: str,
    between: tuple[float | str, float | str] | None = None,
    *,
    seeds: int = 20,
    links: bool = True,
    runs: bool = True,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Margins:
    """Find over which values of the key `vary` a design exists, meets its deadlines and is stable.

    Feasibility redesigns at each value; the other two hold the scenario's own design. Random
    settings are tried with `seeds` seeds. `links` also ranks the links whose failure hurts most.
    With `runs=False`, only what certificates answer is searched, which is far quicker.
    """
    read = Scenario.read(scenario, overrides)
    found = find_margins(read, vary, between, seeds, links, runs, workers, scheduler)
    return Margins(found, read.resolved())
