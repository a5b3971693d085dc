"""The localized designs, and the baselines."""

from __future__ import annotations

from typing import ClassVar, Literal

from netctl._controller.controller import Controller
from netctl._controller.locality import Regions
from netctl._design.baselines import Kind, design_baseline
from netctl._design.convex import Named, design_convex
from netctl._design.llqg import design_llqg
from netctl._design.llqr import design_llqr
from netctl._design.tuning.tune import design_tuned
from netctl._scenario.controllers.table import Brief, ControllerTable


class LlqrTable(ControllerTable):
    localized: ClassVar[bool] = True

    kind: Literal["llqr"] = "llqr"

    def design(self, brief: Brief) -> Controller:
        return design_llqr(
            brief.plant,
            brief.network,
            scheduler=brief.scheduler,
            approximate=self.approximate,
            delta_penalty=self.delta_penalty,
            **brief.weights | self.locality | self.integrals,
        )


class LlqgTable(ControllerTable):
    localized: ClassVar[bool] = True

    kind: Literal["llqg"]

    def design(self, brief: Brief) -> Controller:
        keys = brief.weights | self.locality | self.integrals
        return design_llqg(brief.plant, brief.network, brief.scheduler, **keys)


class TunedTable(ControllerTable):
    localized: ClassVar[bool] = True
    usual_regions: ClassVar[Regions] = "two-way"
    is_searched: ClassVar[bool] = True

    kind: Literal["tuned"]

    def design(self, brief: Brief) -> Controller:
        keys = brief.weights | self.locality | self.integrals
        return design_tuned(brief.plant, brief.network, brief.scheduler, **keys)


class ConvexTable(ControllerTable):
    localized: ClassVar[bool] = True

    kind: Named

    def design(self, brief: Brief) -> Controller:
        price, keys = self.actuator_penalty or 1.0, brief.weights | self.locality
        return design_convex(brief.plant, brief.network, self.kind, price, **keys)


class BaselineTable(ControllerTable):
    kind: Kind

    def design(self, brief: Brief) -> Controller:
        return design_baseline(
            brief.plant, brief.network, self.kind, delay=self.delay, **brief.weights
        )
