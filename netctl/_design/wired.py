"""What gains and blocks share: their settings, and becoming a controller with a cost."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from netctl._base import limits
from netctl._base.arrays import members_of
from netctl._base.settings import Settings
from netctl._base.units import Duration, sampled_every
from netctl._certificates.certifiers import certifier_of
from netctl._controller.controller import Controller
from netctl._controller.laws import Linear
from netctl._controller.loop import Loop
from netctl._controller.taps import Taps
from netctl._controller.weights import Weights
from netctl._controller.wiring import Input, Wiring
from netctl._design.schedule import scheduled
from netctl._network.nominal import Nominal
from netctl._network.topology import Topology
from netctl._plant.plant import Plant

OnMissing = Literal["hold", "zero"]

_MOST_MARKED = 100


class Policy(Settings):
    section: ClassVar[str] = "controller"

    on_missing: OnMissing = "hold"
    margin: Duration = 0.0

    @classmethod
    def on(cls, topology: Topology, **keys: Any) -> Policy:
        with sampled_every(topology.sample_time):
            return cls(**keys)


def wired_controller(
    kind: str,
    plant: Plant,
    topology: Topology,
    weights: Weights,
    draft: Wiring,
    margin: float,
    offsets: dict[int, float],
    notes: list[str],
) -> Controller:
    wiring = scheduled(draft, topology, margin, offsets)
    M = Taps.from_entries(plant.n_actuators, plant.n_outputs, _paths(plant, wiring))
    R = Taps.identity(plant.n_outputs, M.horizon)
    nominal = Nominal.of(topology, plant)
    controller = Controller(
        kind, R, M, math.nan, 0.0, plant, weights, wiring=wiring, nominal=nominal
    )
    if not wiring.is_linear:
        return replace(controller, notes=(*notes, "A Python block has no certificate or cost."))
    certifier = certifier_of(Loop(plant.real, topology, controller))
    cost = certifier.cost(weights)
    if certifier.spectrum.stable is False:
        cost, notes = math.inf, [*notes, "It is unstable on the network that it is designed for."]
    elif cost is None and (obstacle := certifier.too_large()):
        notes = [*notes, f"It has no exact cost: {obstacle}. Runs judge it."]
    return replace(controller, cost=math.nan if cost is None else cost, notes=tuple(notes))


def _paths(plant: Plant, wiring: Wiring) -> dict[tuple[int, int, int], float]:
    """By actuator, output and tap. For a gain, −K; for blocks, zeros that mark the ways."""
    paths: dict[tuple[int, int, int], float] = defaultdict(float)
    samples_behind = _gain_of_samples if wiring.is_gain else _nearest_samples
    for drive in wiring.drives:
        actuators = members_of(plant.actuators_by_node, drive.node)
        for row, column in zip(*np.nonzero(drive.gain), strict=True):
            for sample, value in samples_behind(wiring, drive.inputs[column]):
                output = int(members_of(plant.outputs_by_node, sample.source)[sample.place])
                paths[int(actuators[row]), output, sample.lag + 1] += (
                    drive.gain[row, column] * value
                )
    return paths


def _gain_of_samples(wiring: Wiring, one: Input) -> Iterator[tuple[Input, float]]:
    """Each sample's `lag` is that of its whole way."""
    if (task := wiring.task(one.source)) is None:
        yield one, 1.0
    elif isinstance(task.law, Linear):
        for sample, value in zip(task.inputs, task.law.D[one.place].tolist(), strict=True):
            if value:
                yield sample._replace(lag=one.lag + sample.lag), value


def _nearest_samples(wiring: Wiring, one: Input) -> Iterator[tuple[Input, float]]:
    """By their quickest ways. Among blocks that read their neighbours, every sample is behind
    every input, so only the nearest are marked."""
    waiting, tasks, samples = [(one.lag, one.source, one.place)], set[int](), set[tuple[int, int]]()
    while waiting and len(samples) < _MOST_MARKED:
        lag, source, place = heapq.heappop(waiting)
        if lag >= 2 * limits.HORIZON:
            return
        if (task := wiring.task(source)) is None and (source, place) not in samples:
            samples.add((source, place))
            yield Input(source, place, lag), 0.0
        elif task and source not in tasks:
            tasks.add(source)
            for earlier in task.inputs:
                heapq.heappush(waiting, (lag + earlier.lag, earlier.source, earlier.place))
