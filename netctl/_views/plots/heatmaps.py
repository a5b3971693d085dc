"""Space-time heatmaps of log magnitude."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from netctl._base.arrays import Array
from netctl._engines.overview import Heatmap
from netctl._verdict.summaries import WIRED
from netctl._views.plots.lettering import lettered, literal
from netctl._views.plots.style import MISS_COLOUR, axes, label_ticks, legend_below, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

TITLES = {"x": "State |x|", "u": "Input |u|", "w_e": "Disturbance estimate |w_e|"}
COLOURS = colormaps["YlGnBu"].with_extremes(under="white", bad="white")
PANELS_SIZE = (10.0, 11.0)
_DECADES = 7


def title(signal: str, kind: str) -> str:
    if signal == "w_e" and kind in (*WIRED, "tuned", "lqg"):
        return "Measured state |w_e|" if kind in WIRED else "Messages |w_e|"
    return TITLES[signal]


def colour_range(peaks: Iterable[Array]) -> tuple[float, float]:
    """Seven decades; or fewer when, as under noise, hardly any cell is that small."""
    values = np.concatenate([peak[np.isfinite(peak)] for peak in peaks])
    top = float(values.max(initial=0.0)) or 1.0
    smallest = float(np.quantile(values, 0.02)) if len(values) else 0.0
    return max(top / 10**_DECADES, min(smallest, top / 30)), top


def outline(heatmap: Heatmap) -> tuple[Array, Array]:
    """The edges of the allowed cells, as one line broken by NaN."""
    padded, pieces = np.pad(heatmap.allowed, 1), []
    for axis in 0, 1:
        column, row = np.nonzero(np.diff(padded, axis=axis))
        start = np.stack([column - 0.5 - axis, row - 1.5 + axis])
        stop = start + np.array([[axis], [1 - axis]])
        pieces.append(np.stack([start, stop, start * np.nan], axis=-1).reshape(2, -1))
    column, row = np.concatenate(pieces, axis=1)
    return (column + 0.5) * heatmap.stride - 0.5, row


def _draw(ax: Axes, heatmap: Heatmap, norm: LogNorm, most_labels: int) -> AxesImage:
    columns, rows = heatmap.peak.shape
    extent = (-0.5, columns * heatmap.stride - 0.5, rows - 0.5, -0.5)
    image = ax.imshow(
        heatmap.peak.T, COLOURS, norm, aspect="auto", interpolation="nearest", extent=extent
    )
    label_ticks(ax.yaxis, heatmap.rows, most_labels)
    return image


def plot_heatmap(heatmap: Heatmap, signal: str, kind: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.set_title(title(signal, kind))
    if not heatmap.rows:
        return say(ax, "This plant has no actuators.")
    # The scale starts from the first response, so that a divergence does not wash it out.
    early = heatmap.peak[np.argmax(heatmap.peak.any(axis=1)) :][:30]
    image = _draw(
        ax, heatmap, LogNorm(colour_range([early])[0], colour_range([heatmap.peak])[1]), 20
    )
    ax.figure.colorbar(image, ax=ax, extend="min")
    ax.set(xlabel="step", ylabel=literal(heatmap.ordering, 60))
    handles: list[Line2D | Patch] = []
    if heatmap.allowed.any():
        handles += ax.plot(
            *outline(heatmap),
            color="black",
            linewidth=0.9,
            scalex=False,
            scaley=False,
            label="allowed region",
        )
    if heatmap.missed.any():
        label = f"missed {'actuation' if signal == 'u' else 'reference'} deadline"
        column, row = np.nonzero(heatmap.missed)
        size = (
            5.0
            if len(row) < 300
            else 3.0
            if len(heatmap.rows) < 20
            else 1.8
            if len(row) < 5000
            else 0.9
        )
        ax.plot(
            column * heatmap.stride,
            row,
            ".",
            color=MISS_COLOUR,
            markersize=size,
            markeredgewidth=0,
            scalex=False,
            scaley=False,
            rasterized=True,
        )
        handles.append(Line2D([], [], marker=".", linestyle="", color=MISS_COLOUR, label=label))
    if handles:
        legend_below(ax, handles)
    return ax


def panel_range(panels: dict[str, Heatmap]) -> tuple[float, float]:
    """From the controlled loops. An unstable open loop just saturates."""
    return colour_range(
        panel.peak for name, panel in panels.items() if not name.startswith("open-loop")
    )


def plot_panels(panels: dict[str, Heatmap], figure: Figure | None) -> Figure:
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=PANELS_SIZE, layout="constrained")
    with lettered(figure, _nodes_by_number(next(iter(panels.values())))):
        _draw_panels(panels, figure)
    return figure


def _nodes_by_number(heatmap: Heatmap) -> dict[int, str]:
    """A row is called `node`, or `node:state` where the node has several."""
    nodes = heatmap.node.tolist()
    return {
        node: row.rpartition(":")[0] if nodes.count(node) > 1 else row
        for node, row in zip(nodes, heatmap.rows, strict=True)
        if node >= 0
    }


def _draw_panels(panels: dict[str, Heatmap], figure: Figure) -> None:
    names = list(dict.fromkeys(name.split()[0] for name in panels))
    grid, norm = figure.subplots(len(names), 2, sharex=True), LogNorm(*panel_range(panels))
    for name, row in zip(names, grid, strict=True):
        for signal, ax in zip("xu", row, strict=True):
            panel = panels.get(f"{name} {signal}")
            if panel is None or not panel.rows:
                ax.set_axis_off()
                continue
            image = _draw(ax, panel, norm, 6)
            ax.set_title(f"{name}: {TITLES[signal].lower()}", fontsize="medium")
    for ax in grid[-1]:
        ax.set_xlabel("step")
    figure.supylabel(literal(next(iter(panels.values())).ordering, 60), fontsize="medium")
    figure.colorbar(image, ax=grid, extend="both", shrink=0.5)
