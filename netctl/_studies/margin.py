"""How far one setting can move before the design, its deadlines or its stability give way."""

from __future__ import annotations

import bisect
import math
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netctl._errors import InfeasibleError, InputError
from netctl._formats.files import PathLike
from netctl._model import limits
from netctl._model.audience import Audience
from netctl._model.controller import Locality
from netctl._model.loop import Loop
from netctl._model.regions import find_regions
from netctl._model.settings import Number, Settings
from netctl._model.taps import Taps
from netctl._model.topology import Topology
from netctl._native import spans
from netctl._progress import progress
from netctl._scenario.document import Bundle, value_at
from netctl._scenario.scenario import Scenario, Source
from netctl._scenario.schema import StudyTable
from netctl._simulation.result import stamp
from netctl._studies import grid, probes, thresholds
from netctl._studies.statistics import rate_interval
from netctl._studies.sweep import seed_tasks
from netctl._studies.workers import Workers
from netctl._summary import Summary, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Keys whose whole effect the certificate sees. Any other needs runs.
_CERTIFIED = re.compile(
    r"(plant|controller|perturbation)\.|network\..*\b(speed|length|compute_time|\w*delay)$"
)
_SCAN, _HALVINGS, _RANDOM_SCAN, _RANDOM_HALVINGS = 25, 10, 7, 6
_MOST_LINKS = 200


class _Range(Settings):
    between: tuple[Number, Number]


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The ranges or thresholds of one setting, and the links ranked by the harm of losing them."""

    _summary: Summary
    _scenario: Bundle | None = None

    def summary(self) -> Summary:
        return plain(self._summary)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the ranges, or the failure rates of a random setting."""
        from netctl._plots.studies import plot_margins

        return plot_margins(self._summary, ax)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        from netctl._report.folders import save, write_margins

        save(write_margins, self, path, overwrite)

    def __str__(self) -> str:
        from netctl._studies.wording import as_text

        return as_text(self._summary)


def margin(
    scenario: Source,
    vary: str,
    between: tuple[float, float] | None = None,
    *,
    seeds: int = 20,
    links: bool = True,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Margins:
    """Find over which values of the key `vary` a design exists, meets its deadlines and is stable.

    Feasibility redesigns at each value; the other two hold the scenario's own design. Random
    settings are tried with `seeds` seeds. `links` also ranks the links whose failure hurts most.
    """
    base = Scenario.read(scenario, overrides)
    with base.blamed():
        grid.check_key(vary)
        seeds = StudyTable(seeds=seeds).seeds
        limits.check_runs(_RANDOM_SCAN * seeds, "seeds")
        points = grid.Points(base)
        with Workers(points.files, base.document.source, workers, scheduler) as pool:
            search = _Search(base, points, pool, vary, between, seeds)
            summary = stamp("margins") | {"scenario": base.document.name} | search.run()
            summary["links"] = search.rank_links() if links else []
    return Margins(plain(summary | {"notes": search.notes}), base.resolved())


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
        self._random_delta = bool(ends[0].perturbation and ends[0].perturbation._follows_seed)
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
            self._loop = probes.loop_of(self._base, self._base.design())
        return self._loop

    def _ask(self, question: Any, make: Callable[[Any], Any]) -> Callable[[list[float]], list[Any]]:
        return lambda values: self._pool.map(
            question, [make({self._key: value}) for value in values]
        )

    def run(self) -> Summary:
        found: Summary = {
            "vary": self._key,
            "low": self._low,
            "high": self._high,
            "thresholds": {},
            "rates": {},
        }
        feasible = self._ask(probes.feasibility, self._points.redesigned)
        certified = self._ask(probes.certified, self._points.held)
        with progress(f"Searching {self._key}", 2) as advance:
            exact = self._key == "network.speed" and self._base.tables.controller.radius is not None
            ranges = self._feasible_speeds(feasible) if exact else self._scan(feasible, 1)
            advance(1)
            if self._key == "network.speed":
                loop = self._held
                speeds = thresholds.critical_speeds(
                    loop.plant, self._base.network, loop.audience, self._low, self._high
                )
                found["method"], states = "exact", certified(speeds)
                for part in zip(*states, strict=True):
                    ranges |= thresholds.intervals(speeds, part, self._high)
            elif _CERTIFIED.match(self._key) and not (
                self._random_delta and self._key.startswith("perturbation.")
            ):
                found["method"] = "scan"
                ranges |= self._scan(certified, 2)
                if not self._whole:
                    self.notes.append(
                        f"Scanned {_SCAN} values and bisected each change: "
                        "a narrower interval can be missed."
                    )
            else:
                found |= {"method": "random"} | self._sample()
            advance(1)
        if found["method"] != "random" and (
            effects := Topology(self._base.plant, self._base.network).effects()
        ):
            self.notes.append(
                f"These ranges are for the fixed delays. They do not cover {', '.join(effects)}."
            )
        return found | {"ranges": ranges}

    def _feasible_speeds(
        self, feasible: Callable[[list[float]], list[str]]
    ) -> dict[str, list[Summary]]:
        """Regions only grow with speed, so here, and only here, bisection is sound."""
        plant, network, locality = (
            self._base.plant,
            self._base.network,
            Locality(**self._base.locality),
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
            Taps.zeros(region, plant._state_node, rows, locality.horizon)
            for region, rows in zip(regions, plant.B.shape, strict=True)
        )
        R.values[:] = M.values[:] = 1.0
        speeds = thresholds.critical_speeds(
            plant, network, Audience.of(plant, R, M), self._low, self._high, locality.margin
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

    def _scan(
        self, probe: Callable[[list[float]], list[Any]], parts: int
    ) -> dict[str, list[Summary]]:
        values = self._values(_SCAN)
        known = dict(zip(values, probe(values), strict=True))
        thresholds.refine(known, probe, operator.ne, _HALVINGS, self._whole)
        starts, ranges = sorted(known), dict[str, list[Summary]]()
        for part in range(parts):
            states = [known[value][part] if parts > 1 else known[value] for value in starts]
            ranges |= thresholds.intervals(starts, states)
        return ranges

    def _sample(self) -> Summary:
        by_certificate = self._key.startswith("perturbation.")
        question = probes.drawn_errors if by_certificate else probes.simulated
        _ = self._held  # without a design there is nothing to try

        def probe(values: list[float]) -> list[list[Summary]]:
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

        def differs(one: list[Summary], other: list[Summary]) -> bool:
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
        return {
            "thresholds": {name: thresholds.crossings(rate) for name, rate in rates.items()},
            "rates": {
                name: [{"at": value, **one} for value, one in rate.items()]
                for name, rate in rates.items()
            },
        }

    def rank_links(self) -> list[Summary]:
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
                link["stable"] is True,
                -round(link["spectral_radius"] or 0, 9),
                -round(link["delta_norm"], 9),
            ),
        )
