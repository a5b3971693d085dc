"""Output folders. Each appears whole or not at all, and replaces only what netctl wrote."""

from __future__ import annotations

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netctl._errors import InputError
from netctl._formats.files import PathLike, json_text, write_text, writing
from netctl._formats.tables import write_table
from netctl._model.controller import Controller
from netctl._scenario.document import Bundle
from netctl._simulation.result import Result
from netctl._simulation.traffic import TRACE_COLUMNS
from netctl._studies.journal import NAME as JOURNAL
from netctl._summary import Summary, dotted

if TYPE_CHECKING:
    from netctl._studies.compare import Comparison
    from netctl._studies.margin import Margins
    from netctl._studies.study import Study

_PICTURES = (
    "x u w_e regions timeline slack spread cost failures feasibility stability panels margins"
)
_OURS = {
    "summary.json",
    "scenario.toml",
    "inputs",
    "report.html",
    JOURNAL,
    *(f"{name}.nc" for name in ("trajectories", "controller", "study", "panels")),
    *(f"{name}.csv" for name in ("nodes", "links", "messages", "results", "points")),
    *(f"{name}.{suffix}" for name in _PICTURES.split() for suffix in ("png", "pdf", "svg")),
}


def _is_output(folder: Path) -> bool:
    try:
        return (folder / JOURNAL).is_file() or "netctl_version" in json.loads(
            (folder / "summary.json").read_bytes()
        )
    except (OSError, ValueError, TypeError):
        return False


def check_folder(folder: Path, overwrite: bool) -> None:
    with writing(folder):
        above = next(
            path for path in [folder.absolute(), *folder.absolute().parents] if path.exists()
        )
        if not above.is_dir():
            raise InputError(f"{above}: is a file, not a folder. Choose another place.")
        if not os.access(above, os.W_OK):
            raise InputError(f"{above}: cannot be written. Choose another place.")
        taken = sorted(_OURS & set(os.listdir(folder))) if folder.exists() else []
    if taken and not _is_output(folder):
        raise InputError(
            f"{folder}: holds {taken[0]}, which netctl did not write. Choose another folder."
        )
    if taken and not overwrite:
        raise InputError(
            f"{folder}: already holds earlier output. Choose another folder, "
            "or overwrite it (--overwrite)."
        )


def check_study_folder(folder: Path, overwrite: bool) -> None:
    check_folder(folder, overwrite or (folder / JOURNAL).is_file())
    if overwrite:
        # Old results must not pass for those of a study that is then interrupted.
        with writing(folder):
            for name in _OURS - {"inputs", "scenario.toml", JOURNAL}:
                (folder / name).unlink(missing_ok=True)


@contextmanager
def _staged(
    folder: Path, summary: Summary, scenario: Bundle | None, keep: str = ""
) -> Iterator[Path]:
    fresh = not folder.exists()
    scratch = (folder.parent if fresh else folder) / f".netctl-{secrets.token_hex(6)}"
    with writing(folder):
        try:
            scratch.mkdir(parents=True)
            yield scratch
            if scenario:
                write_text(scratch / "scenario.toml", scenario.toml())
                scenario.write_files(scratch)
            write_text(scratch / "summary.json", json_text(summary))
            if fresh:
                scratch.rename(folder)
                return
            for name in _OURS - {keep, "inputs"} - set(os.listdir(scratch)):
                (folder / name).unlink(missing_ok=True)
            for file in sorted(
                (path for path in scratch.rglob("*") if path.is_file()),
                key=lambda path: path.name == "summary.json",
            ):
                (folder / file.relative_to(scratch)).parent.mkdir(exist_ok=True)
                file.replace(folder / file.relative_to(scratch))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _output(
    path: PathLike,
    overwrite: bool,
    outcome: Any,
    summary: Summary,
    scenario: Bundle | None,
    keep: str = "",
) -> Iterator[Path]:
    from netctl._plots.pictures import save_pictures

    check_folder(Path(path), overwrite)
    with _staged(Path(path), summary, scenario, keep) as scratch:
        yield scratch
        if outcome is not None:
            save_pictures(outcome, scratch)


def save_run(result: Result, path: PathLike, overwrite: bool) -> None:
    from netctl._formats.results import save_result

    with _output(path, overwrite, result, result.summary(), result._scenario) as folder:
        save_result(result, folder / "trajectories.nc")
        net = result._details.network
        write_table(
            folder / "nodes.csv",
            ["node", "slack"],
            zip(net.nodes, net.node_slack.tolist(), strict=True),
        )
        ends = ([net.nodes[node] for node in end.tolist()] for end in (net.tail, net.head))
        figures = (
            column.tolist()
            for column in (net.link_slack, net.utilisation, net.queue_peak, net.dropped)
        )
        write_table(
            folder / "links.csv",
            ["sender", "receiver", "slack", "utilisation", "queue_peak", "dropped"],
            zip(*ends, *figures, strict=True),
        )
        if result.trace is not None:
            write_table(
                folder / "messages.csv", TRACE_COLUMNS, (list(row.values()) for row in result.trace)
            )


def save_design(
    controller: Controller | None,
    summary: Summary,
    scenario: Bundle,
    path: PathLike,
    overwrite: bool,
) -> None:
    with _output(path, overwrite, controller, summary, scenario) as folder:
        if controller:
            controller.save(folder / "controller.nc")


def save_comparison(comparison: Comparison, path: PathLike, overwrite: bool) -> None:
    import xarray as xr

    from netctl._formats import netcdf
    from netctl._formats.results import pack

    panels, summary = comparison._panels, comparison.summary()
    about = netcdf.stamp("comparison") | {
        "summary": json.dumps(summary),
        "groups": json.dumps(list(panels)),
    }
    with _output(path, overwrite, comparison, summary, comparison._scenario) as folder:
        netcdf.write(
            folder / "panels.nc",
            {
                None: xr.Dataset(attrs=about),
                **{name: pack(panel) for name, panel in panels.items()},
            },
        )


def save_margins(margins: Margins, path: PathLike, overwrite: bool) -> None:
    summary = margins.summary()
    with _output(path, overwrite, margins, summary, margins._scenario) as folder:
        if links := summary["links"]:
            names = [name for name in links[0] if name != "between"]
            rows = ([*link["between"], *(link[name] for name in names)] for link in links)
            write_table(folder / "links.csv", ["node", "other_node", *names], rows)


def load_writers() -> None:
    """Import what saving needs. That takes a second, best spent while other cores are busy."""
    import netctl._formats.netcdf
    import netctl._plots.pictures  # noqa: F401


def save_study(study: Study, path: Path) -> None:
    from netctl._formats import netcdf
    from netctl._studies.study import columns_of

    summary = study.summary()
    points = [
        {name.removeprefix("values."): value for name, value in dotted(point)}
        for point in summary["points"]
    ]
    with _output(path, True, study, summary, study._scenario, keep=JOURNAL) as folder:
        netcdf.write(folder / "study.nc", {None: study.data})
        for name, rows in ("results.csv", study._rows or []), ("points.csv", points):
            columns = columns_of(rows)
            write_table(
                folder / name, columns, ([row.get(column) for column in columns] for row in rows)
            )
