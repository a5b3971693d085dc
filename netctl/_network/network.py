"""The communication network, as the user describes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import field_validator

from netctl._base import attributes
from netctl._base.graphs import checked_graph
from netctl._base.notes import WARNING
from netctl._base.settings import SettingError, Settings, given_keys
from netctl._base.units import (
    NEEDS_SAMPLE_TIME,
    Bits,
    Duration,
    ExtraBits,
    Seconds,
    sampled_every,
    seconds,
)
from netctl._network.effects import (
    Fault,
    LinkOverride,
    LinkSettings,
    Medium,
    NodeOverride,
    NodeSettings,
    Retries,
)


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
    actuation: Literal["on_step", "on_arrival"] = "on_step"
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
    Real units, such as `delay="2 ms"`, follow `sample_time`, or else that of the plant.
    """

    graph: Any = None

    @field_validator("graph")
    @classmethod
    def _own_copy(cls, graph: Any) -> Any:
        if graph is None:
            return None
        import networkx as nx

        return nx.freeze(checked_graph(graph, "the value").copy())

    def __init__(self, /, **given: Any) -> None:
        try:
            super().__init__(**given)
        except SettingError as error:
            if NEEDS_SAMPLE_TIME not in error.problem:
                raise
            self._check_the_rest(given)
            typed = {key: _unshared(value) for key, value in given.items() if key != "graph"}
            self.__dict__.update(typed)

    def _check_the_rest(self, given: dict[str, Any]) -> None:
        """Refuse now what no length of a step could make right."""
        errors = []
        for step in 1.0, 1e-3, 1e-6, 1e3:
            try:
                with sampled_every(step):
                    return super().__init__(**given)
            except SettingError as error:
                errors.append(error)
        raise errors[0] from None

    def __repr__(self) -> str:
        given = ", ".join(f"{key}={value!r}" for key, value in sorted(given_keys(self).items()))
        return f"Network({given})"


def in_steps(network: Network, sample_time: float | None) -> Network:
    """Given the plant's sample time. Until then, a network with real units is as it was typed."""
    given = given_keys(network)
    numbers = (value for key, value in given.items() if key not in ("graph", "actuation"))
    if not any(isinstance(value, str | dict | list) for value in numbers):
        return network
    if sample_time is None:  # this raises the error that names the key
        NetworkSettings(**{key: value for key, value in given.items() if key != "graph"})
    return network._replace(sample_time=sample_time)


def network_notes(network: Network) -> list[str]:
    """What is assumed about it."""
    of_graph = attributes.notes_on(network.graph) if network.graph is not None else []
    named = [note if note.startswith(WARNING) else f"Network: {note}" for note in of_graph]
    return named + [
        f"Network: a CAN frame on media[{i}] is just packet_size bits long, with no overhead "
        'or limit. Set frame = "standard" or "extended" for real frames.'
        for i, medium in enumerate(network.media)
        if medium.kind == "can" and medium.frame is None
    ]


def _unshared(value: Any) -> Any:
    """Tables and lists are copied, so that later changes to the user's own do not reach these."""
    if isinstance(value, Mapping):
        return {key: _unshared(item) for key, item in value.items()}
    return [_unshared(item) for item in value] if isinstance(value, list | tuple) else value
