"""What a block computes each time that it runs."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from netctl._base.arrays import Array, as_dense
from netctl._base.errors import InputError
from netctl._base.native import jitable


@jitable
def limited(wanted: Any, last: Any, low: float, high: float, change: float) -> Any:
    """What an actuator makes of a command."""
    return np.minimum(
        np.maximum(np.minimum(np.maximum(wanted, last - change), last + change), low), high
    )


class Linear(NamedTuple):
    """`y = C z + D v` and `z' = A z + B v`, with y clipped to `limits` if there are any.

    If it `integrates`, state 0 is an integral that stops growing while y is at a limit,
    or past the low, the high or the change per run that its `actuator` can follow.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    limits: tuple[float, float] | None = None
    integrates: bool = False
    actuator: tuple[float, float, float] | None = None

    @classmethod
    def static(cls, D: Array) -> Linear:
        outputs, inputs = D.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D)

    @property
    def outputs(self) -> int:
        return len(self.D)

    @property
    def feeds_through(self) -> bool:
        """Whether an output depends on an input of the same run."""
        return bool(self.D.any())

    def start(self) -> RunningLinear:
        return RunningLinear(self)


class RunningLinear:
    def __init__(self, law: Linear) -> None:
        self._law, self._state = law, np.zeros(len(law.A))
        self._excess = 0.0  # how far the last output would have been past its limit
        self._followed = 0.0

    def output(self, step: int, inputs: Array) -> Array:
        law = self._law
        wanted = law.C @ self._state + law.D @ inputs
        given = wanted if law.limits is None else np.clip(wanted, *law.limits)
        self._followed = (
            limited(given[0], self._followed, *law.actuator) if law.actuator else given[0]
        )
        self._excess = wanted[0] - self._followed
        return given

    def update(self, inputs: Array) -> None:
        after = self._law.A @ self._state + self._law.B @ inputs
        if self._law.integrates and (after[0] - self._state[0]) * self._excess > 0:
            after[0] = self._state[0]
        self._state = after


class Custom(NamedTuple):
    """The user's `function(step, inputs)`. It is None in a controller that was loaded."""

    function: Any
    outputs: int
    name: str

    @property
    def feeds_through(self) -> bool:
        return True

    def start(self) -> RunningCustom:
        if self.function is None:
            raise InputError(
                f"controller: the law of block {self.name!r} is a Python object, and code is never "
                "saved. Build the controller again from its blocks."
            )
        try:  # so that each run, and each restart after a crash, begins alike
            return RunningCustom(self._replace(function=copy.deepcopy(self.function)))
        except TypeError as error:
            raise InputError(
                f"controller: the law of block {self.name!r} cannot be copied for a run ({error}). "
                "Give it a __deepcopy__ method."
            ) from None


class RunningCustom:
    def __init__(self, law: Custom) -> None:
        self._law = law

    def output(self, step: int, inputs: Array) -> Array:
        place = f"controller: the law of block {self._law.name!r}, at step {step}"
        outputs = as_dense(self._law.function(step, inputs.copy()), place).flatten()
        if len(outputs) != self._law.outputs:
            raise InputError(
                f"{place}: returned {len(outputs)} values. "
                f"Return {self._law.outputs}, one for each signal that it writes."
            )
        return outputs

    def update(self, inputs: Array) -> None:
        """Nothing to do: the user's object keeps its own state."""


Law = Linear | Custom
