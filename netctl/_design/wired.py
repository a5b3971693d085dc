"""What gains and blocks share: their settings, and becoming a controller with a cost."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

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
    return replace(controller, cost=math.nan if cost is None else cost, notes=tuple(notes))


def _paths(plant: Plant, wiring: Wiring) -> dict[tuple[int, int, int], float]:
    """By actuator, output and tap. For a gain, −K; for blocks, zeros that mark the ways."""

    def sources(one: Input, seen: frozenset[int]) -> list[tuple[int, int, float]]:
        task = wiring.task(one.source)
        if task is None:
            return [(int(members_of(plant.outputs_by_node, one.source)[one.place]), one.lag, 1.0)]
        row = task.law.D[one.place] if isinstance(task.law, Linear) and wiring.is_gain else None
        found: dict[int, tuple[int, int, float]] = {}
        for i, earlier in enumerate(task.inputs):
            if earlier.source not in seen and (row is None or row[i]):
                for state, lag, _ in sources(earlier, seen | {one.source}):
                    path = state, one.lag + lag, 0.0 if row is None else float(row[i])
                    found[state] = min(found.get(state, path), path)
        return list(found.values())

    paths: dict[tuple[int, int, int], float] = defaultdict(float)
    for drive in wiring.drives:
        actuators = members_of(plant.actuators_by_node, drive.node)
        for row, column in zip(*np.nonzero(drive.gain), strict=True):
            for state, lag, value in sources(drive.inputs[column], frozenset()):
                paths[int(actuators[row]), state, lag + 1] += drive.gain[row, column] * value
    return paths
