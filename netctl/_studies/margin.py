"""How far one setting can move before the design, its deadlines or its stability give way."""

from __future__ import annotations

import bisect
import math
import operator
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from netctl._base import limits
from netctl._base.errors import InfeasibleError, InputError
from netctl._base.native import spans
from netctl._base.progress import progress
from netctl._base.settings import Number, Settings
from netctl._controller.controller import Locality
from netctl._controller.loop import Loop
from netctl._controller.perturbation import follows_seed
from netctl._controller.receivers import Receivers
from netctl._controller.regions import find_regions
from netctl._controller.taps import Taps
from netctl._controller.wiring import Wiring
from netctl._network.topology import Topology
from netctl._scenario.document import value_at
from netctl._scenario.runner import loop_of
from netctl._scenario.scenario import Scenario
from netctl._scenario.schema import StudyTable
from netctl._studies import grid, probes, thresholds
from netctl._studies.sweep import seed_tasks
from netctl._studies.workers import Workers
from netctl._verdict.outcomes import MarginsOutcome
from netctl._verdict.statistics import rate_interval
from netctl._verdict.summaries import WIRED, Estimate, LinkFailure, MarginsSummary, Range

Ranges = dict[str, list[Range]]  # by what holds there

# Keys whose whole effect the certificate sees. Any other needs runs.
_CERTIFIED = re.compile(
    r"(plant|controller|perturbation)\.|network\..*\b(speed|length|compute_time|\w*delay)$"
)
_SCAN, _HALVINGS, _RANDOM_SCAN, _RANDOM_HALVINGS = 25, 10, 7, 6
_FINE_HALVINGS = 20  # a gain or blocks need no design at each value, so more are cheap
_MOST_LINKS = 200


class _Range(Settings):
    between: tuple[Number, Number]


def find_margins(
    base: Scenario,
    key: str,
    between: tuple[float, float] | None,
    seeds: int,
    links: bool,
    workers: int | None,
    scheduler: str | None,
) -> MarginsOutcome:
    with base.blamed():
        grid.check_key(key)
        seeds = StudyTable(seeds=seeds).seeds
        limits.check_runs(_RANDOM_SCAN * seeds, "seeds")
        points = grid.Points(base)
        with Workers(points.files, base.document.source, workers, scheduler) as pool:
            return MarginsOutcome(_Search(base, points, pool, key, between, seeds).run(links))


class _Search:
    def __init__(
        self, base: Scenario, points: grid.Points, pool: Workers, key: str, between: Any, seeds: int
    ) -> None:
        self._base, self._points, self._pool, self._key = base, points, pool, key
        self._seeds = [base.tables.run.seed + i for i in range(seeds)]
        self._low, self._high = _Range(between=between or self._usual_range()).between
        if self._low >= self._high:
            raise InputError(
                f"{key}: the range {self._low:g} to {self._high:g} is empty. "
                "Give the lower end first."
            )
        ends = [base.changed({key: end}) for end in (self._low, self._high)]
        self._whole = type(value_at(ends[0].tables, key)) is int
        self._random_delta = follows_seed(ends[0].perturbation)
        self._loop: Loop | None = None
        self.notes: list[str] = []

    def _usual_range(self) -> tuple[float, float]:
        now = value_at(self._base.tables, self._key)
        if self._key.endswith(".loss"):
            return 0.0, 1.0
        if self._key == "perturbation.size":
            return 0.0, max(
                2 * (now or 0),
                20.0 if value_at(self._base.tables, "perturbation.kind") == "random" else 0.2,
            )
        if type(now) not in (int, float) or not 0 < now < math.inf:
            self._base.changed({self._key: 1})  # an unknown key has its own message
            raise InputError(f"{self._key}: give the range to search, as {self._key}=LOW:HIGH.")
        return math.ceil(now / 3) if type(now) is int else now / 3, 2 * now

    @property
    def _held(self) -> Loop:
        if self._loop is None:
            self._loop = loop_of(self._base, self._base.design())
        return self._loop

    @cached_property
    def _wiring(self) -> Wiring | None:
        table = self._base.tables.controller
        return self._held.wiring if table.file or table.kind in WIRED else None

    def _ask(self, question: Any, make: Callable[[Any], Any]) -> Callable[[list[float]], list[Any]]:
        return lambda values: self._pool.map(
            question, [make({self._key: value}) for value in values]
        )

    def run(self, links: bool) -> MarginsSummary:
        feasible = self._ask(probes.feasibility, self._points.redesigned)
        rates: dict[str, dict[float, Estimate]] = {}
        with progress(f"Searching {self._key}", 2) as advance:
            table = self._base.tables.controller
            exact = self._key == "network.speed" and table.localized and not table.file
            ranges = self._feasible_speeds(feasible) if exact else self._scan(feasible, 1)
            advance(1)
            if (method := self._method()) == "random":
                rates = self._sample()
            else:
                ranges |= self._certified_ranges(method)
            advance(1)
        ranked = self._rank_links() if links else []
        return MarginsSummary(
            scenario=self._base.document.name,
            vary=self._key,
            low=self._low,
            high=self._high,
            thresholds={name: thresholds.crossings(rate) for name, rate in rates.items()},
            rates={
                name: [one.updated(at=value) for value, one in rate.items()]
                for name, rate in rates.items()
            },
            method=method,
            ranges=ranges,
            links=ranked,
            notes=self.notes,
        )

    def _method(self) -> str:
        if self._wiring and not self._wiring.is_linear:
            return "random"
        if self._key == "network.speed" and not self._wiring:
            return "exact"
        drawn = self._random_delta and self._key.startswith("perturbation.")
        return "scan" if _CERTIFIED.match(self._key) and not drawn else "random"

    def _certified_ranges(self, method: str) -> Ranges:
        certified, ranges = self._ask(probes.certified, self._points.held), Ranges()
        if method == "exact":
            speeds = thresholds.critical_speeds(
                self._held.plant, self._base.network, self._held.receivers, self._low, self._high
            )
            for states in zip(*certified(speeds), strict=True):
                ranges |= thresholds.intervals(speeds, states, self._high)
        else:
            ranges = self._scan(certified, 2)
            if not self._whole:
                self.notes.append(
                    f"Scanned {_SCAN} values and bisected each change: "
                    "a narrower interval can be missed."
                )
        if effects := Topology(self._base.plant, self._base.network).effects():
            self.notes.append(
                f"These ranges are for the fixed delays. They do not cover {', '.join(effects)}."
            )
        return ranges

    def _feasible_speeds(self, feasible: Callable[[list[float]], list[str]]) -> Ranges:
        """Regions only grow with speed, so here, and only here, bisection is sound."""
        plant, network, locality = (
            self._base.plant,
            self._base.network,
            Locality(**self._base.tables.controller.locality),
        )
        fastest = Topology(plant, network._replace(speed=self._high))
        regions = find_regions(
            plant,
            fastest,
            locality.radius,
            locality.reach_of_actuators,
            locality.horizon,
            locality.margin,
        )
        R, M = (
            Taps.zeros(region, plant.state_node, rows, locality.horizon)
            for region, rows in zip(regions, plant.B.shape, strict=True)
        )
        R.values[:] = M.values[:] = 1.0
        speeds = thresholds.critical_speeds(
            plant, network, Receivers.of(plant, R, M), self._low, self._high, locality.margin
        )
        least = bisect.bisect_left(
            speeds, True, key=lambda speed: feasible([speed]) == ["feasible"]
        )
        return thresholds.intervals(
            speeds, ["infeasible"] * least + ["feasible"] * (len(speeds) - least), self._high
        )

    def _values(self, count: int) -> list[float]:
        values = np.linspace(self._low, self._high, count)
        return (
            np.unique(values.round().astype(int)).tolist()
            if self._whole
            else [float(f"{v:.12g}") for v in values]
        )

    def _scan(self, probe: Callable[[list[float]], list[Any]], parts: int) -> Ranges:
        values = self._values(_SCAN)
        known = dict(zip(values, probe(values), strict=True))
        thresholds.refine(
            known, probe, operator.ne, _FINE_HALVINGS if self._wiring else _HALVINGS, self._whole
        )
        starts, ranges = sorted(known), Ranges()
        for part in range(parts):
            states = [known[value][part] if parts > 1 else known[value] for value in starts]
            ranges |= thresholds.intervals(starts, states)
        return ranges

    def _sample(self) -> dict[str, dict[float, Estimate]]:
        by_certificate = self._key.startswith("perturbation.") and not self._wiring
        question = probes.drawn_errors if by_certificate else probes.simulated
        _ = self._held  # without a design there is nothing to try

        def probe(values: list[float]) -> list[list[Estimate]]:
            runs = 3 * _RANDOM_SCAN * len(self._seeds)
            tasks = [
                (value, task)
                for value in values
                for task in seed_tasks(self._points.held({self._key: value}), self._seeds, runs)
            ]
            outcomes: dict[float, list[tuple[bool, bool]]] = defaultdict(list)
            for (value, _), some in zip(
                tasks, self._pool.map(question, [task for _, task in tasks]), strict=True
            ):
                outcomes[value] += some
            return [
                [rate_interval(sum(part), len(part)) for part in zip(*outcomes[value], strict=True)]
                for value in values
            ]

        def differs(one: list[Estimate], other: list[Estimate]) -> bool:
            return list(map(thresholds.side, one)) != list(map(thresholds.side, other))

        values = self._values(_RANDOM_SCAN)
        known = dict(zip(values, probe(values), strict=True))
        thresholds.refine(known, probe, differs, _RANDOM_HALVINGS, self._whole)
        names = ["deadlines_missed", "unstable" if by_certificate else "diverged"]
        rates = {
            name: {value: known[value][i] for value in sorted(known)}
            for i, name in enumerate(names)
        }
        self.notes.append(
            f"A threshold is where half of {len(self._seeds)} seeds fail, with its 95% interval."
        )
        if not by_certificate:
            self.notes.append(
                f"Runs have {self._base.tables.run.steps:,} steps. "
                "Longer ones reveal slower divergence."
            )
        return rates

    def _rank_links(self) -> list[LinkFailure]:
        try:
            topology, routes = self._held.topology, self._held.routes
        except InfeasibleError:
            self.notes.append("Links are not ranked, because the scenario itself has no design.")
            return []
        load = np.bincount(routes.link[routes.link >= 0], minlength=len(topology.head))
        both_ways = defaultdict(list)
        for link, ends in enumerate(
            zip(topology.tail.tolist(), topology.head.tolist(), strict=True)
        ):
            both_ways[frozenset(ends)].append(link)
        groups = sorted(both_ways.values(), key=lambda links: -load[links].sum())
        if len(groups) > _MOST_LINKS:
            self.notes.append(
                f"Only the {_MOST_LINKS} busiest of {len(groups):,} links were failed."
            )
        groups, point, found = groups[:_MOST_LINKS], self._points.held({}), {}
        tasks = [(point, groups[low:high]) for low, high in spans(len(groups), 8)]
        with progress("Failing each link", len(groups)) as advance:
            for i, some in self._pool.as_finished(probes.link_failures, tasks):
                found[i] = some
                advance(len(some))
        ranked = [link for i in sorted(found) for link in found[i]]
        return sorted(
            ranked,
            key=lambda link: (
                link.stable is True,
                -round(link.spectral_radius or 0, 9),
                -round(link.delta_norm or 0, 9),
            ),
        )
