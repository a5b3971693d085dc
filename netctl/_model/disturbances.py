"""Disturbances. Each produces any block of steps on demand, so long runs hold none whole."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from netctl._errors import InputError, nearest
from netctl._model import draws
from netctl._model.arrays import Array, as_dense
from netctl._model.plant import Plant
from netctl._model.settings import (
    Count,
    Label,
    Labels,
    NonNegative,
    Number,
    Positive,
    SettingError,
    Settings,
    whole,
)

Part = Annotated[
    int | str,
    PlainValidator(
        lambda value: value if isinstance(value, str) else whole(value),
        json_schema_input_type=int | str,
    ),
]


class _Disturbance(Settings):
    section: ClassVar[str] = "disturbance"

    state: Part | None = None

    def _nodes(self, plant: Plant, place: str) -> Array:
        raise NotImplementedError

    def _span(self) -> tuple[int, int | None]:
        raise NotImplementedError

    def _values(self, steps: Array, states: Array, stream: int) -> Any:
        raise NotImplementedError

    def _states(self, plant: Plant, place: str) -> Array:
        nodes = self._nodes(plant, place)
        if self.state is None:
            return plant._states_at(nodes)
        part = self.state
        if isinstance(part, str) and plant._state_labels:
            states = plant._states_at(nodes)
            named = plant._named_states(states)
            if part not in named:
                raise InputError(f"{place}.state: {part!r} is not there. {nearest(part, named)}")
            return np.array([named[part]])
        if isinstance(part, str):
            if part not in plant._part_names:
                hint = nearest(part, plant._part_names or ["0, 1, ..."])
                raise InputError(f"{place}.state: no state is named {part!r}. {hint}")
            part = plant._part_names.index(part)
        start, members = plant._states
        sizes = start[nodes + 1] - start[nodes]
        if part < 0 or (sizes <= part).any():
            raise InputError(
                f"{place}.state: node {plant.nodes[nodes[sizes.argmin()]]!r} has no state {part}. "
                f"Choose from 0 to {sizes.min() - 1}."
            )
        return members[start[nodes] + part]


class Impulse(_Disturbance):
    """`size` at one `node` and `step`: on each of the node's states, or on the one in `state`."""

    kind: Literal["impulse"] = "impulse"
    node: Label
    step: Count = 0
    size: Number = 1.0

    def _nodes(self, plant: Plant, place: str) -> Array:
        return plant._index.find_all([self.node], f"{place}.node")

    def _span(self) -> tuple[int, int | None]:
        return self.step, self.step + 1

    def _values(self, steps: Array, states: Array, stream: int) -> Any:
        return self.size


class _Lasting(_Disturbance):
    node: Label = None
    nodes: Labels | None = None
    start: Count = 0
    stop: Count | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.node is not None and self.nodes is not None:
            raise ValueError("give node or nodes, not both.")
        if self.nodes == ():
            raise SettingError(("nodes",), "is empty. Name some, or leave it out to mean all.")
        if self.stop is not None and self.stop <= self.start:
            raise SettingError(("stop",), f"must be after start, {self.start}.")
        return self

    def _nodes(self, plant: Plant, place: str) -> Array:
        if self.node is not None:
            return plant._index.find_all([self.node], f"{place}.node")
        return plant._index.find_all(self.nodes, f"{place}.nodes")

    def _span(self) -> tuple[int, int | None]:
        return self.start, self.stop


class AWGN(_Lasting):
    """White Gaussian noise of deviation `std` on `nodes` (default: all), from `start` to `stop`."""

    kind: Literal["awgn"] = "awgn"
    std: NonNegative = 1.0

    def _values(self, steps: Array, states: Array, stream: int) -> Any:
        return self.std * draws.normals(stream, steps, states)


class Step(_Lasting):
    """A constant `size` on `node` or `nodes` (default: all), from `start` to `stop`."""

    kind: Literal["step"] = "step"
    size: Number = 1.0

    def _values(self, steps: Array, states: Array, stream: int) -> Any:
        return self.size


class Sine(_Lasting):
    """`size · sin(2π (k − start) / period + phase)` on `node` or `nodes` (default: all)."""

    kind: Literal["sine"] = "sine"
    size: Number = 1.0
    period: Positive
    phase: Number = 0.0

    def _values(self, steps: Array, states: Array, stream: int) -> Any:
        return self.size * np.sin(
            2 * np.pi * (steps[:, None] - self.start) / self.period + self.phase
        )


class Recorded(_Disturbance):
    """Given values, steps by the plant's `states`. Zero after they end."""

    values: Any
    states: Any
    start: int = 0

    def _states(self, plant: Plant, place: str) -> Array:
        return self.states

    def _span(self) -> tuple[int, int | None]:
        return self.start, self.start + len(self.values)

    def _values(self, steps: Array, states: Array, stream: int) -> Any:
        return self.values[steps - self.start]


def _recorded(value: Any, plant: Plant, place: str) -> Recorded:
    values = as_dense(value, place)
    if values.ndim != 2 or values.shape[1] != plant.n_states:
        raise InputError(
            f"{place}: the shape is {values.shape}. Give an Impulse, AWGN, Step or Sine, or an "
            f"array of steps × {plant.n_states} states."
        )
    return Recorded(values=values, states=np.arange(plant.n_states))


def _is_list_of_disturbances(given: Any) -> bool:
    return isinstance(given, Sequence) and all(
        isinstance(item, _Disturbance) or getattr(item, "ndim", 0) == 2 for item in given
    )


class Excitation:
    """The sum of some disturbances on one plant.

    `origin` is the (node, step) that pictures are centred on: where the first one begins.
    """

    def __init__(self, given: Any, plant: Plant, steps: int) -> None:
        self._width = plant.n_states
        self._parts: list[tuple[_Disturbance, Array]] = []
        many = _is_list_of_disturbances(given)
        for i, item in enumerate(given if many else [given]):
            place = f"disturbance[{i}]" if many else "disturbance"
            part = item if isinstance(item, _Disturbance) else _recorded(item, plant, place)
            if part._span()[0] >= steps:
                raise InputError(
                    f"{place}: it begins at step {part._span()[0]}, but the run has only {steps} "
                    "steps. Begin earlier or raise run.steps."
                )
            self._parts.append((part, part._states(plant, place)))
        self.origin = 0, 0
        if self._parts:
            part, states = self._parts[0]
            row, column = 0, len(states) // 2
            if isinstance(part, Recorded) and part.values.any():
                row = int(part.values.any(axis=1).argmax())
                column = int(part.values[row].nonzero()[0][0])
            self.origin = int(plant._state_node[states[column]]), int(part._span()[0] + row)

    def source(self, seed: int) -> Callable[[int, int], Array]:
        """A function that gives `w[low:high]`."""

        def block(low: int, high: int) -> Array:
            w = np.zeros((high - low, self._width))
            for i, (part, states) in enumerate(self._parts):
                start, stop = part._span()
                start, stop = max(start, low), high if stop is None else min(stop, high)
                if start < stop:
                    stream = draws.key(seed, draws.Purpose.DISTURBANCE, i)
                    values = part._values(np.arange(start, stop), states, stream)
                    w[start - low : stop - low, _as_slice(states)] += values
            return w

        return block


def _as_slice(states: Array) -> Array | slice:
    """Slices add several times faster than index arrays."""
    return slice(states[0], states[-1] + 1) if (np.diff(states) == 1).all() else states
