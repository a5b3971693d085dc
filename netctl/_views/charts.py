"""A study's summary as curves and maps, which matplotlib and the report both draw."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._verdict.summaries import Estimate, MarginsSummary, StudyPoint, StudySummary
from netctl._verdict.wording import PROPERTIES, shown

GOOD, DOUBTFUL, BAD, ABSENT = "#2a7fb8", "#f0c24b", "#c8452d", "#d4d4d4"
_MOST_CURVES = 12


class Curve(NamedTuple):
    label: str
    x: list[Any]
    y: Array
    low: Array
    high: Array


class Curves(NamedTuple):
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    logarithmic: bool


class Map(NamedTuple):
    """`cells[row, column]` indexes `legend`, which maps names to colours."""

    title: str
    x_label: str
    y_label: str
    columns: list[str]
    rows: list[str]
    cells: Array
    legend: dict[str, str]


class Band(NamedTuple):
    row: str
    low: float
    high: float
    label: str
    colour: str


def _curve(label: str, x: list[Any], estimates: list[Estimate]) -> Curve:
    return Curve(
        label,
        x,
        *(
            np.array([getattr(one, part) for one in estimates], float)
            for part in ("value", "low", "high")
        ),
    )


def _series(summary: StudySummary) -> tuple[str, list[Any], dict[str, list[StudyPoint]]]:
    """The first key runs along x. Each combination of the others is a series."""
    key, *others = summary.vary or [""]
    series = defaultdict(list)
    for point in summary.points:
        series[", ".join(shown(point.values[other]) for other in others)].append(point)
    x = [point.values.get(key, "all seeds") for point in next(iter(series.values()))]
    return (
        key,
        [shown(value) for value in x] if any(isinstance(value, str) for value in x) else x,
        series,
    )


def study_curves(summary: StudySummary, what: str) -> Curves:
    key, x, series = _series(summary)
    field, y_label = (
        ("mean_cost", "mean cost per step")
        if what == "cost"
        else ("failure_rate", "share of runs that fail a check")
    )
    others = ", ".join(summary.vary[1:])
    curves = [
        _curve(f"{others} = {name}" * bool(others), x, [getattr(point, field) for point in points])
        for name, points in series.items()
    ]
    title = summary.question + f" (first {_MOST_CURVES} of {len(curves)} series)" * (
        len(curves) > _MOST_CURVES
    )
    values = np.concatenate([curve.y for curve in curves])
    values = values[np.isfinite(values)]
    wide = what == "cost" and len(values) > 0 and 0 < 30 * values.min() < values.max()
    return Curves(title, key, y_label, curves[:_MOST_CURVES], bool(wide))


def _stability(point: StudyPoint) -> str:
    if not point.feasible:
        return "no design"
    if point.outcome in ("diverges", "unstable"):
        return "diverged or unstable"
    return "certified stable" if point.certificate == "stable" else "bounded, but not certified"


def study_map(summary: StudySummary, what: str) -> Map:
    key, x, series = _series(summary)
    if what == "feasibility":
        legend = {
            "passes every check": GOOD,
            "feasible, but fails checks": DOUBTFUL,
            "infeasible": ABSENT,
        }
        cells = [
            [{"works": 0, "infeasible": 2}.get(point.outcome, 1) for point in points]
            for points in series.values()
        ]
    else:
        legend = {
            "certified stable": GOOD,
            "bounded, but not certified": DOUBTFUL,
            "diverged or unstable": BAD,
            "no design": ABSENT,
        }
        cells = [
            [list(legend).index(_stability(point)) for point in points]
            for points in series.values()
        ]
    title = f"{what.capitalize()}. {summary.question}"
    return Map(
        title,
        key,
        ", ".join(summary.vary[1:]),
        list(map(shown, x)),
        list(series),
        np.array(cells),
        legend,
    )


def margin_curves(summary: MarginsSummary) -> Curves:
    curves = [
        _curve(PROPERTIES[name], [one.at for one in rates], rates)
        for name, rates in summary.rates.items()
    ]
    return Curves("One design is held", summary.vary, "share of seeds", curves, False)


def margin_bands(summary: MarginsSummary) -> list[Band]:
    rows = {
        "feasible\n(redesigned)": {"feasible": GOOD, "infeasible": ABSENT},
        "deadlines\n(design held)": {"deadlines_met": GOOD, "deadlines_missed": DOUBTFUL},
        "stability\n(design held)": {"stable": GOOD, "unstable": BAD, "inconclusive": DOUBTFUL},
    }
    return [
        Band(row, one.low, one.high, name.removeprefix("deadlines_"), colour)
        for row, colours in rows.items()
        for name, colour in colours.items()
        for one in summary.ranges.get(name, [])
    ]
