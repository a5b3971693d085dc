"""One run, or many seeds of it, on whichever engine suits."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from netctl._base import limits
from netctl._base.arrays import Array
from netctl._base.errors import InputError
from netctl._base.native import in_threads
from netctl._base.progress import Advance, progress
from netctl._base.settings import Count, Flag, Labels, PositiveCount, Settings, whole
from netctl._certificates.certificate import Certificate, certifier_of
from netctl._controller.controller import Controller
from netctl._controller.loop import Loop, Realization
from netctl._controller.perturbation import Perturbation, follows_seed
from netctl._engines.checks import Check, Tally, skipped
from netctl._engines.chunks import chunks
from netctl._engines.compiled.engine import COVERED, CompiledEngine
from netctl._engines.details import Details, describe
from netctl._engines.events.engine import EventsEngine
from netctl._engines.monitor import Monitor
from netctl._engines.overview import Overview
from netctl._engines.recorder import Recorder
from netctl._engines.traffic import TRACE_COLUMNS, Traffic
from netctl._network.network import Network
from netctl._network.parts import CallablePart
from netctl._plant.disturbances import Excitation
from netctl._plant.plant import Plant

Engine = Literal["auto", "events", "compiled"]

# Deliveries in all. Below this SimPy finishes before the compiler would.
_COMPILE_ABOVE = 2_000_000


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class RunSettings(Settings):
    section: ClassVar[str] = "run"

    steps: Annotated[int, Field(ge=1, le=limits.STEPS), BeforeValidator(whole)] = 250
    seed: Count = 0
    engine: Engine = "auto"
    record_nodes: Labels | None = None
    record_every: PositiveCount = 1
    stream: Annotated[str | None, BeforeValidator(_path_as_text)] = None
    trace: Flag = False
    plant_step: CallablePart = None


class Run(NamedTuple):
    """What one run left. Its certificate and its pictures' data are worked out when called for."""

    loop: Loop
    settings: RunSettings
    engine: str
    seed: int
    steps: int
    cost: float
    peaks: dict[str, float]
    signals: dict[str, Array]
    checks: dict[str, Check]
    traffic: Traffic
    trace: list[dict[str, Any]] | None
    certify: Callable[[], Certificate]
    describe: Callable[[], Details]


def loop_for_seed(
    plant: Plant,
    network: Network,
    controller: Controller,
    perturbation: Perturbation | None,
    realization: Realization,
) -> Callable[[int], Loop]:
    build = partial(Loop, plant, network, controller, perturbation, realization)
    if follows_seed(perturbation):
        return build
    shared = build()
    return lambda _: shared


def _choose_engine(loop: Loop, settings: RunSettings, runs: int) -> str:
    uncovered = [effect for effect in loop.topology.effects() if effect not in COVERED]
    uncovered += ["the direct realization"] * loop.direct + ["trace"] * settings.trace
    uncovered += ["plant_step"] * (settings.plant_step is not None)
    uncovered += ["inputs applied on arrival"] * loop.on_arrival
    uncovered += ["blocks that are not a plain gain"] * bool(
        loop.wiring and not loop.wiring.is_gain
    )
    if settings.engine == "compiled" and uncovered:
        raise InputError(
            f'run.engine: "compiled" does not cover {", ".join(uncovered)}. Use "events" or "auto".'
        )
    if settings.engine != "auto":
        return settings.engine
    large = len(loop.receivers.node) * settings.steps * runs > _COMPILE_ABOVE
    return "compiled" if large and not uncovered else "events"


class Simulator:
    """Runs seeds of one set-up. `runs` is how many are planned, which decides on the engine."""

    def __init__(
        self, loop_of: Callable[[int], Loop], disturbance: Any, settings: RunSettings, runs: int
    ) -> None:
        self._loop_of, self._disturbance, self._settings = loop_of, disturbance, settings
        self._first = _Runner(loop_of(settings.seed), disturbance, settings, runs)
        self.engine = self._first.engine

    def run(self, seeds: list[int]) -> list[Run]:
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
        if loop.on_arrival and settings.plant_step is not None:
            raise InputError(
                'run.plant_step: takes whole steps. Set network.actuation = "on_step".'
            )
        self._excitation = Excitation(disturbance, loop.plant, settings.steps)
        nodes = loop.plant.index.find_all(settings.record_nodes, "run.record_nodes")
        self.recorder = partial(
            Recorder, loop.plant, settings.steps, nodes, settings.record_every, settings.stream
        )
        self.engine = _choose_engine(loop, settings, runs)
        self._compiled = CompiledEngine(loop) if self.engine == "compiled" else None
        self._certifier = certifier_of(loop, settings.plant_step is not None)

    def run(self, seed: int, advance: Advance) -> Run:
        loop, settings, origin = self.loop, self._settings, self._excitation.origin
        steps = settings.steps
        relays = len(loop.topology.nodes) - len(loop.plant.nodes)
        overview = Overview(loop.plant, origin[0], steps, relays)
        monitor = Monitor(loop, self.recorder(1), overview, advance)
        own_parts = settings.plant_step is not None or loop.topology.node_settings.uses("behaviour")
        own_parts |= bool(loop.wiring and not loop.wiring.is_linear)
        feed = chunks(loop, self._excitation, steps, seed, own_parts)
        if self._compiled:
            traffic = self._compiled.run(feed, monitor, steps, seed, origin)
        else:
            traffic = EventsEngine(
                loop, feed, monitor, steps, seed, origin, settings.trace, settings.plant_step
            ).run()
        reference, actuation = (tally.check() for tally in traffic.misses)
        if loop.direct or loop.wiring:
            what = "the direct realization" if loop.direct else "this controller"
            reference = skipped(f"{what} forms no reference")
        checks = {"reference_deadline": reference, "actuation_deadline": actuation}
        trace = None
        if traffic.trace is not None:
            traffic.trace.sort(key=lambda row: row[0])
            trace = [dict(zip(TRACE_COLUMNS, row, strict=True)) for row in traffic.trace]
        # The run keeps `traffic`, and the tallies' cases would keep the whole engine alive.
        traffic.trace, traffic.misses = None, (Tally(), Tally())
        recorded = monitor.recorder.states, monitor.recorder.actuators
        return Run(
            loop,
            settings,
            self.engine,
            seed,
            monitor.steps,
            monitor.cost,
            monitor.peaks,
            monitor.recorder.finish(),
            checks | monitor.checks(),
            traffic,
            trace,
            partial(getattr, self._certifier, "certificate"),
            partial(describe, loop, monitor.overview, monitor.steps, *recorded, traffic, origin[0]),
        )
