"""One run, or many seeds of it, on whichever engine suits."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sized
from functools import partial
from itertools import islice
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from netctl._certificates.certificate import Certifier
from netctl._errors import InputError
from netctl._model import limits
from netctl._model.arrays import Array
from netctl._model.cones import cones
from netctl._model.controller import Controller
from netctl._model.disturbances import Excitation
from netctl._model.loop import Loop, Realization
from netctl._model.network import Network
from netctl._model.parts import CallablePart, PlantStep
from netctl._model.perturbation import Perturbation
from netctl._model.plant import Plant
from netctl._model.settings import Count, Flag, Labels, PositiveCount, Settings, whole
from netctl._native import in_threads
from netctl._progress import Advance, progress
from netctl._simulation.blocks import blocks
from netctl._simulation.checks import Tally, skipped
from netctl._simulation.compiled.engine import COVERED, Machine
from netctl._simulation.events.engine import World
from netctl._simulation.layout import network_state
from netctl._simulation.monitor import Monitor
from netctl._simulation.overview import Overview
from netctl._simulation.recorder import Recorder
from netctl._simulation.result import Details, Result, design_facts
from netctl._simulation.traffic import TRACE_COLUMNS, Traffic

Engine = Literal["auto", "events", "compiled"]

# Deliveries in all. Below this SimPy finishes before the compiler would.
_COMPILE_ABOVE = 2_000_000


class RunSettings(Settings):
    section: ClassVar[str] = "run"

    steps: Annotated[int, Field(ge=1, le=limits.STEPS), BeforeValidator(whole)] = 250
    seed: Count = 0
    engine: Engine = "auto"
    record_nodes: Labels | None = None
    record_every: PositiveCount = 1
    stream: str | None = None
    trace: Flag = False
    plant_step: CallablePart = None


def simulate(
    plant: Plant,
    network: Network,
    controller: Controller,
    disturbance: Any,
    *,
    steps: int,
    seed: int = 0,
    engine: Engine = "auto",
    perturbation: Perturbation | None = None,
    realization: Realization = "receding-horizon",
    plant_step: PlantStep | None = None,
    record_nodes: Any = None,
    record_every: int = 1,
    stream: str | os.PathLike[str] | None = None,
    trace: bool = False,
) -> Result:
    """Run the controller node by node over the network, and check what happens.

    `disturbance` is an `Impulse`, `AWGN`, `Step` or `Sine`, an array of steps × states, or a list
    of these. `record_nodes` and `record_every` thin the trajectories, and `stream` names a folder
    to hold them instead of memory; checks and cost still cover everything. `trace` keeps a record
    of every message.
    """
    settings = RunSettings(
        steps=steps,
        seed=seed,
        engine=engine,
        plant_step=plant_step,
        record_nodes=record_nodes,
        record_every=record_every,
        stream=os.fspath(stream) if isinstance(stream, os.PathLike) else stream,
        trace=trace,
    )
    loop = Loop(plant, network, controller, perturbation, realization, settings.seed)
    return Simulator(lambda _: loop, disturbance, settings, 1).run([settings.seed])[0]


def simulate_many(
    plant: Plant,
    network: Network,
    controller: Controller,
    disturbance: Any,
    *,
    seeds: Iterable[int],
    perturbation: Perturbation | None = None,
    realization: Realization = "receding-horizon",
    **options: Any,
) -> list[Result]:
    """What `simulate` gives for each seed, set up once and, when compiled, run on all cores."""
    if not isinstance(seeds, Iterable) or "seed" in options:
        raise InputError("seeds: give them as a list or a range, such as seeds=range(100).")
    if isinstance(options.get("stream"), os.PathLike):
        options["stream"] = os.fspath(options["stream"])
    settings = RunSettings(**options)
    seeds = seeds if isinstance(seeds, Sized) else list(islice(seeds, limits.RUNS + 1))
    limits.check_runs(len(seeds), "seeds")
    checked = [RunSettings(seed=seed).seed for seed in seeds]
    loops = loop_for_seed(plant, network, controller, perturbation, realization)
    return Simulator(loops, disturbance, settings, len(checked)).run(checked)


def loop_for_seed(
    plant: Plant,
    network: Network,
    controller: Controller,
    perturbation: Perturbation | None,
    realization: Realization,
) -> Callable[[int], Loop]:
    build = partial(Loop, plant, network, controller, perturbation, realization)
    if isinstance(perturbation, Perturbation) and perturbation._follows_seed:
        return build
    shared = build()
    return lambda _: shared


def _choose_engine(loop: Loop, settings: RunSettings, runs: int) -> str:
    uncovered = [effect for effect in loop.topology.effects() if effect not in COVERED]
    uncovered += ["the direct realization"] * loop.direct + ["trace"] * settings.trace
    uncovered += ["plant_step"] * (settings.plant_step is not None)
    if settings.engine == "compiled" and uncovered:
        raise InputError(
            f'run.engine: "compiled" does not cover {", ".join(uncovered)}. Use "events" or "auto".'
        )
    if settings.engine != "auto":
        return settings.engine
    large = len(loop.audience.node) * settings.steps * runs > _COMPILE_ABOVE
    return "compiled" if large and not uncovered else "events"


class Simulator:
    """Runs seeds of one set-up. `runs` is how many are planned, which decides on the engine."""

    def __init__(
        self, loop_of: Callable[[int], Loop], disturbance: Any, settings: RunSettings, runs: int
    ) -> None:
        self._loop_of, self._disturbance, self._settings = loop_of, disturbance, settings
        self._first = _Runner(loop_of(settings.seed), disturbance, settings, runs)
        self.engine = self._first.engine

    def run(self, seeds: list[int]) -> list[Result]:
        self._first.recorder(len(seeds)).finish()  # refuses what is too large before any work
        with progress("Simulating", self._settings.steps * len(seeds)) as advance:
            spread = in_threads if self.engine == "compiled" else map
            return list(spread(lambda seed: self._runner(seed).run(seed, advance), seeds))

    def _runner(self, seed: int) -> _Runner:
        if seed == self._settings.seed or (loop := self._loop_of(seed)) is self._first.loop:
            return self._first
        return _Runner(loop, self._disturbance, self._settings._replace(engine=self.engine), 1)


class _Runner:
    def __init__(self, loop: Loop, disturbance: Any, settings: RunSettings, runs: int) -> None:
        self.loop, self._settings = loop, settings
        self._excitation = Excitation(disturbance, loop.plant, settings.steps)
        nodes = loop.plant._index.find_all(settings.record_nodes, "run.record_nodes")
        self.recorder = partial(
            Recorder, loop.plant, settings.steps, nodes, settings.record_every, settings.stream
        )
        self.engine = _choose_engine(loop, settings, runs)
        self._machine = Machine(loop) if self.engine == "compiled" else None
        self._certifier = Certifier(loop, settings.plant_step is not None)

    def run(self, seed: int, advance: Advance) -> Result:
        loop, settings, origin = self.loop, self._settings, self._excitation.origin
        steps = settings.steps
        monitor = Monitor(loop, self.recorder(1), Overview(loop.plant, origin[0], steps), advance)
        own_parts = settings.plant_step is not None or loop.topology.node_settings.uses("behaviour")
        feed = blocks(loop, self._excitation, steps, seed, own_parts)
        if self._machine:
            traffic = self._machine.run(feed, monitor, steps, seed, origin)
        else:
            traffic = World(
                loop, feed, monitor, steps, seed, origin, settings.trace, settings.plant_step
            ).run()
        reference, actuation = (tally.check() for tally in traffic.misses)
        if loop.direct:
            reference = skipped("the direct realization forms no reference")
        facts = design_facts(loop.controller) | {
            "run": {
                "engine": self.engine,
                "steps": monitor.steps,
                "seed": seed,
                "stopped_early": monitor.steps < steps,
                "realization": "direct" if loop.direct else "receding-horizon",
                "record_every": settings.record_every,
                "total_cost": monitor.cost,
                "mean_cost": monitor.cost / monitor.steps,
                "peak": monitor.peaks,
            },
            "network": _network_facts(loop, traffic),
        }
        facts["plant"]["notes"] += loop.topology.network._notes()
        trace = None
        if traffic.trace is not None:
            traffic.trace.sort(key=lambda row: row[0])
            trace = [dict(zip(TRACE_COLUMNS, row, strict=True)) for row in traffic.trace]
        recorder = monitor.recorder
        describe = partial(
            _details,
            loop,
            monitor.overview,
            monitor.steps,
            recorder.states,
            recorder.actuators,
            traffic,
            origin[0],
        )
        # The result keeps `traffic`, and the tallies' cases would keep the whole world alive.
        traffic.trace, traffic.misses = None, (Tally(), Tally())
        return Result(
            **recorder.finish(),
            checks={
                "reference_deadline": reference,
                "actuation_deadline": actuation,
                **monitor.checks(),
            },
            messages=traffic.counts,
            trace=trace,
            _facts=facts,
            _certify=partial(getattr, self._certifier, "certificate"),
            _describe=describe,
        )


def _details(
    loop: Loop,
    overview: Overview,
    steps: int,
    states: Array,
    actuators: Array,
    traffic: Traffic,
    origin: int,
) -> Details:
    return Details(
        loop.plant._state_names(states),
        loop.plant._actuator_names(actuators),
        overview.heatmaps(steps),
        network_state(loop, traffic, origin),
        cones(loop.controller, origin),
        traffic.timeline,
    )


def _network_facts(loop: Loop, traffic: Traffic) -> dict[str, Any]:
    topology = loop.topology
    node_slack, link_slack = traffic.node_slack.round(9) + 0.0, traffic.link_slack.round(9)
    return {
        "least_slack": node_slack.min(),
        "tightest_node": str(topology.nodes[int(node_slack.argmin())])
        if np.isfinite(node_slack).any()
        else None,
        "tightest_link": topology.link_name(int(link_slack.argmin()))
        if np.isfinite(link_slack).any()
        else None,
        "utilisation": traffic.utilisation.max(initial=0.0),
        "queue_peak": traffic.queue_peak.max(initial=0),
    }
