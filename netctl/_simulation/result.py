"""The outcome of one run."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from netctl._certificates.certificate import Certificate
from netctl._model.arrays import Array
from netctl._model.cones import Cones
from netctl._model.controller import Controller
from netctl._model.plant import Plant
from netctl._simulation.checks import Check
from netctl._simulation.overview import Heatmap
from netctl._simulation.traffic import Timeline
from netctl._summary import plain, run_text
from netctl._version import __version__

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

Picture = Literal["x", "u", "w_e", "regions", "timeline", "slack", "spread"]

SUMMARY_VERSION = 1


@dataclass(frozen=True)
class NetworkState:
    """Per node and per one-way link. `shown` lists the nodes to draw, at `positions`."""

    nodes: list[str]
    tail: Array
    head: Array
    node_slack: Array
    link_slack: Array
    utilisation: Array
    queue_peak: Array
    dropped: Array
    shown: Array
    positions: Array


@dataclass(frozen=True)
class Details:
    """What saving and plotting need besides the trajectories."""

    states: list[str]
    actuators: list[str]
    heatmaps: dict[str, Heatmap]
    network: NetworkState
    cones: Cones
    timeline: Timeline | None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Trajectories, checks and message counts.

    `x` has a row for each step from 0 to the last; `u`, `w` and `w_e` have one fewer. With
    `record_every`, row i is step `i * record_every`. `trace` has a dict per message, if asked for.
    """

    x: Array
    u: Array
    w: Array
    w_e: Array
    checks: dict[str, Check]
    messages: dict[str, int]
    trace: list[dict[str, Any]] | None
    _facts: dict[str, Any]
    _certify: Callable[[], Certificate]
    _describe: Callable[[], Details]
    _scenario: Any = None  # what repeats the run, when it came from a scenario

    @property
    def total_cost(self) -> float:
        cost = self._facts["run"]["total_cost"]
        return np.inf if cost is None else cost

    @cached_property
    def certificate(self) -> Certificate:
        """The certificate of the loop that ran, computed on first use."""
        return self._certify()

    @cached_property
    def _details(self) -> Details:
        return self._describe()

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`. `print(result)` gives the same in words."""
        checks = {name: asdict(check) for name, check in self.checks.items()}
        return plain(
            {
                **self._facts,
                "checks": checks,
                "messages": self.messages,
                "certificate": self.certificate.summary(),
            }
        )

    def plot(self, what: Picture = "x", ax: Axes | None = None) -> Axes:
        """Draw a heatmap of `x`, `u` or `w_e`, or `regions`, `timeline`, `slack` or `spread`."""
        from netctl._plots.pictures import plot_result

        return plot_result(self, what, ax)

    def to_xarray(self) -> xr.Dataset:
        """The trajectories, with slack, utilisation and queue peaks, under the user's labels."""
        from netctl._formats.results import to_dataset

        return to_dataset(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a folder with the summary, trajectories and pictures, which `netctl.load` reads."""
        from netctl._report.folders import save, write_run

        save(write_run, self, path, overwrite)

    def __str__(self) -> str:
        return run_text(self.summary())

    def __repr__(self) -> str:
        failed = [name for name, check in self.checks.items() if check.status == "fail"]
        steps = self._facts["run"]["steps"]
        names = ", ".join(failed) or "none"
        return f"Result({steps} steps, cost {self.total_cost:.8g}, failed checks: {names})"


def design_facts(controller: Controller) -> dict[str, Any]:
    plant, locality = controller.plant, controller._locality
    return {
        **heading(plant, "run"),
        "design": {
            "kind": controller.kind,
            "feasible": not controller.inexact_states,
            "cost": controller.cost,
            "residual": controller.residual,
            "infeasible_states": controller.inexact_states,
            "radius": locality.radius if locality else None,
            "horizon": locality.horizon if locality else None,
            "objective": controller.objective,
            "notes": list(controller.notes),
        },
    }


def stamp(kind: str) -> dict[str, Any]:
    return {"kind": kind, "format_version": SUMMARY_VERSION, "netctl_version": __version__}


def heading(plant: Plant, kind: str) -> dict[str, Any]:
    sizes = {"nodes": len(plant.nodes), "states": plant.n_states, "actuators": plant.n_actuators}
    return stamp(kind) | {"plant": sizes | {"notes": list(plant.notes)}}
