"""Heatmaps of bounded size, built as the run goes. Where cells are merged, the peak is kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netctl._base.arrays import Array
from netctl._network.distances import hops_from, is_chain
from netctl._plant.plant import Plant

_COLUMNS = 1000
_OWN_ROWS = 240  # the nearest states keep a row each; the rest share
_SHARED_ROWS = 80
_NO_ROW = -1


@dataclass(frozen=True)
class Heatmap:
    """Arrays are columns of `stride` steps by `rows`. `node` is each row's node, or -1 if many."""

    peak: Array
    allowed: Array
    missed: Array
    node: Array
    rows: list[str]
    stride: int
    ordering: str


class _Rows:
    def __init__(
        self, node: Array, rank: Array, distance: Array, name: Callable[[Array], list[str]]
    ) -> None:
        self.order = np.argsort(rank[node], kind="stable")
        count = len(node)
        self.edges = np.arange(count)
        if count > _OWN_ROWS + _SHARED_ROWS:
            shared = np.linspace(_OWN_ROWS, count, _SHARED_ROWS, endpoint=False).astype(int)
            self.edges = np.r_[:_OWN_ROWS, shared]
        sizes = np.diff(np.r_[self.edges, count])
        leaders = self.order[self.edges]
        self.node = np.where(sizes == 1, node[leaders], -1)
        self.names = [
            own if size == 1 else f"{size:,} from {distance[at]:.0f} hops"
            for own, size, at in zip(name(leaders), sizes, node[leaders], strict=True)
        ]
        # A node's missed deadlines are marked on its first row.
        self.of_node = np.full(len(rank), _NO_ROW, np.int32)
        self.of_node[node[self.order][::-1]] = np.repeat(np.arange(len(sizes)), sizes)[::-1]

    def pool(self, values: Array) -> Array:
        values = values.take(self.order, axis=1)
        if len(self.edges) == len(self.order):
            return values
        return np.maximum.reduceat(values, self.edges, axis=1)


class Overview:
    def __init__(
        self, plant: Plant, origin: int, steps: int, relays: int = 0, of_outputs: bool = False
    ) -> None:
        self.distance = hops_from(plant, origin)
        in_line = is_chain(plant) and plant.n_states <= _OWN_ROWS + _SHARED_ROWS
        self._ordering = "node" if in_line else f"by distance from node {plant.nodes[origin]}"
        rank = np.arange(len(plant.nodes)) if in_line else self.distance
        states = _Rows(plant.state_node, rank, self.distance, plant.state_names)
        actuators = _Rows(plant.actuator_node, rank, self.distance, plant.actuator_names)
        self._rows = {"x": states, "u": actuators, "w_e": states}
        if of_outputs:
            self._rows["w_e"] = _Rows(plant.output_node, rank, self.distance, plant.output_names)
        self.stride = -(-(steps + 1) // _COLUMNS)
        columns = steps // self.stride + 1
        self._peak = {
            name: np.zeros((columns, len(rows.edges))) for name, rows in self._rows.items()
        }
        self._allowed = {name: np.zeros(self._peak[name].shape, bool) for name in ("x", "u")}
        # Nodes that have no row, such as relays, share one that no heatmap shows.
        unseen = max(len(states.edges), len(actuators.edges))
        self.missed = np.zeros((2, columns, unseen + 1), bool)
        rows = np.stack([states.of_node, actuators.of_node])
        self.row_of_node = np.pad(rows, [(0, 0), (0, relays)], constant_values=_NO_ROW)
        self.row_of_node[self.row_of_node == _NO_ROW] = unseen

    def add(self, signal: str, step: int, size: Array, allowed: Array | None = None) -> None:
        column = np.arange(step, step + len(size)) // self.stride
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        for grids, values in (self._peak, size), (self._allowed, allowed):
            if values is not None and values.size:
                pooled = np.maximum.reduceat(self._rows[signal].pool(values), starts)
                grids[signal][column[starts]] = np.maximum(grids[signal][column[starts]], pooled)

    def mark(self, kind: int, step: int, node: int) -> None:
        self.missed[kind, step // self.stride, self.row_of_node[kind, node]] = True

    def heatmaps(self, steps: int) -> dict[str, Heatmap]:
        kept, of_x = slice(steps // self.stride + 1), self._allowed["x"]
        # w_e[k] comes from x[k + 1].
        allowed = self._allowed | {"w_e": np.roll(of_x, -1, axis=0) if self.stride == 1 else of_x}
        missed = {
            name: self.missed[int(name == "u"), kept, : len(rows.edges)]
            for name, rows in self._rows.items()
        }
        if self._rows["w_e"] is not self._rows["x"]:  # the marks are laid out for the states
            allowed["w_e"] = np.zeros(self._peak["w_e"].shape, bool)
            missed["w_e"] = allowed["w_e"][kept]
        return {
            name: Heatmap(
                self._peak[name][kept],
                allowed[name][kept],
                missed[name],
                rows.node,
                rows.names,
                self.stride,
                self._ordering,
            )
            for name, rows in self._rows.items()
        }
