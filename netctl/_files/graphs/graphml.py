"""GraphML, rewritten as the one flat graph with one kind of edge that networkx can read."""

from __future__ import annotations

import copy
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import networkx as nx

from netctl._base.errors import InputError
from netctl._files.disk import marked_encoding, parsing, read_bytes, read_text

_SPACE = "{http://graphml.graphdrawing.org/xmlns}"
_GRAPH, _NODE, _EDGE, _DATA = (_SPACE + tag for tag in ("graph", "node", "edge", "data"))


def read_graphml(
    path: Path, notes: list[str], encoding: str | None, directed: bool | None
) -> nx.Graph:
    with parsing(path, "valid GraphML"), warnings.catch_warnings(action="ignore"):
        root = _parse(path, notes, encoding)
        if root.find(_GRAPH) is None:
            raise InputError(f"{path}: holds no <graph>. Check that this is the right file.")
        graph, *others = root.findall(_GRAPH)
        if others:
            notes.append(f"{path.name} holds {len(others) + 1} graphs. Only the first was read.")
        for other in others:
            root.remove(other)
        _flatten(graph, path, notes)
        _check_ids(graph, path)
        _one_kind_of_edge(graph, directed, notes)
        _apply_keys(root, graph)
        return nx.parse_graphml(tostring(root, "unicode"), force_multigraph=True)


def _parse(path: Path, notes: list[str], encoding: str | None) -> Element:
    from defusedxml import DefusedXmlException, ElementTree

    raw = read_bytes(path)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", raw)
    if declared and not marked_encoding(raw) and not declared[1].lower().startswith(b"utf"):
        encoding = encoding or declared[1].decode()
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path, notes, encoding))
    try:
        root: Element = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise InputError(
            f"{path}: declares XML entities, which are not expanded. Remove its DOCTYPE."
        ) from None
    own = root.tag.removesuffix("graphml")  # none, or that of an early draft
    for element in root.iter():
        if not element.tag.startswith("{") or (own and element.tag.startswith(own)):
            element.tag = _SPACE + element.tag.removeprefix(own)
    return root


def _contents(graph: Element, path: Path, default: str) -> Iterator[Element]:
    """The nodes and edges of a graph and of those inside it, each edge with its direction."""
    default = graph.get("edgedefault", default).strip()
    for item in graph:
        if item.tag == _SPACE + "hyperedge":
            raise InputError(f"{path}: has a hyperedge, which is no link. Replace it by edges.")
        if _SPACE + "locator" in (item.tag, *(child.tag for child in item)):
            raise InputError(f"{path}: part of its graph lies in another file. Save it whole.")
        if item.tag == _EDGE:
            stated = item.get("directed", str(default == "directed")).strip().lower()
            if stated not in ("true", "1", "false", "0"):
                raise InputError(f'{path}: an edge has directed="{stated}". Give true or false.')
            item.set("directed", "true" if stated in ("true", "1") else "false")
        if item.tag in (_NODE, _EDGE):
            yield item
            for inner in item.findall(_GRAPH):
                yield from _contents(inner, path, default)


def _flatten(graph: Element, path: Path, notes: list[str]) -> None:
    items, nested = list(_contents(graph, path, "undirected")), 0
    for item in items:
        item.attrib.pop("yfiles.foldertype", None)
        for inner in item.findall(_GRAPH):
            item.remove(inner)
            nested += 1
    graph[:] = [*graph.findall(_DATA), *items]
    if nested:
        notes.append(f"{nested:,} nested graph(s) were merged in. The nodes that held them stay.")


def _check_ids(graph: Element, path: Path) -> None:
    ids = Counter(node.get("id") for node in graph.findall(_NODE))
    for node, count in ids.items():
        if count > 1 or node is None:
            raise InputError(f"{path}: {count} node(s) have the id {node!r}. Give each its own.")
    for edge in graph.findall(_EDGE):
        if unknown := [end for end in map(edge.get, ("source", "target")) if end not in ids]:
            raise InputError(
                f"{path}: an edge names the node {unknown.pop()!r}, which is not declared. Add it."
            )


def _one_kind_of_edge(graph: Element, directed: bool | None, notes: list[str]) -> None:
    edges = graph.findall(_EDGE)
    two_way = [edge for edge in edges if edge.attrib.pop("directed") == "false"]
    if edges:
        graph.set("edgedefault", "directed" if len(two_way) < len(edges) else "undirected")
    if 0 < len(two_way) < len(edges) and directed is not False:
        notes.append(f"The graph is directed, and its {len(two_way):,} other edge(s) go both ways.")
        for edge in two_way:
            source, target = edge.attrib["source"], edge.attrib["target"]
            if source != target:
                graph.append(back := copy.deepcopy(edge))
                back.attrib |= {"source": target, "target": source}
    # networkx would let a link replace a parallel one that has the same id or key.
    for number, edge in enumerate(graph.findall(_EDGE)):
        edge.set("id", f"e{number}")


def _apply_keys(root: Element, graph: Element) -> None:
    """Write out each default. A key is for all elements unless it says otherwise."""
    keys = {key.attrib["id"]: key for key in root.findall(_SPACE + "key")}
    names = {id: key.attrib.setdefault("attr.name", id) for id, key in keys.items()}
    defaults = {id: key.findtext(_SPACE + "default") for id, key in keys.items()}
    for key in keys.values():
        key[:] = []
    for item in graph:
        for data in item.findall(_DATA):
            key = keys.get(data.get("key", ""), data)
            if key.get("attr.type", "string") != "string" and not len(data):
                data.text = (data.text or "").strip()
                if not data.text:
                    item.remove(data)
        given = {names.get(data.get("key", "")) for data in item.findall(_DATA)}
        for id, default in defaults.items():
            applies = keys[id].get("for", "all") in ("all", item.tag.removeprefix(_SPACE))
            if (default or "").strip() and applies and item.tag != _DATA and names[id] not in given:
                SubElement(item, _DATA, key=id).text = (default or "").strip()
