"""One broadcast against its deadlines."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from netctl._engines.traffic import Timeline
from netctl._views.plots.lettering import literal
from netctl._views.plots.style import (
    ACTUATION_COLOUR,
    MISS_COLOUR,
    REFERENCE_COLOUR,
    axes,
    label_ticks,
    legend_below,
    say,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_timeline(timeline: Timeline | None, ax: Axes | None) -> Axes:
    ax = axes(ax)
    if timeline is None:
        return say(ax, "No estimate was broadcast for the first disturbance.")
    rows = np.arange(len(timeline.receivers))
    ax.hlines(rows, timeline.sent, np.nan_to_num(timeline.arrived, nan=timeline.sent), color="0.75")
    for label, (time, chosen) in timeline.marks().items():
        style = {
            "reference deadline": {
                "marker": "|",
                "color": REFERENCE_COLOUR,
                "s": 130,
                "linewidths": 2,
            },
            "actuation deadline": {
                "marker": "D",
                "edgecolors": ACTUATION_COLOUR,
                "facecolors": "none",
                "s": 55,
            },
            "on time": {"marker": "o", "color": "black", "s": 14},
            "late": {"marker": "o", "color": MISS_COLOUR, "s": 30},
            "lost": {"marker": "x", "color": MISS_COLOUR},
            "under way": {"marker": ">", "color": "0.5"},
        }[label]
        ax.scatter(time[chosen], rows[chosen], label=label, zorder=3, **style)  # type: ignore[arg-type]
    ax.set(xlabel="time in steps", ylabel="receiver", ylim=(len(rows) - 0.5, -0.5))
    ax.set_title(f"Node {literal(timeline.sender, 50)} broadcasts w_e[{timeline.step}]")
    label_ticks(ax.yaxis, timeline.receivers, 25)
    legend_below(ax, columns=6)
    return ax
