"""The limits in space and time that a localized design keeps to."""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import PlainValidator

from netctl._base import limits
from netctl._base.settings import Count, Flag, Positive, Settings, number_or_inf, whole
from netctl._base.units import Duration, sampled_every
from netctl._network.topology import Topology


def _horizon(value: Any) -> int | float:
    if number_or_inf(value) == math.inf:
        return math.inf
    if not 1 <= (steps := whole(value)) <= limits.HORIZON:
        bound = "at least 1" if steps < 1 else f"at most {limits.HORIZON:,}, or inf"
        raise ValueError(f"must be {bound}, not {steps}.")
    return steps


Horizon = Annotated[
    int | float, PlainValidator(_horizon, json_schema_input_type=float | Literal["inf"])
]
Regions = Literal["forward", "two-way"]


class Locality(Settings):
    section: ClassVar[str] = "controller"

    radius: Count
    horizon: Horizon
    actuator_radius: Count | None = None
    margin: Duration = 0.0
    approximate: Flag = False
    delta_penalty: Positive | None = None
    regions: Regions = "forward"

    @classmethod
    def on(cls, topology: Topology, **keys: Any) -> Self:
        """The margin may have real units."""
        with sampled_every(topology.sample_time):
            return cls(**keys)

    @property
    def has_deadline(self) -> bool:
        return self.horizon < math.inf

    @property
    def most_taps(self) -> int:
        return int(min(self.horizon, limits.HORIZON))

    @property
    def reach_of_actuators(self) -> int:
        return self.radius + 1 if self.actuator_radius is None else self.actuator_radius
