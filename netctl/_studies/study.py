"""A sweep's rows, put together as its summary and its dataset."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from netctl._base.plain import plain
from netctl._engines.checks import NAMES
from netctl._files.saved import netcdf
from netctl._judging.requirements import excess
from netctl._studies.journal import Judged, Rows
from netctl._verdict.estimates import mean_interval, rate_interval
from netctl._verdict.outcomes import StudyOutcome
from netctl._verdict.summaries import (
    LimitFacts,
    MeanSquareFacts,
    RequirementOverSeeds,
    StudyPoint,
    StudySummary,
    Verdict,
)
from netctl._verdict.verdict import worst

Row = dict[str, Any]  # one run, by dotted names
_MOST_WARNINGS = 10


def _coordinates(values: list[Any]) -> list[Any]:
    """Numbers stay numbers; anything else becomes text."""
    if all(type(value) in (int, float) for value in values):
        return values
    return [value if isinstance(value, str) else json.dumps(plain(value)) for value in values]


def _point(values: dict[str, Any], rows: list[Row], judged: dict[str, Any]) -> StudyPoint:
    ran = [row for row in rows if "run.steps" in row]
    failures = {name: [row[f"checks.{name}.status"] == "fail" for row in ran] for name in NAMES}
    bounded = [row for row in ran if row["checks.bounded.status"] == "pass"]
    # Under loss, say, the verdict for the fixed delays proves nothing either way.
    verdicts = {
        "not covered" if row["certificate.not_covered"] else row["certificate.verdict"]
        for row in ran
    }
    worst_first = "unstable", "not covered", "inconclusive", "stable"
    # A diverged run stops early, so its cost would mean nothing here.
    total_cost, mean_cost = (
        mean_interval([row[name] for row in bounded if name in row])
        for name in ("run.total_cost", "run.mean_cost")
    )
    return StudyPoint(
        values={key: "inf" if value == np.inf else value for key, value in values.items()},
        feasible=bool(ran),
        runs=len(ran),
        diverged=len(ran) - len(bounded),
        certificate=next((one for one in worst_first if one in verdicts), None),
        design_cost=rows[0].get("design.cost"),
        total_cost=total_cost,
        mean_cost=mean_cost,
        failure_rate=rate_interval(sum(map(any, zip(*failures.values(), strict=True))), len(ran)),
        failure_rates={name: rate_interval(sum(f), len(ran)) for name, f in failures.items()},
        **(_judgement(ran, judged) if ran else {}),
    )


def _within(row: Row, prefix: str, keys: Iterable[str]) -> dict[str, Any]:
    return {key: row.get(f"{prefix}.{key}") for key in keys}


def _judgement(rows: list[Row], judged: dict[str, Any]) -> dict[str, Any]:
    verdicts = [Verdict(**_within(row, "verdict", Verdict.model_fields)) for row in rows]
    answer, worst_run = Verdict(**judged["verdict"]), worst(verdicts)
    if worst_run.outcome == "unstable" != answer.outcome:  # one of these seeds has shown that
        answer = worst_run
    row, prefix = rows[verdicts.index(worst_run)], "certificate.mean_square"
    low, high = _within(row, prefix, ["low", "high"]).values()
    found = _within(
        row,
        prefix,
        ["stable", "cost", "relative", "method", "perfect_cost", "growth", "error_bound"],
    )
    return {
        "verdict": answer,
        "stable": answer.outcome != "unstable" and judged["stability"]["stable"],
        "warnings": judged["warnings"],
        "pass_rate": rate_interval(sum(one.outcome == "works" for one in verdicts), len(rows)),
        "mean_square": MeanSquareFacts(**found, interval=high and (low, high), notes=[]),
        "requirements": {
            name: _over_seeds(name, rows, one) for name, one in judged["requirements"].items()
        },
    }


def _over_seeds(name: str, rows: list[Row], judged: dict[str, Any]) -> RequirementOverSeeds:
    each = [
        LimitFacts(**_within(row, f"requirements.{name}", LimitFacts.model_fields)) for row in rows
    ]
    passed = sum(one.status == "pass" for one in each)
    tightest = max(each, key=lambda one: excess(one.measure, one.value, one.limit))
    beyond = {key: judged[key] for key in ("chance", "carried_on") if key in judged}
    return RequirementOverSeeds(
        **dict(tightest), **beyond, pass_rate=rate_interval(passed, len(rows))
    )


def assemble(
    axes: dict[str, list[Any]],
    seeds: list[int],
    found: Rows,
    judged: Judged,
    scenario: str,
    question: tuple[str, str],
) -> StudyOutcome:
    """`question` is whether the design is held, as a word and as a sentence."""
    coordinates = {key: _coordinates(values) for key, values in axes.items()}
    rows, points = [], []
    for i, combination in enumerate(itertools.product(*coordinates.values())):
        values, own = (
            dict(zip(axes, combination, strict=True)),
            [found[i, seed] for seed in seeds],
        )
        points.append(_point(values, own, judged.get(i, {})))
        # A varied key such as run.steps keeps its name; what was observed gets another.
        rows += [
            values | {f"observed.{k}" if k in axes else k: v for k, v in row.items()} for row in own
        ]
    summary = StudySummary(
        scenario=scenario,
        design=question[0],
        question=question[1],
        vary=list(axes),
        seeds=len(seeds),
        points=points,
        warnings=list(dict.fromkeys(text for point in points for text in point.warnings))[
            :_MOST_WARNINGS
        ],
    )
    coordinates["seed"] = seeds
    return StudyOutcome(summary, partial(_dataset, coordinates, rows, summary), rows)


def columns_of(rows: list[Row]) -> list[str]:
    fullest = max(rows, key=len)
    return list(dict.fromkeys(itertools.chain(fullest, *rows)))


def _dataset(coordinates: dict[str, list[Any]], rows: list[Row], summary: StudySummary) -> Any:
    shape, variables = [len(values) for values in coordinates.values()], {}
    for name in columns_of(rows):
        if name not in coordinates:
            column = [row.get(name) for row in rows]
            if any(isinstance(value, str) for value in column):
                array = netcdf.texts([value or "" for value in column])
            else:
                array = np.array(column, float if None in column else None)
            variables[name.replace("/", "_")] = tuple(coordinates), array.reshape(shape)
    attributes = netcdf.stamp("study") | {
        "design": summary.design,
        "summary": json.dumps(summary.as_dict()),
    }
    return netcdf.dataset(variables, coordinates, attributes)
