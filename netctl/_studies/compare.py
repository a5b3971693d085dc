"""The paper's comparison: a scenario's controller beside the baselines."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from netctl._errors import InputError
from netctl._formats.files import PathLike
from netctl._model import limits
from netctl._model.arrays import Array
from netctl._model.controller import Controller
from netctl._model.disturbances import Excitation
from netctl._scenario.document import Bundle
from netctl._scenario.scenario import Scenario, Source
from netctl._scenario.schema import BASELINES
from netctl._simulation.overview import Heatmap, Overview
from netctl._simulation.result import stamp
from netctl._summary import Summary, plain
from netctl._synthesis.baselines import Kind, baseline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panels = dict[str, Heatmap]  # by "<controller> <signal>"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`controllers` holds each one by name; a loaded comparison has only its table and panels."""

    _summary: Summary
    _respond: Callable[[], Panels]
    controllers: dict[str, Controller] = field(default_factory=dict)
    _scenario: Bundle | None = None

    @cached_property
    def _panels(self) -> Panels:
        return self._respond()

    def summary(self) -> Summary:
        """Each controller's cost, and that cost relative to the ideal one's."""
        return plain(self._summary)

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the nine space-time panels on one colour scale."""
        from netctl._plots.heatmaps import plot_panels

        return plot_panels(self._panels, figure)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        from netctl._report.folders import save, write_comparison

        save(write_comparison, self, path, overwrite)

    def __str__(self) -> str:
        from netctl._studies.wording import as_text

        return as_text(self._summary)


def compare(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Comparison:
    """Cost the scenario's controller against the open loop and three H2 optima."""
    base = Scenario.read(scenario, overrides)
    table = base.tables.compare
    delays: dict[Kind, int | None] = {
        "open-loop": None,
        "ideal": table.ideal_delay,
        "delayed": table.delay,
        "distributed": None,
    }
    with base.blamed():
        if base.tables.controller.kind in BASELINES:
            raise InputError(
                "controller.kind: is itself a baseline. Compare a localized design, such as 'llqr'."
            )
        controllers: dict[str, Controller] = {
            kind: baseline(base.plant, base.design_network, kind, delay=delay, **base.weights)
            for kind, delay in delays.items()
        }
        own = base.design()
    controllers[own.kind] = own
    ideal = controllers["ideal"].cost
    costs = {
        name: {
            "cost": one.cost,
            "relative": one.cost / ideal if ideal else None,
            "notes": one.notes,
        }
        for name, one in controllers.items()
    }
    summary = plain(stamp("comparison") | {"scenario": base.document.name, "controllers": costs})
    return Comparison(summary, partial(_panels, base, controllers), controllers, base.resolved())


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


def _panels(scenario: Scenario, controllers: dict[str, Controller]) -> Panels:
    run, plant, panels = scenario.tables.run, scenario.plant, {}
    with scenario.blamed():
        limits.check_memory(40.0 * run.steps * plant.n_states, "The panels", "Reduce run.steps.")
        excitation = Excitation(scenario.disturbances, plant, run.steps)
    w = excitation.source(run.seed)(0, run.steps)
    for name, controller in controllers.items():
        overview = Overview(plant, excitation.origin[0], run.steps)
        for signal, values in zip("xu", _response(controller, w), strict=True):
            overview.add(signal, 0, np.abs(values))
        heatmaps = overview.heatmaps(run.steps)
        for signal in "x" if name == "open-loop" else "xu":
            panels[f"{name} {signal}"] = heatmaps[signal]
    return panels
