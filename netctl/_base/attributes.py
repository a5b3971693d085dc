"""The attributes of a graph from a file that a plant or a network has no use for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from netctl._base.graphs import links_of
from netctl._base.notes import unused, warning

FILE, TAKEN = "netctl_file", "netctl_taken"  # its name, and the attributes that its reader used

_ALWAYS_USED = {"label", "file_id", "length", "pos", "longitude", "lon", "lng", "latitude", "lat"}
_OF_LINKS = dict.fromkeys(
    ("delay", "latency", "jitter", "loss", "loss_rate", "per", "bandwidth", "bitrate"),
    "Give them in network.links",
)


def _bare(name: object) -> str:
    """Without its letter case and its unit."""
    return re.sub(r"\s*[(\[].*[)\]]$|_(ms|us|s)$", "", str(name).casefold())


def drop(graph: Any, names: Iterable[str]) -> list[str]:
    """Removes these attributes from a graph as it was read. Returns the names that it had."""
    bare, found = set(map(_bare, names)), dict[str, None]()
    for data in *graph.nodes.values(), *(data for *_, data in graph.edges(data=True)):
        for key in [key for key in data if _bare(key) in bare]:
            del data[key]
            found[str(key)] = None
    return list(found)


def notes_on(
    graph: Any, used: Iterable[object] = (), keys: Mapping[str, str] | None = None
) -> list[str]:
    """The reader's own notes, and then those on what is not `used`.

    `keys` are settings that could take an attribute, by the name that such a one usually has.
    """
    own = list(graph.graph.get("netctl_notes", ()))
    return own + list(_left_over(graph, used, keys or {})) if FILE in graph.graph else own


def _left_over(graph: Any, used: Iterable[object], keys: Mapping[str, str]) -> Iterator[str]:
    file, taken = graph.graph[FILE], _ALWAYS_USED | set(map(_bare, [*used, *graph.graph[TAKEN]]))
    links = (link for *_, data in graph.edges(data=True) for link in links_of(data, ""))
    of_graph = [key for key in graph.graph if not re.match("netctl_|(node|edge)_default", str(key))]
    for kind, names in (
        ("node", {key: None for data in graph.nodes.values() for key in data}),
        ("link", {key: None for data in links for key in data}),
        ("graph", dict.fromkeys(of_graph)),
    ):
        # A table's column is there both with its unit and without.
        with_unit = {_bare(name) for name in names if _bare(name) != str(name).casefold()}
        left = [name for name in names if _bare(name) not in taken and name not in with_unit]
        yield from unused(file, f"{kind} attribute", left)
        for name in left if kind != "graph" else ():
            key = keys.get(_bare(name))
            advice = f'Set {key} = "{name}"' if key else _OF_LINKS.get(_bare(name))
            if advice and (key or kind == "link"):
                yield warning(
                    f"{file}: its {kind}s have a {name!r}, which is not used. {advice}, or list "
                    "it in the graph's `ignore`."
                )
