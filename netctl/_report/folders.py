"""What each kind of outcome puts in its output folder."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netctl._formats.files import PathLike, json_text, write_text
from netctl._formats.folder import Folder, hold
from netctl._formats.ownership import SCENARIO, SUMMARY
from netctl._formats.tables.writer import write_table
from netctl._model.controller import Controller
from netctl._scenario.document import Bundle
from netctl._simulation.result import Result
from netctl._simulation.traffic import TRACE_COLUMNS
from netctl._studies.journal import Journal
from netctl._summary import Summary, dotted

if TYPE_CHECKING:
    from netctl._studies.compare import Comparison
    from netctl._studies.margin import Margins
    from netctl._studies.study import Study


@contextmanager
def claim(
    path: PathLike, names: Iterable[str], scenario: Bundle | None, overwrite: bool
) -> Iterator[Folder]:
    """Hold a folder that can take these files."""
    with hold(path, scenario.sources if scenario else ()) as folder:
        folder.check(names, scenario.files if scenario else {}, overwrite)
        yield folder


def save(
    write: Callable[[Any, Folder], None], outcome: Any, path: PathLike, overwrite: bool
) -> None:
    with claim(path, [SUMMARY, SCENARIO], outcome._scenario, overwrite) as folder:
        write(outcome, folder)


@contextmanager
def _output(
    folder: Folder, outcome: Any, summary: Summary, scenario: Bundle | None, replaces: bool = True
) -> Iterator[Path]:
    from netctl._plots.pictures import save_pictures

    with folder.staged(summary["kind"] if replaces else None) as stage:
        yield stage
        if outcome is not None:
            save_pictures(outcome, stage)
        if scenario:
            write_text(stage / SCENARIO, scenario.toml())
            scenario.write_files(stage)
        write_text(stage / SUMMARY, json_text(summary))


def write_run(result: Result, output: Folder) -> None:
    from netctl._formats.results import save_result

    with _output(output, result, result.summary(), result._scenario) as folder:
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


def write_design(
    controller: Controller | None, summary: Summary, scenario: Bundle, output: Folder
) -> None:
    with _output(output, controller, summary, scenario) as folder:
        if controller:
            controller.save(folder / "controller.nc")


def write_comparison(comparison: Comparison, output: Folder) -> None:
    import xarray as xr

    from netctl._formats import netcdf
    from netctl._formats.results import pack

    panels, summary = comparison._panels, comparison.summary()
    about = netcdf.stamp("comparison") | {
        "summary": json.dumps(summary),
        "groups": json.dumps(list(panels)),
    }
    with _output(output, comparison, summary, comparison._scenario) as folder:
        netcdf.write(
            folder / "panels.nc",
            {
                None: xr.Dataset(attrs=about),
                **{name: pack(panel) for name, panel in panels.items()},
            },
        )


def write_margins(margins: Margins, output: Folder) -> None:
    summary = margins.summary()
    with _output(output, margins, summary, margins._scenario) as folder:
        if links := summary["links"]:
            names = [name for name in links[0] if name != "between"]
            rows = ([*link["between"], *(link[name] for name in names)] for link in links)
            write_table(folder / "links.csv", ["node", "other_node", *names], rows)


def load_writers() -> None:
    """Import what saving needs. That takes a second, best spent while other cores are busy."""
    import netctl._formats.netcdf
    import netctl._plots.pictures  # noqa: F401


def write_study(study: Study, output: Folder, journal: Journal) -> None:
    from netctl._formats import netcdf
    from netctl._studies.study import columns_of

    summary = study.summary()
    points = [
        {name.removeprefix("values."): value for name, value in dotted(point)}
        for point in summary["points"]
    ]
    with _output(output, study, summary, study._scenario, journal.replaces) as folder:
        if journal.replaces:
            journal.copy_to(folder)
        netcdf.write(folder / "study.nc", {None: study.data})
        for name, rows in ("results.csv", study._rows or []), ("points.csv", points):
            columns = columns_of(rows)
            write_table(
                folder / name, columns, ([row.get(column) for column in columns] for row in rows)
            )
