"""The report's time plots."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb, qualitative

from netctl._verdict.time_plots import TimePlot
from netctl._views.plots.style import FAULT_COLOUR, MISS_COLOUR, WORST_COLOUR
from netctl._views.report.figures import literal, new_figure


def _band(plot: TimePlot, shape: str) -> Iterator[go.Scatter]:
    for i, edges in enumerate(plot.band.transpose(1, 2, 0)):
        colour = "rgba({}, {}, {}, 0.2)".format(
            *hex_to_rgb(qualitative.D3[i % len(qualitative.D3)])
        )
        for values, fill in zip(edges, ("none", "tonexty"), strict=True):
            yield go.Scatter(
                x=plot.band_time,
                y=values,
                mode="lines",
                line={"width": 0, "shape": shape},
                fill=fill,
                fillcolor=colour,
                name=f"all {plot.band_runs:,} runs",
                legendgroup="band",
                showlegend=i == 0 and fill != "none",
                legendrank=1999,
                hoverinfo="skip",
            )


def time_plot(plot: TimePlot) -> go.Figure:
    shape, end = "hv" if plot.is_held else "linear", plot.end
    traces = list(_band(plot, shape))
    traces += [
        go.Scatter(
            x=plot.time,
            y=values,
            mode="lines",
            line={"color": "#bdbdbd", "width": 3, "shape": shape},
            name="perfect network",
            legendgroup="perfect",
            showlegend=i == 0,
            legendrank=2000,
            hovertemplate=f"{literal(plot.names[i])}, perfect: %{{y:.4g}}<extra></extra>",
        )
        for i, values in enumerate(plot.perfect.T)
    ]
    for i, (name, values) in enumerate(zip(plot.names, plot.values.T, strict=True)):
        line = {"color": qualitative.D3[i % len(qualitative.D3)], "width": 1.5, "shape": shape}
        hover = f"{literal(name)}: %{{y:.4g}} {literal(plot.unit)}"
        hover += f" at %{{x:.6g}} {plot.time_unit}<extra></extra>"
        traces.append(
            go.Scatter(
                x=plot.time,
                y=values,
                mode="lines",
                line=line,
                name=literal(name),
                hovertemplate=hover,
            )
        )
    if len(plot.worst):
        traces.append(
            go.Scatter(
                x=plot.band_time,
                y=plot.worst,
                mode="lines",
                line={"color": WORST_COLOUR, "width": 1.5, "dash": "dashdot", "shape": shape},
                name=f"worst run, {literal(plot.worst_name)}",
            )
        )
    for i, values in enumerate(plot.setpoint.T):
        line = {"color": "black", "width": 1.5, "dash": "dot", "shape": "hv"}
        traces.append(
            go.Scatter(
                x=plot.time, y=values, mode="lines", line=line, name="set-point", showlegend=i == 0
            )
        )
    if limits := [(level, start) for level, start in plot.limits.tolist() if start <= end]:
        traces.append(
            go.Scatter(
                x=[time for _, start in limits for time in (start, end, None)],
                y=[value for level, _ in limits for value in (level, level, None)],
                mode="lines",
                line={"color": "black", "width": 1, "dash": "dash"},
                name="limit",
                legendrank=2001,
                hoverinfo="y",
            )
        )
    if len(plot.missed):
        time, share = plot.missed.T
        traces.append(
            go.Scatter(
                x=time,
                y=np.zeros(len(time)),
                yaxis="y2",
                mode="markers",
                marker={"symbol": "line-ns-open", "color": MISS_COLOUR, "size": 5 + 9 * share},
                name="missed deadlines",
                legendrank=2002,
                hoverinfo="x+name",
            )
        )
    figure = new_figure(
        traces,
        300,
        xaxis={
            "title": f"time ({plot.time_unit})",
            "range": [0, end or 1],
            "anchor": "free",
            "position": 0,
        },
        yaxis={
            "title": literal(plot.unit),
            "showgrid": True,
            "domain": [0.08 * bool(len(plot.missed)), 1],
        },
        yaxis2={"domain": [0, 0.07], "visible": False, "fixedrange": True},
        showlegend=True,
        legend_traceorder="normal",
    )
    for name, (start, stop) in zip(plot.fault_names, plot.faults.tolist(), strict=True):
        figure.add_vrect(
            start, stop, fillcolor=FAULT_COLOUR, opacity=0.2, line_width=0, layer="below"
        )
        if len(plot.fault_names) <= 3:
            figure.add_annotation(
                x=start,
                y=1,
                yref="paper",
                xanchor="left",
                yanchor="bottom",
                showarrow=False,
                text=literal(name),
            )
    return figure
