"""What all the pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.ticker import MaxNLocator

from netctl._views.plots.lettering import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

SIZE = (8.0, 4.6)
REFERENCE_COLOUR, ACTUATION_COLOUR, MISS_COLOUR = "#2a7fb8", "#e08a1e", "#f03020"
FAULT_COLOUR, WORST_COLOUR = "#e08a1e", "#5c1010"


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def label_ticks(axis: Axis, labels: Sequence[str], most: int = 20) -> None:
    places = range(len(labels))
    if len(labels) > most:
        nice = MaxNLocator(most, integer=True).tick_values(0, len(labels) - 1)
        places = range(0, len(labels), int(nice[1] - nice[0]))
    axis.set_ticks(places, [literal(labels[i], 26) for i in places])


def legend_below(ax: Axes, handles: list | None = None, columns: int = 4) -> None:
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=columns,
        frameon=False,
        fontsize="small",
    )


def say(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax
