"""The closed loop as it will really run. Simulation and certificate both start from here."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError, nearest
from netctl._controller.controller import Controller, check_fit
from netctl._controller.perturbation import Perturbation, perturbed
from netctl._controller.receivers import Receivers
from netctl._controller.taps import Taps
from netctl._network.network import Network
from netctl._network.routes import Routes, find_routes
from netctl._network.timing import first_tap
from netctl._network.topology import Topology
from netctl._plant.plant import Plant

Realization = Literal["receding-horizon", "direct"]


class Loop:
    """`plant`, `R` and `M` are the true ones, after any perturbation."""

    compiled = False  # whether the compiler is wanted anyway, so that routing may use it too

    def __init__(
        self,
        plant: Plant,
        network: Network,
        controller: Controller,
        perturbation: Perturbation | None = None,
        realization: Realization = "receding-horizon",
        seed: int = 0,
    ) -> None:
        self.topology = Topology(plant, network)
        check_fit(controller, plant)
        if realization not in ("receding-horizon", "direct"):
            hint = nearest(realization, ["receding-horizon", "direct"])
            raise InputError(f"controller.realization: unknown {realization!r}. {hint}")
        if not isinstance(perturbation, Perturbation | None):
            raise InputError("perturbation: must be a netctl.Perturbation, or None.")
        for i, fault in enumerate(self.topology.network.faults):
            if (
                fault.kind == "stuck"
                and self.topology.index.get(fault.node) not in plant.actuator_node
            ):
                raise InputError(
                    f"network.faults[{i}].node: {fault.node!r} has no actuator. Name one that has."
                )
        self.controller, self.direct = controller, realization == "direct"
        self.plant, self.R, self.M = plant.as_it_runs(), controller.R, controller.M
        if perturbation is not None:
            self.plant, self.R, self.M = perturbed(perturbation, self.plant, controller, seed)

    @cached_property
    def receivers(self) -> Receivers:
        return Receivers.of(self.plant, self.R, self.M, with_reference=not self.direct)

    @cached_property
    def routes(self) -> Routes:
        return find_routes(self.topology, self.receivers.nodes, compiled=self.compiled)

    def meets_deadlines(self) -> bool:
        """Whether the network's fixed delays let every needed estimate arrive in time."""
        travel = self.routes.travel
        usable = first_tap(np.stack([travel, travel + self.topology.loop_delay]))
        return bool((usable <= self.receivers.first).all())

    def taps_in_time(self) -> tuple[Taps, Taps]:
        """R and M with the taps zeroed that the network's fixed delays make late."""
        travel, receivers = self.routes.travel, self.receivers
        return (
            _from_tap(self.R, first_tap(travel)[receivers.of_R], spare_first=True),
            _from_tap(self.M, first_tap(travel + self.topology.loop_delay)[receivers.of_M], False),
        )


def _from_tap(taps: Taps, usable: Array, spare_first: bool) -> Taps:
    late = np.arange(1, taps.horizon + 1) < usable[:, None]
    late[:, 0] &= not spare_first
    late &= taps.values != 0
    return taps.with_values(np.where(late, 0.0, taps.values)) if late.any() else taps
