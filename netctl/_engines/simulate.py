"""One run, or many seeds of it, each with the assessment of its loop."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from netctl._base.native import in_threads
from netctl._base.progress import Advance, progress
from netctl._controller.controller import Controller
from netctl._controller.loop import Loop, Realization
from netctl._controller.perturbation import Perturbation, follows_seed
from netctl._engines.assessment import Assessment
from netctl._engines.runner import Run, Runner, RunSettings
from netctl._network.network import Network
from netctl._plant.plant import Plant


class Trial(NamedTuple):
    """Runs of the same loop share one assessment."""

    run: Run
    assessment: Assessment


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


class Simulator:
    """Runs seeds of one set-up. `runs` is how many are planned, which decides on the engine."""

    def __init__(
        self,
        loop_of: Callable[[int], Loop],
        disturbance: Any,
        settings: RunSettings,
        runs: int,
        requirements: Any = None,
        setpoints: Any = None,
    ) -> None:
        self._loop_of, self._disturbance, self._settings = loop_of, disturbance, settings
        self._aims = requirements, setpoints
        self._first = Runner(loop_of(settings.seed), disturbance, settings, runs, *self._aims)
        self._assessment, self.engine = Assessment(self._first.loop, settings), self._first.engine

    def run(self, seeds: list[int]) -> list[Trial]:
        self._first.recorder(len(seeds)).finish()  # refuses what is too large before any work
        with progress("Simulating", self._settings.steps * len(seeds)) as advance:
            spread = in_threads if self.engine == "compiled" else map
            return list(spread(partial(self._trial, advance=advance), seeds))

    def _trial(self, seed: int, advance: Advance) -> Trial:
        if seed == self._settings.seed or (loop := self._loop_of(seed)) is self._first.loop:
            return Trial(self._first.run(seed, advance), self._assessment)
        settings = self._settings._replace(engine=self.engine)
        runner = Runner(loop, self._disturbance, settings, 1, *self._aims)
        return Trial(runner.run(seed, advance), Assessment(loop, settings))
