"""The signals that matter over time, beside the same run on a perfect network."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._engines.requirements import Requirement
from netctl._engines.runner import Run, Runner
from netctl._network.effects import Crash, Fault, LinkDown, Partition
from netctl._plant.plant import Plant
from netctl._plant.signals import Signals, families, picked

_MOST_PLOTS, _MOST_POINTS, _MOST_FAULTS = 6, 2_000, 20
_SOONER = 3  # it counts as so many runs when choosing the engine: nobody asked to wait for it
_MOST_TRACES, _MOST_IN_A_STRING = 4, 10


@dataclass(frozen=True)
class TimePlot:
    """`values` and `perfect` are times by `names`; `perfect` has no columns if it is the same,
    and `setpoint` a column for each that differs.

    Each row of `limits` is a level, and the time from which it holds. Each row of `missed` is a
    time, and how many nodes missed a deadline then, as a share of the most that ever did. Each
    row of `faults` is a beginning and an end.
    """

    title: str
    unit: str
    time_unit: str
    is_held: bool
    time: Array
    names: list[str]
    values: Array
    perfect: Array
    setpoint: Array
    limits: Array
    missed: Array
    faults: Array
    fault_names: list[str]


class _Panel(NamedTuple):
    title: str
    signals: Signals
    given: Requirement | None = None
    settled_by: float = 0.0  # in steps


def time_plots(run: Run) -> list[TimePlot]:
    panels = list(_panels(run))[:_MOST_PLOTS]
    perfect, (stride, misses) = _perfect_run(run, panels), run.misses
    step, time_unit = _step_length(run)
    missed = np.column_stack(
        [stride * step * np.arange(len(misses)), misses / max(misses.max(), 1)]
    )
    faults = [one for one in run.loop.topology.network.faults if one.start < run.steps][
        :_MOST_FAULTS
    ]
    plots = []
    for panel in panels:
        values, wanted = _shown(panel, run)
        other = _shown(panel, perfect)[0][: len(values)] if perfect else values
        same = len(other) < len(values) or np.allclose(other, values, 0, 1e-6 * np.abs(other).max())
        steps, both = thinned(values if same else np.hstack([values, other]))
        plots.append(
            TimePlot(
                title=panel.title
                + ": less its set-point" * bool(panel.given and panel.given.error),
                unit=panel.given.unit if panel.given else "",
                time_unit=time_unit,
                is_held=not panel.signals.C.nnz and not run.loop.on_arrival,
                time=steps * run.settings.record_every * step,
                names=panel.signals.names,
                values=both[:, : values.shape[1]],
                perfect=both[:, values.shape[1] :],
                setpoint=thinned(np.unique(wanted[:, wanted.any(axis=0)], axis=1))[1]
                if wanted.any()
                else both[:, :0],
                limits=_limits(panel) * [1.0, step],
                missed=missed[misses > 0],
                faults=np.array([fault.span for fault in faults]).reshape(-1, 2).clip(max=run.steps)
                * step,
                fault_names=list(map(_fault_name, faults)),
            )
        )
    return plots


def _step_length(run: Run) -> tuple[float, str]:
    """In seconds, unless the run lasts for hours."""
    if not (seconds := run.loop.topology.sample_time):
        return 1.0, "steps"
    return (seconds / 3600, "h") if seconds * run.steps >= 7200 else (seconds, "s")


def of_trajectories(title: str, names: list[str], values: Array, every: int) -> TimePlot:
    """For a run that was saved without its time plots."""
    largest = np.sort(np.argsort(-np.abs(values).max(axis=0), kind="stable")[:_MOST_TRACES])
    steps, values = thinned(values[:, largest])
    names, none = [names[i] for i in largest], np.zeros((0, 2))
    return TimePlot(
        title,
        "",
        "steps",
        False,
        every * steps,
        names,
        values,
        values[:, :0],
        values[:, :0],
        none,
        none,
        none,
        [],
    )


def thinned(values: Array) -> tuple[Array, Array]:
    """Row numbers and values. Of a long run, each stretch keeps its lowest and its highest."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values), dtype=float), values
    starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
    ends = (extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum))
    return np.repeat(starts, 2).astype(float), np.stack(list(ends), 1).reshape(_MOST_POINTS, -1)


def _shown(panel: _Panel, run: Run) -> tuple[Array, Array]:
    """The signals and their set-points; or their errors, if that is what is limited."""
    values = _recorded(panel.signals, run)
    wanted = run.setpoints.of_rows(
        panel.signals.C, run.settings.record_every * np.arange(len(values))
    )
    return (values - wanted, 0 * wanted) if panel.given and panel.given.error else (values, wanted)


def _recorded(signals: Signals, run: Run) -> Array:
    states, actuators = run.recorded
    own = signals._replace(C=signals.C[:, states], D=signals.D[:, actuators])
    return np.nan_to_num(own.of(run.signals["x"], run.signals["u"]), posinf=1e300, neginf=-1e300)


def _were_recorded(signals: Signals, run: Run) -> Array:
    needed = np.diff(signals.C.indptr) + np.diff(signals.D.indptr)
    there = signals.C[:, run.recorded[0]], signals.D[:, run.recorded[1]]
    return np.flatnonzero(needed == sum(np.diff(matrix.indptr) for matrix in there))


def _panels(run: Run) -> Iterator[_Panel]:
    """The requirements' signals that come nearest to their limits; or else the largest states."""
    plant, shows_inputs, shows_states = run.loop.plant.real, False, False
    for given, signals, step_length, settling_time in run.required:
        if signals and len(rows := _were_recorded(signals, run)):
            watch = run.watches[given.title]
            if given.amplification is not None:
                rows = rows[
                    np.unique(np.linspace(0, len(rows) - 1, _MOST_IN_A_STRING).round()).astype(int)
                ]
            else:
                rows = np.sort(
                    rows[np.argsort(-watch.tightness()[rows], kind="stable")[:_MOST_TRACES]]
                )
            shows_inputs, shows_states = (
                shows_inputs or signals.D.nnz > 0,
                shows_states or signals.C.nnz > 0,
            )
            yield _Panel(
                given.title, signals.only(rows), given, watch.start + settling_time / step_length
            )
    known = families(plant)
    parts = {name: known[name] for name in plant.part_names} or {"States": known["x"]}
    wanted = ({} if shows_states else parts) | ({} if shows_inputs else {"Inputs": known["u"]})
    yield from filter(None, (_largest(title, items, run, plant) for title, items in wanted.items()))


def _largest(title: str, items: Array, run: Run, plant: Plant) -> _Panel | None:
    states, actuators = run.recorded
    recorded = np.concatenate([states, plant.n_states + actuators])
    trajectories = run.signals["x"], run.signals["u"]
    peaks = np.concatenate([np.fmax(one.max(axis=0), -one.min(axis=0)) for one in trajectories])
    there = np.isin(recorded, items)
    chosen = np.sort(recorded[there][np.argsort(-peaks[there], kind="stable")[:_MOST_TRACES]])
    if not len(chosen):
        return None
    which = f": the {len(chosen)} largest of {len(items):,}" * (len(chosen) < len(items))
    return _Panel(title + which, picked(plant, chosen))


def _perfect_run(run: Run, panels: list[_Panel]) -> Run | None:
    loop, plant = run.loop, run.loop.plant.real
    if not panels or not (
        loop.topology.effects() or run.misses[1].any() or not loop.is_as_designed()
    ):
        return None
    nodes = {node for one in panels for node in plant.state_node[one.signals.C.indices].tolist()}
    nodes |= {
        node for one in panels for node in plant.actuator_node[one.signals.D.indices].tolist()
    }
    shown = [plant.nodes[node] for node in nodes]
    engine = "compiled" if run.engine == "compiled" else "auto"
    settings = run.settings._replace(record_nodes=shown, trace=False, engine=engine)
    return Runner(
        loop.perfect(), run.disturbance, settings, _SOONER, setpoints=run.setpoint_tables
    ).run(run.seed)


def _limits(panel: _Panel) -> Array:
    given, levels = panel.given, list[tuple[float, float]]()
    if given:
        levels += [(level, 0.0) for level in (given.low, given.high) if level is not None]
        for size, start in (given.peak, 0.0), (given.band, panel.settled_by):
            levels += [] if size is None else [(size, start), (-size, start)]
    return np.array(levels).reshape(-1, 2)


def _fault_name(fault: Fault) -> str:
    if isinstance(fault, LinkDown):
        return "link {} – {} is down".format(*fault.between)
    if isinstance(fault, Partition):
        return "the network is split"
    return f"node {fault.node} {'has crashed' if isinstance(fault, Crash) else 'is stuck'}"
