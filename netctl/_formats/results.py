"""A run as one netCDF file: labelled trajectories at the root, the pictures' data in groups."""

from __future__ import annotations

import json
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from netctl._certificates.certificate import Certificate
from netctl._formats import netcdf
from netctl._formats.files import PathLike
from netctl._model.cones import Cones
from netctl._simulation.checks import Check
from netctl._simulation.overview import Heatmap
from netctl._simulation.result import Details, NetworkState, Result
from netctl._simulation.traffic import TRACE_COLUMNS, Timeline

_TRACE_TEXT = ("sender", "receiver", "status", "lost")


def to_dataset(result: Result) -> xr.Dataset:
    details, every = result._details, result._facts["run"]["record_every"]
    network, nodes = details.network, netcdf.texts(details.network.nodes)
    return xr.Dataset(
        {
            "x": (("time", "state"), result.x, {"long_name": "state"}),
            "u": (("step", "actuator"), result.u, {"long_name": "input"}),
            "w": (("step", "state"), result.w, {"long_name": "disturbance"}),
            "w_e": (("step", "state"), result.w_e, {"long_name": "disturbance estimate"}),
            "node_slack": ("node", network.node_slack),
            "link_slack": ("link", network.link_slack),
            "link_utilisation": ("link", network.utilisation),
            "link_queue_peak": ("link", network.queue_peak),
            "link_dropped": ("link", network.dropped),
        },
        {
            "time": every * np.arange(len(result.x)),
            "step": every * np.arange(len(result.u)),
            "state": netcdf.texts(details.states),
            "actuator": netcdf.texts(details.actuators),
            "node": nodes,
            "sender": ("link", netcdf.texts(nodes[network.tail])),
            "receiver": ("link", netcdf.texts(nodes[network.head])),
        },
        netcdf.stamp("trajectories") | {"summary": json.dumps(result.summary())},
    )


def pack(record: Any) -> xr.Dataset:
    """A dataclass of arrays, lists of text and scalars."""
    dataset = xr.Dataset()
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, list):
            dataset[field.name] = f"{field.name}_text", netcdf.texts(value)
        elif isinstance(value, np.ndarray):
            dataset[field.name] = [f"{field.name}_{axis}" for axis in range(value.ndim)], value
        else:
            dataset.attrs[field.name] = json.dumps(value)
    return dataset


def unpack(kind: Any, dataset: xr.Dataset) -> Any:
    values = {name: json.loads(text) for name, text in dataset.attrs.items()}
    for name, array in dataset.data_vars.items():
        values[name] = array.values.tolist() if f"{name}_text" in array.dims else array.values
    return kind(**values)


def save_result(result: Result, path: PathLike) -> None:
    details = result._details
    records = {
        **details.heatmaps,
        "network": details.network,
        "cones": details.cones,
        "timeline": details.timeline,
    }
    groups: dict[str | None, xr.Dataset] = {None: to_dataset(result)}
    groups |= {f"pictures/{name}": pack(record) for name, record in records.items() if record}
    if result.trace is not None:
        columns = {name: [row[name] for row in result.trace] for name in TRACE_COLUMNS}
        groups["trace"] = xr.Dataset(
            {
                name: (
                    "message",
                    netcdf.texts([v or "" for v in values])
                    if name in _TRACE_TEXT
                    else np.array(values, float),
                )
                for name, values in columns.items()
            }
        )
    groups[None].attrs["groups"] = json.dumps([name for name in groups if name])
    netcdf.write(path, groups)


def _trace(dataset: xr.Dataset) -> list[dict[str, Any]]:
    def cell(name: str, value: Any) -> Any:
        if value == "" or value != value:
            return None
        return int(value) if name in ("step", "hops") else value

    columns = [
        [cell(name, value) for value in dataset[name].values.tolist()] for name in TRACE_COLUMNS
    ]
    return [dict(zip(TRACE_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]


def load_result(path: PathLike) -> Result:
    with netcdf.reading(path, "trajectories"):
        root = netcdf.read(path)
        facts = json.loads(root.attrs["summary"])
        groups = {name: netcdf.read(path, name) for name in json.loads(root.attrs["groups"])}
        details = Details(
            root["state"].values.tolist(),
            root["actuator"].values.tolist(),
            {name: unpack(Heatmap, groups[f"pictures/{name}"]) for name in ("x", "u", "w_e")},
            unpack(NetworkState, groups["pictures/network"]),
            unpack(Cones, groups["pictures/cones"]),
            unpack(Timeline, groups["pictures/timeline"])
            if "pictures/timeline" in groups
            else None,
        )
        certificate = Certificate(
            **{k: v for k, v in facts.pop("certificate").items() if k != "verdict"}
        )
        return Result(
            **{name: root[name].values for name in ("x", "u", "w", "w_e")},
            checks={name: Check(**check) for name, check in facts.pop("checks").items()},
            messages=facts.pop("messages"),
            trace=_trace(groups["trace"]) if "trace" in groups else None,
            _facts=facts,
            _certify=lambda: certificate,
            _describe=lambda: details,
        )
