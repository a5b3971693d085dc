"""Every picture by name, and writing them to files without a screen."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from netctl._base.errors import InputError, NoteWarning, nearest
from netctl._controller.cones import cones
from netctl._controller.controller import Controller
from netctl._files.disk import atomic
from netctl._files.saved.ownership import PICTURES
from netctl._verdict.outcomes import (
    ComparisonOutcome,
    DesignOutcome,
    MarginsOutcome,
    Outcome,
    RunOutcome,
    StudyOutcome,
)
from netctl._verdict.summaries import MarginsSummary, StudySummary
from netctl._views import charts
from netctl._views.plots import graphs, heatmaps, messages, regions, signals, studies
from netctl._views.plots.lettering import lettered
from netctl._views.plots.style import SIZE, axes, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OF_RUNS, OF_STUDIES = PICTURES["run"], PICTURES["study"]
FORMATS = ("png", "pdf", "svg")


def _check(what: str, known: tuple[str, ...], place: str = "plot") -> None:
    if what not in known:
        raise InputError(f"{place}: unknown choice {what!r}. {nearest(what, known)}")


def plot_run(run: RunOutcome, what: str, ax: Axes | None) -> Axes:
    _check(what, OF_RUNS)
    details = run.details
    if what == "signals":
        ax = axes(ax, signals.size_for(run.time_plots))
        with lettered(ax.figure, details.network.nodes):
            return signals.plot_signals(run.time_plots, ax)
    with lettered(ax := axes(ax), details.network.nodes):
        if what == "regions":
            return regions.plot_regions(details.cones, ax)
        if what == "timeline":
            return messages.plot_timeline(details.timeline, ax)
        if what == "slack":
            return graphs.plot_slack(details.network, ax)
        if what == "spread":
            return graphs.plot_spread(details.network, details.heatmaps["x"], ax)
        return heatmaps.plot_heatmap(details.heatmaps[what], what, run.facts.design.kind, ax)


def plot_controller(controller: Controller, node: int, ax: Axes | None) -> Axes:
    with lettered(ax := axes(ax), controller.plant.nodes):
        return regions.plot_regions(cones(controller, node), ax)


def plot_study(summary: StudySummary, what: str, ax: Axes | None) -> Axes:
    _check(what, OF_STUDIES)
    with lettered(ax := axes(ax)):
        if what in ("expected_cost", "cost", "failures"):
            return studies.plot_curves(charts.study_curves(summary, what), ax)
        return studies.plot_map(charts.study_map(summary, what), ax)


def plot_margins(summary: MarginsSummary, what: str, ax: Axes | None) -> Axes:
    _check(what, PICTURES["margins"])
    with lettered(ax := axes(ax)):
        if what == "margins":
            return studies.plot_margins(summary, ax)
        if what == "chance":
            if not summary.chances:
                return say(ax, "No chance is known along this setting.")
            return studies.plot_curves(charts.margin_chances(summary), ax)
        if not summary.costs:
            return say(ax, "No cost is known along this setting.")
        return studies.plot_curves(charts.margin_costs(summary), ax)


def _size(outcome: Outcome, name: str) -> tuple[float, float] | None:
    """None if there is nothing to draw."""
    match outcome:
        case RunOutcome() if name == "signals":
            return signals.size_for(outcome.time_plots)
        case StudyOutcome() if name == "requirements" and not charts.requirement_names(
            outcome.summary
        ):
            return None
        case MarginsOutcome() if name == "cost" and not outcome.summary.costs:
            return None
        case MarginsOutcome() if name == "chance" and not outcome.summary.chances:
            return None
    return heatmaps.PANELS_SIZE if name == "panels" else SIZE


def _draw(outcome: Outcome, name: str, figure: Figure) -> None:
    match outcome:
        case RunOutcome():
            plot_run(outcome, name, figure.subplots())
        case StudyOutcome():
            plot_study(outcome.summary, name, figure.subplots())
        case ComparisonOutcome():
            heatmaps.plot_panels(outcome.panels, figure)
        case MarginsOutcome():
            plot_margins(outcome.summary, name, figure.subplots())
        case DesignOutcome(controller=Controller() as controller):
            plot_controller(controller, len(controller.plant.nodes) // 2, figure.subplots())


def save_pictures(outcome: Outcome, folder: Path, suffix: str = "png") -> None:
    _check(suffix, FORMATS, "figures")
    with warnings.catch_warnings(record=True, action="always", category=NoteWarning) as notes:
        for name in PICTURES[outcome.summary.kind]:
            if (size := _size(outcome, name)) is None:
                continue
            _draw(outcome, name, figure := Figure(size, layout="constrained"))
            with atomic(folder / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, dpi=130)
    for note in {str(note.message): note for note in notes}.values():  # once for all pictures
        warnings.warn(note.message, stacklevel=1)
