"""Protocols for the user's own link model, plant step and node behaviour."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import BeforeValidator

from netctl._base.arrays import Array
from netctl._base.errors import nearest

ENTRY_POINTS = "netctl.parts"


class LinkModel(Protocol):
    def __call__(
        self, sender: Hashable, receiver: Hashable, time: float, rng: np.random.Generator, /
    ) -> float | None:
        """The extra delay in steps of a packet that enters the link at `time`, or None to lose it.

        `rng` is this packet's own on this link, so that runs repeat.
        """


class PlantStep(Protocol):
    def __call__(self, x: Array, u: Array, w: Array, step: int, /) -> Array:
        """The next state, in place of `A x + B u + w`."""


class NodeBehaviour(Protocol):
    def estimate(self, node: Hashable, step: int, w_e: Array, /) -> Array | None:
        """What the node broadcasts, given the estimate that it computed. None stays silent."""

    def command(self, node: Hashable, step: int, u: Array, /) -> Array:
        """What the node's actuators apply, given the input that they computed."""


def _part(*methods: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if isinstance(value, str):
            # Only installed packages supply code: a scenario file cannot name just anything.
            from importlib.metadata import entry_points

            installed = entry_points(group=ENTRY_POINTS)
            if value not in installed.names:
                raise ValueError(
                    f"no installed package offers the part {value!r} in the entry-point group "
                    f"{ENTRY_POINTS}. {nearest(value, sorted(installed.names))}"
                )
            value = installed[value].load()
        if value is not None and not all(callable(getattr(value, m, None)) for m in methods):
            raise ValueError(f"must be an object with {' and '.join(methods)}, not {value!r}.")
        return value

    return check


as_callable = _part("__call__")
CallablePart = Annotated[Any, BeforeValidator(as_callable)]
BehaviourPart = Annotated[Any, BeforeValidator(_part("estimate", "command"))]
