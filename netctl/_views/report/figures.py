"""The report's interactive figures, in plotly."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from netctl._base.arrays import Array
from netctl._base.plain import printable
from netctl._engines.details import NetworkState
from netctl._engines.overview import Heatmap
from netctl._engines.traffic import Timeline
from netctl._views.charts import BAD, OPEN, Band, Curves, Map
from netctl._views.plots.graphs import drawn_links, lossy_links, node_peaks, slack_range
from netctl._views.plots.heatmaps import colour_range, outline
from netctl._views.plots.style import ACTUATION_COLOUR, MISS_COLOUR, REFERENCE_COLOUR

_MOST_FRAMES = 300
_SCALE = ["#ffffff", "#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#081d58"]


def literal(text: object) -> str:
    """Plotly reads tags, entities and %{...} in text. A user's label must show as it was typed."""
    return html.escape(printable(str(text)), quote=False).replace("%", "&#37;")


def new_figure(traces: Sequence[Any], height: int = 400, **layout: Any) -> go.Figure:
    figure = go.Figure(list(traces))
    legend = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"}
    figure.update_layout(
        template="simple_white",
        height=height,
        margin={"l": 60, "r": 20, "t": 20, "b": 50},
        legend=legend,
    )
    return figure.update_layout(**layout)


def _named_rows(labels: Sequence[str], title: str, most: int = 15) -> dict[str, Any]:
    places = list(range(0, len(labels), -(-len(labels) // most)))
    return {
        "title": literal(title),
        "tickvals": places,
        "ticktext": [literal(labels[i][:30]) for i in places],
        "range": [len(labels) - 0.5, -0.5],
    }


def _decades(values: Array, low: float) -> Array:
    return np.log10(np.clip(values, low, 1e300)).astype(np.float32)


def _log_colours(low: float, high: float) -> dict[str, Any]:
    powers = np.arange(np.ceil(np.log10(low)), np.log10(high) + 1e-9)
    bar = {"tickvals": powers, "ticktext": [f"1e{power:.0f}" for power in powers], "thickness": 14}
    return {"colorscale": _SCALE, "cmin": np.log10(low), "cmax": np.log10(high), "colorbar": bar}


def heatmap(
    data: Heatmap, scale: tuple[float, float] | None = None, height: int = 430
) -> go.Figure:
    low, high = scale or colour_range([data.peak])
    # Rows are categories, so that the hover text can name them; the overlays count them.
    names = [literal(row) + "\u200b" * data.rows[:i].count(row) for i, row in enumerate(data.rows)]
    traces = [
        go.Heatmap(
            z=_decades(data.peak.T, low),
            customdata=data.peak.T.clip(max=1e38).astype(np.float32),
            x0=0,
            dx=data.stride,
            y=names,
            coloraxis="coloraxis",
            hovertemplate="node %{y}<br>step %{x}<br>magnitude %{customdata:.3g}<extra></extra>",
        )
    ]
    if data.allowed.any():
        x, y = outline(data)
        traces.append(
            go.Scatter(
                x=x,
                y=y,
                yaxis="y2",
                mode="lines",
                line={"color": "black", "width": 1},
                name="allowed region",
                hoverinfo="skip",
            )
        )
    if data.missed.any():
        x, y = _stretches(data)
        line = {"color": MISS_COLOUR, "width": 1.5}
        traces.append(
            go.Scatter(
                x=x,
                y=y,
                yaxis="y2",
                mode="lines",
                line=line,
                opacity=0.7,
                name="missed deadlines",
                hoverinfo="skip",
            )
        )
    rows = _named_rows(data.rows, data.ordering, height // 30)
    return new_figure(
        traces,
        height,
        coloraxis=_log_colours(low, high),
        xaxis={"title": "step", "range": [-0.5, len(data.peak) * data.stride - 0.5]},
        yaxis=rows | {"type": "category", "tickvals": [names[i] for i in rows["tickvals"]]},
        yaxis2={"overlaying": "y", "range": rows["range"], "visible": False, "matches": None},
        showlegend=len(traces) > 1,
    ).update_yaxes(fixedrange=True)


def _stretches(data: Heatmap) -> tuple[Array, Array]:
    """Runs of missed cells as one broken line, which is far lighter than a marker for each."""
    row, edge = np.nonzero(np.diff(np.pad(data.missed.T, [(0, 0), (1, 1)]), axis=1))
    gap = np.full((len(row) // 2, 1), np.nan)
    x, y = (
        np.hstack([values.reshape(-1, 2), gap]).ravel()
        for values in (edge * data.stride - 0.5, row)
    )
    return x, y


def _graph(
    network: NetworkState, values: Array, hover: str, marker: dict[str, Any], **layout: Any
) -> go.Figure:
    ends = drawn_links(network)[1]
    x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    links = go.Scatter(x=x, y=y, mode="lines", line={"color": "#bbb", "width": 1}, hoverinfo="skip")
    few = len(network.shown) <= 70
    nodes = go.Scatter(
        x=network.positions[:, 0],
        y=network.positions[:, 1],
        mode="markers+text" if few else "markers",
        text=[literal(network.nodes[node]) for node in network.shown],
        textposition="top right",
        textfont={"size": 10},
        customdata=values,
        hovertemplate=f"node %{{text}}<br>{hover} %{{customdata:.3g}}<extra></extra>",
        marker={"size": 16 if few else 10, "line": {"width": 1, "color": "#555"}, **marker},
    )
    return new_figure(
        [links, nodes],
        480,
        xaxis={"visible": False},
        yaxis={"visible": False},
        showlegend=False,
        **layout,
    )


def slack(network: NetworkState) -> go.Figure:
    values, reach = network.node_slack[network.shown], slack_range(network)
    colours = {
        "color": values,
        "colorscale": "RdYlBu",
        "cmin": -reach,
        "cmax": reach,
        "colorbar": {"title": "steps", "thickness": 14},
    }
    lossy, middles = lossy_links(network)
    x, y = middles.T
    names = [
        literal(
            f"{network.nodes[network.tail[i]]} → {network.nodes[network.head[i]]} dropped "
            f"{network.dropped[i]:,}"
        )
        for i in lossy
    ]
    crosses = go.Scatter(
        x=x,
        y=y,
        mode="markers",
        marker={"symbol": "x", "color": MISS_COLOUR},
        hovertext=names,
        hoverinfo="text",
    )
    return _graph(network, values, "least slack", colours).add_trace(crosses)


def playback(network: NetworkState, data: Heatmap) -> go.Figure:
    low, high = colour_range([data.peak])
    peaks = node_peaks(network, data)
    moving = np.flatnonzero((data.peak > low).any(axis=1))
    first, last = (
        (max(moving[0] - 1, 0), min(moving[-1] + 2, len(peaks))) if len(moving) else (0, 1)
    )
    starts = np.arange(first, last, -(-(last - first) // _MOST_FRAMES))
    values = np.fmax.reduceat(peaks[:last], starts)
    names = [str(start * data.stride) for start in starts]
    instant = {
        "mode": "immediate",
        "frame": {"duration": 0, "redraw": True},
        "transition": {"duration": 0},
    }
    play = instant | {"frame": {"duration": 140, "redraw": True}, "fromcurrent": True}
    buttons = [
        {"label": "Play", "method": "animate", "args": [None, play]},
        {"label": "Pause", "method": "animate", "args": [[None], instant]},
    ]
    shown = min(1, len(names) - 1)
    figure = _graph(
        network,
        values[shown],
        "|x|",
        {"color": _decades(values[shown], low), **_log_colours(low, high)},
        updatemenus=[
            {
                "type": "buttons",
                "direction": "left",
                "buttons": buttons,
                "x": 0,
                "xanchor": "left",
                "y": -0.08,
                "yanchor": "top",
            }
        ],
        sliders=[
            {
                "active": shown,
                "x": 0.18,
                "len": 0.82,
                "currentvalue": {"prefix": "step "},
                "steps": [
                    {"label": name, "method": "animate", "args": [[name], instant]}
                    for name in names
                ],
            }
        ],
    )
    figure.frames = [
        go.Frame(
            name=name,
            traces=[1],
            data=[go.Scatter(customdata=now, marker={"color": _decades(now, low)})],
        )
        for name, now in zip(names, values, strict=True)
    ]
    return figure


def timeline(data: Timeline) -> go.Figure:
    markers = {
        "reference deadline": {
            "symbol": "line-ns-open",
            "color": REFERENCE_COLOUR,
            "size": 13,
            "line": {"width": 2},
        },
        "actuation deadline": {"symbol": "diamond-open", "color": ACTUATION_COLOUR, "size": 11},
        "on time": {"color": "black", "size": 5},
        "late": {"color": MISS_COLOUR, "size": 8},
        "lost": {"symbol": "x", "color": MISS_COLOUR, "size": 9},
        "under way": {"symbol": "triangle-right", "color": "grey"},
    }
    traces = [
        go.Scatter(
            x=time[chosen],
            y=np.flatnonzero(chosen),
            text=[literal(data.receivers[i]) for i in np.flatnonzero(chosen)],
            mode="markers",
            marker=markers[name],
            name=name,
            hovertemplate="node %{text}<br>t = %{x}",
        )
        for name, (time, chosen) in data.marks().items()
    ]
    return new_figure(
        traces,
        460,
        xaxis={"title": "time in steps"},
        yaxis=_named_rows(data.receivers, "receiver", 25),
    )


def curves(chart: Curves) -> go.Figure:
    traces = [
        go.Scatter(
            x=[literal(value) if isinstance(value, str) else value for value in curve.x],
            y=curve.y,
            error_y={
                "array": curve.high - curve.y,
                "arrayminus": curve.y - curve.low,
                "thickness": 1,
            },
            mode="lines+markers",
            name=literal(curve.label),
            showlegend=bool(curve.label),
            line={"color": qualitative.D3[i % len(qualitative.D3)]},
        )
        for i, curve in enumerate(chart.curves)
    ]
    for i, curve in enumerate(chart.curves):
        if curve.at_most is not None:
            colour = qualitative.D3[i % len(qualitative.D3)]
            marker = {"symbol": "triangle-down-open", "size": 9, "color": colour}
            hover = f"{literal(curve.label)}: at most %{{y:.2g}} at %{{x}}<extra></extra>"
            traces.append(
                go.Scatter(
                    x=curve.x,
                    y=curve.at_most,
                    mode="markers",
                    marker=marker,
                    showlegend=False,
                    hovertemplate=hover,
                )
            )
    y_axis = {
        "exponentformat": "power",
        "title": chart.y_label,
        "type": "log" if chart.logarithmic else "linear",
        "showgrid": True,
    }
    figure = new_figure(traces, xaxis={"title": literal(chart.x_label)}, yaxis=y_axis)
    for low, high in chart.unstable:
        figure.add_vrect(low, high, fillcolor=BAD, opacity=0.12, line_width=0, layer="below")
    for low, high in chart.open_edges:
        figure.add_vrect(low, high, fillcolor=OPEN, opacity=0.3, line_width=0, layer="below")
    for limit in set(chart.limits):
        own = qualitative.D3[chart.limits.index(limit) % len(qualitative.D3)]
        colour = "black" if chart.limits.count(limit) > 1 else own
        figure.add_hline(limit, line={"color": colour, "dash": "dash", "width": 1}, opacity=1)
    for edge in chart.edges:
        line, text = {"color": BAD, "dash": "dash", "width": 1.5}, f" edge of stability, {edge:.4g}"
        figure.add_vline(edge, line=line, opacity=1, annotation_text=text)
    return figure


def outcomes(chart: Map) -> go.Figure:
    names, colours = list(chart.legend), list(chart.legend.values())
    scale = [
        ((i + side) / len(names), colour) for i, colour in enumerate(colours) for side in (0, 1)
    ]
    cells = go.Heatmap(
        z=chart.cells,
        x=list(map(literal, chart.columns)),
        y=[literal(row) or " " for row in chart.rows],
        text=np.array(names)[chart.cells].tolist(),
        zmin=-0.5,
        zmax=len(names) - 0.5,
        colorscale=scale,
        xgap=1,
        ygap=1,
        showscale=False,
        hovertemplate="%{x} %{y}<br>%{text}<extra></extra>",
    )
    keys = [
        go.Scatter(
            x=[None],
            y=[None],
            mode="markers",
            marker={"color": colour, "size": 12, "symbol": "square"},
            name=name,
        )
        for name, colour in chart.legend.items()
    ]
    axes = {
        f"{axis}axis": {"title": literal(title), "type": "category"}
        for axis, title in (("x", chart.x_label), ("y", chart.y_label))
    }
    return new_figure([cells, *keys], min(170 + 30 * len(chart.rows), 700), **axes)


def bands(found: list[Band], key: str) -> go.Figure:
    width = max(band.high for band in found) - min(band.low for band in found)
    bars = go.Bar(
        y=[band.row.replace("\n", "<br>") for band in found],
        base=[band.low for band in found],
        x=[max(band.high - band.low, width / 150) for band in found],
        text=[band.label for band in found],
        hovertext=[f"{band.label}: {band.low:.6g} to {band.high:.6g}" for band in found],
        hoverinfo="text",
        textposition="inside",
        insidetextanchor="middle",
        marker={"color": [band.colour for band in found]},
        orientation="h",
    )
    return new_figure(
        [bars],
        110 + 56 * len({band.row for band in found}),
        barmode="overlay",
        xaxis={"title": literal(key)},
        yaxis={"autorange": "reversed"},
    )
