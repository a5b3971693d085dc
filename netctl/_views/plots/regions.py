"""One node's space-time regions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from netctl._controller.cones import Cones
from netctl._views.plots.lettering import literal
from netctl._views.plots.style import (
    ACTUATION_COLOUR,
    REFERENCE_COLOUR,
    axes,
    label_ticks,
    legend_below,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_regions(cones: Cones, ax: Axes | None) -> Axes:
    ax, end, handles = axes(ax), cones.horizon + 0.5, []
    styles = [
        ("states (R)", REFERENCE_COLOUR, 0.45, 1.0),
        ("actuators (M)", ACTUATION_COLOUR, 1.0, 0.4),
    ]
    for kind, (label, colour, alpha, height) in enumerate(styles):
        rows, lefts, widths = [], [], []
        for first, forward in (cones.forward[kind], True), (cones.backward[kind], False):
            for row in np.flatnonzero(first <= cones.horizon):
                rows.append(row)
                lefts.append(first[row] - 0.5 if forward else -end)
                widths.append(end - first[row] + 0.5)
        if rows:
            handles.append(
                ax.barh(
                    rows, widths, height, lefts, color=colour, alpha=alpha, linewidth=0, label=label
                )
            )
    ax.plot(0, cones.rows.index(cones.node), "ko")
    ax.set(xlim=(-end - 1, end + 1), ylim=(len(cones.rows) - 0.5, -0.5), ylabel="node")
    ax.set_xlabel(
        "← backward: estimates that it uses        steps        forward: where its own are used →"
    )
    ax.set_title(f"Space-time regions of node {literal(cones.node, 50)}")
    label_ticks(ax.yaxis, cones.rows, 25)
    legend_below(ax, handles)
    return ax
