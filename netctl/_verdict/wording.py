"""Any summary as a verdict, tables and notes. The terminal and the report both show these."""

from __future__ import annotations

from typing import Any, NamedTuple

from netctl._certificates.certificate import VERDICTS
from netctl._verdict import run_wording
from netctl._verdict.run_wording import figure
from netctl._verdict.summaries import (
    ComparisonSummary,
    DesignSummary,
    Estimate,
    MarginsSummary,
    Range,
    RunSummary,
    StudySummary,
    Summary,
)

PROPERTIES = {
    "feasible": "a design exists",
    "infeasible": "no design exists",
    "deadlines_met": "deadlines are met",
    "deadlines_missed": "deadlines are missed",
    "stable": "the loop is stable",
    "unstable": "the loop is unstable",
    "inconclusive": "stability is inconclusive",
    "diverged": "runs diverge",
}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


class Account(NamedTuple):
    verdict: str
    tables: list[Table]
    notes: list[str]


def shown(value: Any) -> str:
    return figure(value) if isinstance(value, float) else str(value)


def _interval(estimate: Estimate, percent: bool = False) -> str:
    def one(value: float) -> str:
        return f"{value:.0%}" if percent else figure(value, 5)

    if estimate.value is None:
        return ""
    if estimate.low is None or estimate.high is None or one(estimate.low) == one(estimate.high):
        return one(estimate.value)
    return f"{one(estimate.value)} ({one(estimate.low)} to {one(estimate.high)})"


def _study(summary: StudySummary) -> Account:
    points = summary.points
    outcomes = [point.outcome for point in points]
    words = {
        "fails checks": "stays bounded but fails checks at {}",
        "unstable": "is unstable at {}",
        "diverges": "diverges at {}",
        "infeasible": "has no design at {}",
    }
    rest = [text.format(outcomes.count(name)) for name, text in words.items() if name in outcomes]
    verdict = (
        f"The controller passes every check at {outcomes.count('works')} of {len(points)} point(s)."
    )
    verdict += "".join(f" It {text}." for text in rest)
    several = summary.seeds > 1
    rows = [
        [
            *map(shown, point.values.values()),
            point.outcome,
            _interval(point.mean_cost),
            *[_interval(point.failure_rate, percent=True)] * several,
        ]
        for point in points
    ]
    header = [*summary.vary, "outcome", "mean cost", *["runs that fail a check"] * several]
    notes = [
        f"{summary.seeds} seeds, the same at every point; 95% intervals. "
        "Costs leave out runs that diverged."
    ] * several
    return Account(verdict, [Table(summary.question, header, rows)], notes)


def _comparison(summary: ComparisonSummary) -> Account:
    costs = summary.controllers
    name, own = list(costs.items())[-1]
    rows = [
        [
            kind,
            "unknown" if any("no certificate" in note for note in one.notes) else "unbounded",
            "",
        ]
        if one.cost is None
        else [
            kind,
            figure(one.cost, 9),
            "" if one.relative is None else f"{one.relative:.4f}",
        ]
        for kind, one in costs.items()
    ]
    verdict = (
        f"The {name} controller costs {figure(own.relative, 5)} times the ideal centralized one."
    )
    if own.relative is None:
        verdict = f"The {name} controller has no finite cost to compare."
    return Account(
        verdict,
        [Table("H2 costs", ["controller", "cost", "relative"], rows)],
        [note for one in costs.values() for note in one.notes],
    )


def _span(interval: Range) -> str:
    low, high = figure(interval.low), figure(interval.high)
    if low == high:
        return f"at {low}"
    return f"from {low} to {high}" if interval.includes_high else f"from {low} to just under {high}"


def _margins(summary: MarginsSummary) -> Account:
    found = {
        name: " and ".join(map(_span, summary.ranges[name]))
        for name in PROPERTIES
        if name in summary.ranges
    }
    for name, crossings in summary.thresholds.items():
        throughout = "throughout" if (summary.rates[name][0].value or 0) >= 0.5 else "nowhere"
        each = (
            f"{one.fails} {one.value:.3g} ({one.low:.3g} to {one.high:.3g})" for one in crossings
        )
        found[name] = " and ".join(each) or f"{throughout}, for most seeds"
    headline = (
        ["deadlines_met", "unstable"] if summary.method != "random" else list(summary.thresholds)
    )
    facts = "; ".join(f"{PROPERTIES[name]} {found.get(name, 'nowhere')}" for name in headline)
    searched = Range(low=summary.low, high=summary.high, includes_high=True)
    verdict = f"For {summary.vary} {_span(searched)}: {facts}."
    held = "redesigned" if summary.vary.startswith("controller.") else "held"
    rows = [
        [PROPERTIES[name], "redesigned" if "feasible" in name else held, text]
        for name, text in found.items()
    ]
    tables = [Table("Ranges", ["", "design", summary.vary], rows)]
    if summary.links:
        rows = [
            [
                " – ".join(link.between),
                VERDICTS[link.stable],
                figure(link.spectral_radius, 4),
                figure(link.delta_norm, 4),
                "met" if link.deadlines_met else "missed",
            ]
            for link in summary.links[:10]
        ]
        tables.append(
            Table(
                "Links whose failure hurts most",
                ["link", "loop", "spectral radius", "‖Δ‖", "deadlines"],
                rows,
            )
        )
    return Account(verdict, tables, summary.notes)


def account(summary: Summary) -> Account:
    match summary:
        case StudySummary():
            return _study(summary)
        case ComparisonSummary():
            return _comparison(summary)
        case MarginsSummary():
            return _margins(summary)
    return Account(run_wording.verdict(summary), [Table("", [], run_wording.rows(summary))], [])


def as_text(summary: Summary) -> str:
    verdict, tables, notes = account(summary)
    if isinstance(summary, RunSummary | DesignSummary):
        return "\n".join([verdict, *(f"{head:<12}{text}" for head, text in tables[0].rows)])
    lines = [verdict]
    for title, header, rows in tables:
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines += [
            "",
            title,
            *("  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows]),
        ]
    return "\n".join(lines + notes)
