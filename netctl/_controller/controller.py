"""A designed controller: its closed-loop responses and what it was designed for."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field

from netctl._base import limits
from netctl._base.arrays import Array
from netctl._base.errors import InputError
from netctl._base.settings import Count, Flag, Positive, Settings, whole
from netctl._base.units import Duration, sampled_every
from netctl._controller.taps import Taps
from netctl._controller.weights import Weights
from netctl._controller.wiring import Wiring
from netctl._network.nominal import Nominal
from netctl._network.topology import Topology
from netctl._plant.plant import Plant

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

    @classmethod
    def on(cls, topology: Topology, **keys: Any) -> Self:
        """The margin may have real units."""
        with sampled_every(topology.sample_time):
            return cls(**keys)

    @property
    def reach_of_actuators(self) -> int:
        return self.radius + 1 if self.actuator_radius is None else self.actuator_radius


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """The public `netctl.Controller` says what these mean."""

    kind: str
    R: Taps
    M: Taps
    cost: float
    residual: float
    plant: Plant
    weights: Weights
    locality: Locality | None = None
    objective: float | None = None
    inexact_states: list[int] = field(default_factory=list)
    redesigned_states: list[int] | None = None
    notes: tuple[str, ...] = ()
    residuals: Array | None = None  # of each column, before any approximation
    wiring: Wiring | None = None  # of a gain or of blocks, which run by this and not by the taps
    nominal: Nominal | None = None  # an older saved controller does not say

    @property
    def horizon(self) -> int:
        return self.R.horizon

    def __repr__(self) -> str:
        return f"Controller({self.kind}, horizon {self.horizon}, cost {self.cost:.8g})"


def check_fit(controller: Controller, plant: Plant) -> None:
    if not isinstance(controller, Controller):
        raise InputError(
            f"controller: must be a Controller, not {type(controller).__name__}. "
            "netctl.llqr, netctl.gain and netctl.blocks make one."
        )
    designed = controller.plant
    if designed is not plant and (
        designed.B.shape != plant.B.shape
        or (controller.wiring and (designed.actuator_node != plant.actuator_node).any())
        or list(map(str, designed.node_of_state)) != list(map(str, plant.node_of_state))
    ):
        raise InputError(
            f"controller: it was designed for a {designed!r} whose states or labels differ from "
            f"this {plant!r}. Design it again for this plant."
        )
