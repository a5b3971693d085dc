"""The communication network, as the user describes it."""

from __future__ import annotations

from typing import Any, ClassVar

from pydantic import field_validator

from netctl._model.graphs import checked_graph
from netctl._model.impairments import (
    Fault,
    LinkOverride,
    LinkSettings,
    Medium,
    NodeOverride,
    NodeSettings,
    Retries,
)
from netctl._model.settings import Settings
from netctl._model.units import Bits, Duration, ExtraBits, Seconds, sampled_every, seconds


def sample_time_in(given: dict[str, Any]) -> float | None:
    """A table's sample time, if it is sound. If not, checking the table reports it."""
    try:
        return max(seconds(given.get("sample_time")), 0.0) or None
    except ValueError:
        return None


class NetworkSettings(LinkSettings, NodeSettings):
    section: ClassVar[str] = "network"

    sample_time: Seconds | None = None
    sensing_delay: Duration = 0.0
    actuation_delay: Duration = 1.0
    packet_size: Bits = 128.0
    repeat: Retries = 0
    repeat_size: ExtraBits = 32.0
    reroute_after: Duration | None = None
    links: tuple[LinkOverride, ...] = ()
    nodes: tuple[NodeOverride, ...] = ()
    media: tuple[Medium, ...] = ()
    faults: tuple[Fault, ...] = ()

    def __init__(self, /, **given: Any) -> None:
        with sampled_every(sample_time_in(given)):
            Settings.__init__(self, **given)


class Network(NetworkSettings):
    """The network that carries the estimates. It takes the keys of a scenario's `[network]`.

    A link takes `length / speed` steps. `graph` is a networkx graph on the plant's nodes and any
    relays, with an optional edge attribute `length`; by default it is the plant's graph with
    every link two-way. Nested tables are dicts: `jitter={"kind": "uniform", "high": 0.2}`.
    """

    graph: Any = None

    @field_validator("graph")
    @classmethod
    def _own_copy(cls, graph: Any) -> Any:
        if graph is None:
            return None
        import networkx as nx

        return nx.freeze(checked_graph(graph, "the value").copy())

    def __repr__(self) -> str:
        given = ", ".join(f"{key}={value!r}" for key, value in sorted(self._given().items()))
        return f"Network({given})"
