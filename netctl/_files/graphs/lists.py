"""Edge and node lists."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import networkx as nx

from netctl._base.errors import InputError
from netctl._files.disk import PathLike
from netctl._files.tables.cells import PLAIN_NUMBER, Row, is_number, key_of, name_and_unit
from netctl._files.tables.headings import Wanted
from netctl._files.tables.table import Table, read_table

_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("node_1", "node_2"),
    ("from_bus", "to_bus"),
    ("fbus", "tbus"),
    ("from_node", "to_node"),
    ("fromnodeid", "tonodeid"),
    ("source", "destination"),
    ("u", "v"),
]
_IDS = ("id", "node", "bus", "name", "label")
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
_WITH_POINT = re.compile(r"-?(0|[1-9]\d{0,14})([.,]0+|[.,]\d+[eE][-+]\d\d?)", re.ASCII)
_DICT_ITEM = re.compile(r"""\s*(['"])(.*?)\1:\s*(?:np\.\w+\((.*?)\)|(['"])(.*?)\4|([^,'"]+)),?""")


def _ends(cells: list[str]) -> list[int]:
    keys = [key_of(cell) for cell in cells]
    pair = next((pair for pair in _ENDS if set(keys).issuperset(pair)), ())
    return [keys.index(name) for name in pair]


def _id(cells: list[str]) -> list[int]:
    keys = [key_of(cell) for cell in cells]
    return [keys.index(name) for name in _IDS if name in keys][:1]


EDGES = Wanted(lambda cells: bool(_ends(cells)), numbers=False)
_NODES = Wanted(lambda cells: bool(_id(cells)), numbers=False)


def _records(table: Table, keys: Sequence[int]) -> list[tuple[list[str], dict[str, Any]]]:
    """Each row's cells in the columns `keys`, and its other cells as attributes."""
    names = [name.casefold() for name in table.header]
    table.check_distinct(names)
    table.check_shape(always_filled=len(keys))
    table.use(*keys)
    records = [([row.cell(key) for key in keys], dict[str, Any]()) for row in table.rows]
    for row, (nodes, _) in zip(table.rows, records, strict=True):
        if not all(nodes):
            raise table.error(row, "lacks a node. Fill it in or remove the line.")
    for column, name in enumerate(names):
        if column in keys or not name:
            continue
        bare = name_and_unit(name)[0]
        spellings = [name, bare] if bare and bare not in names else [name]
        if table.units[column]:
            table.note(f"{bare!r} is in {table.units[column]}, and is used as it stands")
        (values,) = table.values([column])
        for (_, data), cell, value in zip(records, table.column(column), values, strict=True):
            if cell:
                finite = isinstance(value, str) or math.isfinite(value)
                data |= dict.fromkeys(spellings, value if finite else cell)
    return records


def _read_nodes(
    path: PathLike, linked: set[str], notes: list[str], encoding: str | None
) -> list[tuple[list[str], dict[str, Any]]]:
    with read_table(path, _NODES, notes, encoding) as table:
        if not (keys := _id(table.header)):
            raise InputError(f"{path}: has no header with a node column. Name that column 'id'.")
        table.drop_totals(is_data=lambda row: row.cell(keys[0]) in linked)
        return _records(table, keys)


def _read_edges(table: Table) -> list[tuple[list[str], dict[str, Any]]]:
    if not table.header:
        table.skip_title(next((i for i, row in enumerate(table.rows) if len(row.cells) > 1), 0))
        if all(re.fullmatch(r"\{.*\}", row.cell(2)) for row in table.rows):
            table.use(0, 1, 2)
            return [(row.cells[:2], _dictionary(table, row)) for row in table.rows]
    ends = _ends(table.header) or [0, 1]
    numbered = bool(table.rows) and all(is_number(table.rows[0].cell(end)) for end in ends)

    def is_edge(row: Row) -> bool:
        whole = table.separator != " " or len(row.cells) >= table.width
        return whole and all(row.cell(end) for end in ends) and not numbered

    table.drop_totals(is_data=is_edge)
    if not table.header:
        _name_columns(table)
    return _records(table, ends)


def _name_columns(table: Table) -> None:
    """Without a header, the first row must prove to be an edge itself."""
    first, *others = table.rows or [Row(0, [], 0)]
    width = max((len(row.cells) for row in table.rows), default=0)
    seen_again = not set(first.cells[:2]).isdisjoint(c for row in others for c in row.cells[:2])
    is_edge = seen_again or all(map(is_number, first.cells)) or is_number(first.cell(2))
    weighted = all(is_number(cell) for cell in table.column(2) if cell)
    if not (is_edge and weighted and width in (2, 3)):
        raise InputError(
            f"{table.path}: has no header that names the ends of each edge, so line {first.line} "
            "is either another header or an edge. Name those columns 'source' and 'target'."
        )
    table.header = ["source", "target", "weight"][:width]
    table.units = [None] * width
    table.note(f"it has no header, so its columns were taken as {', '.join(table.header)}")


def _dictionary(table: Table, row: Row) -> dict[str, Any]:
    """`{'weight': 0.5}`, as networkx writes attributes. It is matched, never evaluated."""
    text, data = row.cell(2)[1:-1], dict[str, Any]()
    if _DICT_ITEM.sub("", text).strip():
        raise table.error(row, "has attributes other than numbers and text. Save it as GraphML.")
    for _, key, wrapped, _, quoted, bare in _DICT_ITEM.findall(text):
        value = (wrapped or bare).strip()
        data[key.casefold()] = float(value) if PLAIN_NUMBER.fullmatch(value) else value or quoted
    return data


def _labels(names: set[str], path: PathLike, notes: list[str]) -> dict[str, Any]:
    """Whole numbers become integers, however they are spelled: 2 and 2.0 are one node."""
    whole = {name: int(name) for name in names if _WHOLE.fullmatch(name)}
    spelled = {name: float(name.replace(",", ".")) for name in filter(_WITH_POINT.fullmatch, names)}
    pointed = {name: int(value) for name, value in spelled.items() if value.is_integer()}
    for name in sorted(pointed):
        if re.fullmatch(r"[1-9]\d{0,2}[.,]000", name) and max(whole.values(), default=0) > 99:
            raise InputError(
                f"{path}: the node {name!r} is either {pointed[name]} or {1000 * pointed[name]}. "
                "Write nodes as plain whole numbers."
            )
    if len(whole) + len(pointed) == len(names):
        labels: dict[str, Any] = whole | pointed
    else:
        labels = {name: name for name in names}
        labels |= {name: str(value) for name, value in pointed.items() if str(value) in whole}
    if changed := sorted(name for name in pointed if labels[name] != name):
        notes.append(f"Nodes written like {changed[0]} were taken as whole numbers.")
    return labels


def read_lists(
    path: PathLike, nodes_path: PathLike | None, notes: list[str], encoding: str | None
) -> nx.MultiDiGraph:
    """Edges keep the direction in which they are written."""
    with read_table(path, EDGES, notes, encoding) as table:
        edges = _read_edges(table)
    linked = {name for ends, _ in edges for name in ends}
    nodes = _read_nodes(nodes_path, linked, notes, encoding) if nodes_path else []
    label = _labels(linked | {name for (name,), _ in nodes}, path, notes)
    for name, count in Counter(label[name] for (name,), _ in nodes).items():
        if count > 1:
            raise InputError(
                f"{nodes_path}: node {name!r} is listed twice. Give each node its own id."
            )
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((label[name], data) for (name,), data in nodes)
    for (u, v), data in edges:
        if nodes_path and (absent := [name for name in (u, v) if label[name] not in graph]):
            raise InputError(f"{path}: node {absent[0]!r} is not in {nodes_path}. Add it there.")
        graph.add_edges_from([(label[u], label[v], data)])
    return graph
