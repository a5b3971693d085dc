"""The network as a graph, coloured by slack or by the state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize

from netctl._base.arrays import Array
from netctl._engines.details import NetworkState
from netctl._engines.overview import Heatmap
from netctl._views.plots.heatmaps import COLOURS, colour_range
from netctl._views.plots.lettering import literal
from netctl._views.plots.style import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def drawn_links(network: NetworkState) -> tuple[Array, Array]:
    """The links between shown nodes, and the points at their tails and heads."""
    links = np.flatnonzero(
        np.isin(network.tail, network.shown) & np.isin(network.head, network.shown)
    )
    ends = np.searchsorted(
        network.shown, np.stack([network.tail[links], network.head[links]], axis=1)
    )
    return links, network.positions[ends]


def lossy_links(network: NetworkState) -> tuple[Array, Array]:
    """The drawn links that dropped packets, and their midpoints."""
    links, ends = drawn_links(network)
    lossy = network.dropped[links] > 0
    return links[lossy], ends[lossy].mean(axis=1)


def node_peaks(network: NetworkState, heatmap: Heatmap) -> Array:
    """A heatmap by shown node instead of by row. NaN for those without a row of their own."""
    peaks = np.full((len(network.shown), len(heatmap.peak)), np.nan)
    own = np.isin(heatmap.node, network.shown)
    np.fmax.at(peaks, np.searchsorted(network.shown, heatmap.node[own]), heatmap.peak.T[own])
    return peaks.T


def slack_range(network: NetworkState) -> float:
    slack = np.abs(network.node_slack[network.shown])
    return float(slack[np.isfinite(slack)].max(initial=0.5))


def _nodes(ax: Axes, network: NetworkState, values: Array, label: str, **colours: Any) -> None:
    count = len(network.shown)
    dots = ax.scatter(
        network.positions[:, 0],
        network.positions[:, 1],
        s=min(140, 9000 / count),
        c=values,
        edgecolors="0.25",
        linewidths=0.6,
        zorder=3,
        plotnonfinite=True,
        **colours,
    )
    ax.figure.colorbar(dots, ax=ax, label=label)
    for node, point in zip(network.shown, network.positions, strict=True) if count <= 70 else ():
        ax.annotate(
            literal(network.nodes[node], 16), point, (6, 6), textcoords="offset points", fontsize=7
        )
    if count < len(network.nodes):
        ax.set_title(f"{ax.get_title()} ({count} nodes nearest the disturbance)")
    ax.margins(0.08)
    ax.set_axis_off()


def plot_slack(network: NetworkState, ax: Axes | None) -> Axes:
    ax, (links, ends), reach = axes(ax), drawn_links(network), slack_range(network)
    colours: dict[str, Any] = {
        "cmap": colormaps["RdYlBu"].with_extremes(bad="0.85"),
        "norm": Normalize(-reach, reach),
    }
    # Each direction colours the half of the link at which it arrives.
    halves = np.stack([ends.mean(axis=1), ends[:, 1]], axis=1)
    ax.add_collection(LineCollection(list(ends), colors="0.4", linewidths=3.6))
    ax.add_collection(
        LineCollection(
            list(halves),
            array=np.ma.masked_invalid(network.link_slack[links]),
            linewidths=2.6,
            **colours,
        )
    )
    lossy, middles = lossy_links(network)
    if len(lossy):
        x, y = middles.T
        ax.scatter(
            x,
            y,
            marker="x",
            color="black",
            s=70 if len(lossy) < 20 else 14,
            zorder=4,
            label="dropped packets",
        )
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize="small")
    ax.set_title("Least slack of delivered estimates")
    _nodes(
        ax,
        network,
        network.node_slack[network.shown],
        "steps to spare; below 0 is late, grey is unused",
        **colours,
    )
    return ax


def plot_spread(network: NetworkState, heatmap: Heatmap, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.add_collection(LineCollection(list(drawn_links(network)[1]), colors="0.7", linewidths=1))
    ax.set_title("How far the disturbance spread")
    low, high = colour_range([heatmap.peak])
    peaks = np.maximum(node_peaks(network, heatmap).max(axis=0), low / 10)
    _nodes(ax, network, peaks, "largest |x| over the run", cmap=COLOURS, norm=LogNorm(low, high))
    return ax
