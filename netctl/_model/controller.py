"""A designed controller: its closed-loop responses and what it was designed for."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from netctl._errors import InputError
from netctl._model import limits
from netctl._model.arrays import Array
from netctl._model.plant import Plant
from netctl._model.settings import Count, Flag, Positive, Settings, whole
from netctl._model.taps import Taps
from netctl._model.units import Duration
from netctl._model.weights import Weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEASIBLE = 1e-9

Horizon = Annotated[int, Field(ge=1, le=limits.HORIZON), BeforeValidator(whole)]


class Locality(Settings):
    """The limits that a localized design keeps to."""

    section: ClassVar[str] = "controller"

    radius: Count
    horizon: Horizon
    actuator_radius: Count | None = None
    margin: Duration = 0.0
    approximate: Flag = False
    delta_penalty: Positive | None = None

    @property
    def reach_of_actuators(self) -> int:
        return self.radius + 1 if self.actuator_radius is None else self.actuator_radius


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """`R[k]` and `M[k]` take the disturbance to the state and to the input, k steps later.

    `cost` is the design's quadratic cost and `residual` its largest constraint residual.
    `inexact_states` are those that an approximate design could not localize, and
    `redesigned_states` those whose columns `redesign` solved again.
    """

    kind: str
    R: Taps
    M: Taps
    cost: float
    residual: float
    plant: Plant
    _weights: Weights
    _locality: Locality | None = None
    objective: float | None = None
    inexact_states: list[int] = field(default_factory=list)
    redesigned_states: list[int] | None = None
    notes: tuple[str, ...] = ()
    _residuals: Array | None = None  # of each column, before any approximation

    @property
    def horizon(self) -> int:
        return self.R.horizon

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `.nc` for `netctl.load`, `.mat` for MATLAB, or `.json` with each node's taps."""
        from netctl._formats.controllers import save_controller

        save_controller(self, path, overwrite)

    def to_control(self, *, closed_loop: bool = False) -> Any:
        """A python-control system from x to u; or, with `closed_loop`, from w to x and u.

        The first gives u itself, with its sign. Close the loop with positive feedback, as in
        `control.feedback(plant, system, sign=+1)`; python-control's default is negative.
        """
        from netctl._formats.python_control import to_control

        return to_control(self, closed_loop)

    def plot(self, node: Hashable, ax: Axes | None = None) -> Axes:
        """Draw a node's backward and forward space-time regions."""
        from netctl._plots.pictures import plot_controller

        return plot_controller(self, self.plant._index.find(node, "node"), ax)

    def __repr__(self) -> str:
        return f"Controller({self.kind}, horizon {self.horizon}, cost {self.cost:.8g})"


def check_fit(controller: Controller, plant: Plant) -> None:
    if not isinstance(controller, Controller):
        raise InputError(
            f"controller: must be a Controller, not {type(controller).__name__}. "
            "netctl.llqr designs one."
        )
    designed = controller.plant
    if designed is not plant and (
        designed.B.shape != plant.B.shape
        or list(map(str, designed.node_of_state)) != list(map(str, plant.node_of_state))
    ):
        raise InputError(
            f"controller: it was designed for a {designed!r} whose states or labels differ from "
            f"this {plant!r}. Design it again for this plant."
        )
