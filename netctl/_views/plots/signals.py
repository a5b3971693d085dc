"""Signals over time, with their limits, losses and outages."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from netctl._verdict.time_plots import TimePlot
from netctl._views.plots.lettering import literal
from netctl._views.plots.style import FAULT_COLOUR, MISS_COLOUR, SIZE, WORST_COLOUR, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def size_for(plots: list[TimePlot]) -> tuple[float, float]:
    return SIZE[0] + 1, max(2.3 * len(plots) + 0.4, 3.0)


def plot_signals(plots: list[TimePlot], ax: Axes) -> Axes:
    """The plots share the place of these axes, which become the first."""
    if not plots:
        return say(ax, "No signal was recorded.")
    each, place = [ax], ax.get_subplotspec()
    if place is not None:
        grid = place.subgridspec(len(plots), 1)
        ax.set_subplotspec(grid[0])
        figure: Any = ax.figure
        each += [figure.add_subplot(grid[i], sharex=ax) for i in range(1, len(plots))]
    for plot, own in zip(plots, each, strict=False):
        _plot_one(plot, own)
    each[-1].set_xlabel(f"time ({plots[0].time_unit})")
    return ax


def _plot_one(plot: TimePlot, ax: Axes) -> None:
    style: dict[str, Any] = {"drawstyle": "steps-post" if plot.is_held else "default"}
    shown = {}
    for name, values in zip(plot.names, plot.values.T, strict=True):
        (line,) = ax.plot(
            plot.time, values, linewidth=1.1, zorder=3, label=literal(name, 24), **style
        )
        shown[line] = str(line.get_label())
    marks: dict[str, Any] = {}
    step: Any = "post" if plot.is_held else None
    for line, (low, high) in zip(shown, plot.band.transpose(1, 2, 0), strict=False):
        marks[f"all {plot.band_runs:,} runs"] = ax.fill_between(
            plot.band_time, low, high, step=step, color=line.get_color(), alpha=0.2, linewidth=0
        )
    if len(plot.worst):
        (marks[f"worst run, {literal(plot.worst_name, 24)}"],) = ax.plot(
            plot.band_time, plot.worst, "-.", color=WORST_COLOUR, linewidth=1, zorder=3.5, **style
        )
    for values in plot.perfect.T:
        (marks["perfect network"],) = ax.plot(
            plot.time, values, color="0.72", linewidth=2.2, **style
        )
    for values in plot.setpoint.T:
        (marks["set-point"],) = ax.plot(plot.time, values, "k:", drawstyle="steps-post", zorder=4)
    end = plot.end
    for level, start in plot.limits[plot.limits[:, 1] <= end]:
        (marks["limit"],) = ax.plot([start, end], [level, level], "k--", linewidth=1, zorder=4)
    for name, span in zip(plot.fault_names, plot.faults, strict=True):
        label = literal(name, 30) if len(plot.fault_names) <= 2 else "faults"
        marks[label] = ax.axvspan(*span, color=FAULT_COLOUR, alpha=0.2, linewidth=0)
    if len(plot.missed):
        time, share = plot.missed.T
        marks["missed deadlines"] = ax.vlines(
            time,
            0,
            0.02 + 0.05 * share,
            MISS_COLOUR,
            linewidth=0.8,
            transform=ax.get_xaxis_transform(),
        )
    ax.set_title(literal(plot.title), loc="left", fontsize="medium")
    ax.set(ylabel=literal(plot.unit), xlim=(0, end or 1))
    ax.margins(y=0.12)
    ax.grid(alpha=0.25)
    ax.legend(
        [*shown, *marks.values()],
        [*shown.values(), *marks],
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="x-small",
        ncols=1 + (len(shown) + len(marks) > 9),
    )
