"""The outcome of a sweep."""

from __future__ import annotations

import itertools
import json
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from netctl._scenario.document import Bundle
from netctl._simulation.checks import NAMES
from netctl._simulation.result import stamp
from netctl._studies.journal import Rows
from netctl._studies.statistics import mean_interval, rate_interval
from netctl._summary import Summary, figure, plain

if TYPE_CHECKING:
    from collections.abc import Callable

    import xarray as xr
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`data` is an xarray dataset over the varied keys and `seed`, by dotted names."""

    _summary: Summary
    _dataset: Callable[[], xr.Dataset]
    _rows: list[Summary] | None = None
    _scenario: Bundle | None = None

    @cached_property
    def data(self) -> xr.Dataset:
        return self._dataset()

    def summary(self) -> Summary:
        """Each point's costs and failure rates, with 95% confidence intervals."""
        return plain(self._summary)

    def plot(
        self,
        what: Literal["cost", "failures", "feasibility", "stability"] = "cost",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw curves of cost or failure rate, or a map of feasibility or stability."""
        from netctl._plots.pictures import plot_study

        return plot_study(self, what, ax)

    def __str__(self) -> str:
        from netctl._studies.wording import as_text

        return as_text(self._summary)

    def __repr__(self) -> str:
        return f"Study({len(self._summary['points'])} points, {self._summary['seeds']} seeds)"


def _coordinates(values: list[Any]) -> list[Any]:
    """Numbers stay numbers; anything else becomes text."""
    if all(type(value) in (int, float) for value in values):
        return values
    return [value if isinstance(value, str) else json.dumps(plain(value)) for value in values]


def _point(values: Summary, rows: list[Summary]) -> Summary:
    ran = [row for row in rows if "run.steps" in row]
    failures = {name: [row[f"checks.{name}.status"] == "fail" for row in ran] for name in NAMES}
    bounded = [row for row in ran if row["checks.bounded.status"] == "pass"]
    # Under loss, say, the verdict for the fixed delays proves nothing either way.
    verdicts = {
        "not covered" if row["certificate.not_covered"] else row["certificate.verdict"]
        for row in ran
    }
    return {
        "values": {
            key: figure(value) if value == np.inf else value for key, value in values.items()
        },
        "feasible": bool(ran),
        "runs": len(ran),
        "diverged": len(ran) - len(bounded),
        "certificate": next(
            (
                one
                for one in ("unstable", "not covered", "inconclusive", "stable")
                if one in verdicts
            ),
            None,
        ),
        "design_cost": rows[0].get("design.cost"),
        # A diverged run stops early, so its cost would mean nothing here.
        **{
            name: mean_interval([row[f"run.{name}"] for row in bounded if f"run.{name}" in row])
            for name in ("total_cost", "mean_cost")
        },
        "failure_rate": rate_interval(
            sum(map(any, zip(*failures.values(), strict=True))), len(ran)
        ),
        "failure_rates": {
            name: rate_interval(sum(failed), len(ran)) for name, failed in failures.items()
        },
    }


def assemble(
    axes: dict[str, list[Any]], seeds: list[int], found: Rows, about: Summary, scenario: Bundle
) -> Study:
    coordinates = {key: _coordinates(values) for key, values in axes.items()}
    rows, points = [], []
    for i, combination in enumerate(itertools.product(*coordinates.values())):
        values, own = dict(zip(axes, combination, strict=True)), [found[i, seed] for seed in seeds]
        points.append(_point(values, own))
        # A varied key such as run.steps keeps its name; what was observed gets another.
        rows += [
            values | {f"observed.{k}" if k in axes else k: v for k, v in row.items()} for row in own
        ]
    summary = stamp("study") | about | {"vary": list(axes), "seeds": len(seeds), "points": points}
    coordinates["seed"] = seeds
    return Study(summary, lambda: _dataset(coordinates, rows, summary), rows, scenario)


def columns_of(rows: list[Summary]) -> list[str]:
    fullest = max(rows, key=len)
    return list(dict.fromkeys(itertools.chain(fullest, *rows)))


def _dataset(
    coordinates: dict[str, list[Any]], rows: list[Summary], summary: Summary
) -> xr.Dataset:
    import xarray as xr

    from netctl._formats import netcdf

    shape, variables = [len(values) for values in coordinates.values()], {}
    for name in columns_of(rows):
        if name not in coordinates:
            column = [row.get(name) for row in rows]
            if any(isinstance(value, str) for value in column):
                array = netcdf.texts([value or "" for value in column])
            else:
                array = np.array(column, float if None in column else None)
            variables[name] = tuple(coordinates), array.reshape(shape)
    attributes = netcdf.stamp("study") | {
        "design": summary["design"],
        "summary": json.dumps(plain(summary)),
    }
    return xr.Dataset(variables, coordinates, attributes)
