"""The `graph` key of a plant or a network: a file, or a generated graph."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from netctl._base import limits
from netctl._base.errors import InputError
from netctl._base.settings import (
    Count,
    Flag,
    LabelPair,
    NonNegative,
    Positive,
    PositiveCount,
    Settings,
    one_of,
)

if TYPE_CHECKING:
    import networkx as nx


def _check_size(nodes: int, edges: float) -> None:
    if nodes > limits.STATES:
        raise InputError(
            f"graph: {nodes:,} nodes are past the limit of {limits.STATES:,}. Use fewer nodes."
        )
    limits.check_memory(
        500.0 * (nodes + edges), f"A graph of {nodes:,.0f} nodes", "Use fewer nodes."
    )


class GraphFile(Settings):
    kind: Literal["file"] = "file"
    file: str
    nodes: str | None = None
    directed: Flag | None = None
    length: str | None = None
    missing_length: NonNegative | None = None
    encoding: str | None = None
    length_unit: str | None = None
    ignore: tuple[str, ...] | str = ()

    def build(self, folder: Path) -> nx.Graph:
        from netctl._files.graphs.reader import read_graph  # networkx

        return read_graph(
            folder / self.file,
            nodes=folder / self.nodes if self.nodes else None,
            directed=self.directed,
            length=self.length,
            missing_length=self.missing_length,
            encoding=self.encoding,
            length_unit=self.length_unit,
            ignore=self.ignore,
        )


class Shape(Settings):
    kind: Literal["ring", "path", "star", "complete"]
    nodes: PositiveCount

    def build(self, folder: Path) -> nx.Graph:
        import networkx as nx

        _check_size(self.nodes, self.nodes**2 / 2 if self.kind == "complete" else self.nodes)
        build = {
            "ring": nx.cycle_graph,
            "path": nx.path_graph,
            "star": nx.star_graph,
            "complete": nx.complete_graph,
        }
        return build[self.kind](range(self.nodes))


class Grid(Settings):
    """Nodes are numbered row by row from 0."""

    kind: Literal["grid"]
    rows: PositiveCount
    columns: PositiveCount

    def build(self, folder: Path) -> nx.Graph:
        import networkx as nx

        _check_size(self.rows * self.columns, 2 * self.rows * self.columns)
        graph = nx.grid_2d_graph(self.rows, self.columns)
        nx.set_node_attributes(
            graph, {(row, column): (column, -row) for row, column in graph}, "pos"
        )
        return nx.convert_node_labels_to_integers(graph)


class Geometric(Settings):
    """Random points in the unit square, linked when they are within `radius`."""

    kind: Literal["geometric"]
    nodes: PositiveCount
    radius: Positive
    seed: Count = 0

    def build(self, folder: Path) -> nx.Graph:
        import networkx as nx

        _check_size(self.nodes, self.nodes**2 / 2 * min(1.0, math.pi * min(self.radius, 1) ** 2))
        return nx.random_geometric_graph(self.nodes, self.radius, seed=self.seed)


class Edges(Settings):
    kind: Literal["edges"] = "edges"
    edges: Annotated[tuple[LabelPair, ...], Field(min_length=1)]
    directed: Flag = False

    def build(self, folder: Path) -> nx.Graph:
        import networkx as nx

        return (nx.DiGraph if self.directed else nx.Graph)(list(self.edges))


def stated_nodes(graph: Settings) -> int:
    """The size of a generated graph, before it is built; 0 for any other."""
    if isinstance(graph, Grid):
        return graph.rows * graph.columns
    return graph.nodes if isinstance(graph, Shape | Geometric) else 0


def _with_kind(value: Any) -> Any:
    if isinstance(value, str):
        value = {"file": value}
    if isinstance(value, Mapping) and (
        implied := [key for key in ("file", "edges") if key in value]
    ):
        return {"kind": implied[0], **value}
    return value


_Graph = GraphFile | Shape | Grid | Geometric | Edges
GraphKey = Annotated[
    _Graph,
    one_of(GraphFile, Shape, Grid, Geometric, Edges),
    BeforeValidator(_with_kind, json_schema_input_type=_Graph | str),
]
