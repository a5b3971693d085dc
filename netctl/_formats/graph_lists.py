"""Edge and node lists in CSV or TSV."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import networkx as nx

from netctl._errors import InputError
from netctl._formats.files import PathLike
from netctl._formats.tables import Table, check_distinct, looks_numeric, read_table

_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("from_bus", "to_bus"),
    ("fbus", "tbus"),
    ("u", "v"),
]
_IDS = ("id", "node", "bus", "name", "label")


def _folded(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells]


def _ends(cells: list[str]) -> tuple[str, str] | None:
    names = set(_folded(cells))
    return next((pair for pair in _ENDS if names.issuperset(pair)), None)


def has_edge_header(table: Table) -> bool:
    return any(_ends(cells) for _, cells in table.rows[:20])


def _records(
    table: Table, header: list[str], keys: Iterable[str]
) -> list[tuple[list[str], dict[str, Any]]]:
    """Each row's cells under `keys`, and its other cells as attributes."""
    check_distinct(header, table.path)
    records = []
    for row in table.rows:
        cells = dict(zip(header, table.padded(row, len(header)), strict=True))
        names = [cells.pop(key) for key in keys]
        if not all(names):
            raise InputError(
                f"{table.path}: line {row[0]} lacks a node. Fill it in or remove the line."
            )
        data = {key: _value(table, cell, row[0]) for key, cell in cells.items() if key and cell}
        records.append((names, data))
    return records


def _value(table: Table, cell: str, line: int) -> Any:
    finite = looks_numeric(cell) and any(character.isdigit() for character in cell)
    return table.number(cell, line) if finite else cell


def read_nodes(path: PathLike, notes: list[str], encoding: str | None) -> dict[str, dict[str, Any]]:
    table = read_table(path, notes, encoding)
    header = _folded(table.take_header(lambda cells: bool(set(_folded(cells)) & set(_IDS))) or [])
    if not header:
        raise InputError(f"{path}: has no header with a node column. Name that column 'id'.")
    nodes: dict[str, dict[str, Any]] = {}
    for (name,), data in _records(table, header, [next(key for key in _IDS if key in header)]):
        if name in nodes:
            raise InputError(f"{path}: node {name!r} is listed twice. Give each node its own id.")
        nodes[name] = data
    return nodes


def read_lists(
    path: PathLike, nodes_path: PathLike | None, notes: list[str], encoding: str | None
) -> nx.MultiDiGraph:
    """Edges keep the direction in which they are written."""
    table = read_table(path, notes, encoding)
    header = _folded(table.take_header(lambda cells: _ends(cells) is not None) or [])
    if not header:
        if not all(len(cells) == 2 and all(map(str.isdecimal, cells)) for _, cells in table.rows):
            raise InputError(
                f"{path}: has no header that names the ends of each edge. Name those columns "
                "'source' and 'target'."
            )
        header = list(_ENDS[0])
        notes.append("The edge list has no header, so its columns were taken as source and target.")
    edges = _records(table, header, _ends(header) or ())
    nodes = read_nodes(nodes_path, notes, encoding) if nodes_path else {}
    for ends, _ in edges:
        for name in ends:
            if nodes_path and name not in nodes:
                raise InputError(f"{path}: node {name!r} is not in {nodes_path}. Add it there.")
            nodes.setdefault(name, {})
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name, re.ASCII) for name in nodes)
    label = int if whole else str
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((label(name), data) for name, data in nodes.items())
    graph.add_edges_from((label(u), label(v), data) for (u, v), data in edges)
    return graph
