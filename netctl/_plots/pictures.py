"""Every picture by name, and writing them to files without a screen."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from netctl._errors import InputError, NoteWarning, nearest
from netctl._formats.files import atomic
from netctl._formats.ownership import PICTURES
from netctl._model.cones import cones
from netctl._model.controller import Controller
from netctl._plots import graphs, heatmaps, messages, regions, studies
from netctl._plots.lettering import lettered
from netctl._plots.style import SIZE, axes
from netctl._simulation.result import Result
from netctl._studies import charts
from netctl._studies.compare import Comparison
from netctl._studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OF_RUNS, OF_STUDIES = PICTURES["run"], PICTURES["study"]
FORMATS = ("png", "pdf", "svg")


def _check(what: str, known: tuple[str, ...], place: str = "plot") -> None:
    if what not in known:
        raise InputError(f"{place}: unknown choice {what!r}. {nearest(what, known)}")


def plot_result(result: Result, what: str, ax: Axes | None) -> Axes:
    _check(what, OF_RUNS)
    details = result._details
    with lettered(ax := axes(ax), details.network.nodes):
        if what == "regions":
            return regions.plot_regions(details.cones, ax)
        if what == "timeline":
            return messages.plot_timeline(details.timeline, ax)
        if what == "slack":
            return graphs.plot_slack(details.network, ax)
        if what == "spread":
            return graphs.plot_spread(details.network, details.heatmaps["x"], ax)
        return heatmaps.plot_heatmap(details.heatmaps[what], what, ax)


def plot_controller(controller: Controller, node: int, ax: Axes | None) -> Axes:
    with lettered(ax := axes(ax), controller.plant.nodes):
        return regions.plot_regions(cones(controller, node), ax)


def plot_study(study: Study, what: str, ax: Axes | None) -> Axes:
    _check(what, OF_STUDIES)
    with lettered(ax := axes(ax)):
        if what in ("cost", "failures"):
            return studies.plot_curves(charts.study_curves(study._summary, what), ax)
        return studies.plot_map(charts.study_map(study._summary, what), ax)


def _painters(outcome: Any) -> dict[str, Callable[[Figure], object]]:
    def named(what: Any) -> Callable[[Figure], object]:
        return lambda figure: outcome.plot(what, figure.subplots())

    if isinstance(outcome, Result | Study):
        return {
            what: named(what) for what in (OF_RUNS if isinstance(outcome, Result) else OF_STUDIES)
        }
    if isinstance(outcome, Controller):
        return {"regions": named(outcome.plant.nodes[len(outcome.plant.nodes) // 2])}
    if isinstance(outcome, Comparison):
        return {"panels": outcome.plot}
    return {"margins": lambda figure: outcome.plot(figure.subplots())}


def save_pictures(outcome: Any, folder: Path, suffix: str = "png") -> None:
    _check(suffix, FORMATS, "figures")
    with warnings.catch_warnings(record=True, action="always", category=NoteWarning) as notes:
        for name, paint in _painters(outcome).items():
            size = heatmaps.PANELS_SIZE if name == "panels" else SIZE
            paint(figure := Figure(size, layout="constrained"))
            with atomic(folder / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, dpi=130)
    for note in {str(note.message): note for note in notes}.values():  # once for all pictures
        warnings.warn(note.message, stacklevel=1)
