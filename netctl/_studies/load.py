"""Opening anything that netctl saved."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from netctl._errors import InputError
from netctl._formats import netcdf
from netctl._formats.controllers import load_controller
from netctl._formats.files import PathLike, check_version, parsing, read_text
from netctl._formats.ownership import JOURNAL
from netctl._formats.results import load_result, unpack
from netctl._scenario.document import Bundle, Document
from netctl._simulation.overview import Heatmap
from netctl._simulation.result import SUMMARY_VERSION
from netctl._studies.compare import Comparison
from netctl._studies.margin import Margins
from netctl._studies.study import Study
from netctl._summary import Summary

DATA_FILES = {
    "run": "trajectories.nc",
    "design": "controller.nc",
    "study": "study.nc",
    "comparison": "panels.nc",
}


def read_summary(folder: Path) -> Summary:
    path = folder / "summary.json"
    if not path.is_file():
        if (folder / JOURNAL).is_file():
            raise InputError(
                f"{folder}: this study is not finished. Run the same command again to resume it."
            )
        raise InputError(f"{folder}: has no summary.json. Name a folder that netctl wrote.")
    text = read_text(path, [])
    with parsing(path, "a netctl summary"):
        summary = json.loads(text)
        check_version(summary["format_version"], SUMMARY_VERSION, path)
        if summary["kind"] not in (*DATA_FILES, "margins"):
            raise ValueError(f"unknown kind {summary['kind']!r}")
    return summary


def load(path: PathLike) -> Any:
    """The Result, Controller, Comparison, Study or Margins in an output folder or `.nc` file."""
    path = Path(path)
    if not path.is_dir():
        return _from_file(path)
    summary = read_summary(path)
    if summary["kind"] == "design" and summary["design"]["cost"] is None:
        raise InputError(
            f"{path}: its design was infeasible, so it holds only summary.json. Read that."
        )
    found = (
        Margins(summary)
        if summary["kind"] == "margins"
        else _from_file(path / DATA_FILES[summary["kind"]])
    )
    return found if summary["kind"] == "design" else replace(found, _scenario=_scenario(path))


def _scenario(folder: Path) -> Bundle | None:
    """Only files inside the folder come along, wherever a scenario from elsewhere may point."""
    if not (folder / "scenario.toml").is_file():
        return None
    inputs = (
        path for path in sorted(folder.glob("inputs/*")) if path.is_file() and not path.is_symlink()
    )
    return Bundle(
        Document.read(folder / "scenario.toml").data,
        {f"inputs/{path.name}": path.read_bytes() for path in inputs},
    )


def _from_file(path: Path) -> Any:
    kind = netcdf.kind_of(path)
    if kind in ("trajectories", "controller"):
        return load_result(path) if kind == "trajectories" else load_controller(path)
    with netcdf.reading(path, kind):
        root = netcdf.read(path)
        summary = json.loads(root.attrs["summary"])
        if kind == "study":
            return Study(summary, lambda: root)
        panels = {
            name: unpack(Heatmap, netcdf.read(path, name))
            for name in json.loads(root.attrs["groups"])
        }
        return Comparison(summary, lambda: panels)
