"""The answer in mean square, whether it is exact or estimated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import InitVar, asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

Links = list[dict[str, Any]]


@dataclass(frozen=True)
class MeanSquare:
    """The loop under white disturbances, on the network as it really is.

    `cost` is the expected cost per step: infinite if the loop is not `stable`, and None if it is
    unknown. `relative` divides it by `perfect_cost`, the same controller's on the network that it
    was designed for, with nothing lost. If `method` is `"runs"`, all this is an estimate: the cost
    then has a 95% `interval`, and `growth` is the factor by which the runs grew per step.
    On a large plant, the exact method cuts off what has died out, and the cost is then right to
    within `error_bound`.
    """

    stable: bool | None
    cost: float | None
    relative: float | None
    method: Literal["exact", "runs"]
    perfect_cost: float | None
    interval: tuple[float, float] | None = None
    growth: float | None = None
    notes: list[str] = field(default_factory=list)
    error_bound: float | None = None
    _find_links: InitVar[Callable[[], Links] | None] = None

    def __post_init__(self, _find_links: Callable[[], Links] | None) -> None:
        vars(self)["_find_links"] = _find_links

    @cached_property
    def links(self) -> Links:
        """The links whose loss costs most. Each has its `sender` and `receiver`, the share that
        it loses as `loss`, and the derivative of the exact cost by that as `slope`."""
        find = vars(self)["_find_links"]
        return find() if find else []

    def summary(self) -> dict[str, Any]:
        return asdict(self) | {"links": self.links}


def ratio(cost: float | None, perfect: float | None) -> float | None:
    if cost is None or perfect is None or not 0 < perfect < float("inf"):
        return None
    return cost / perfect
