"""When nodes are down. Times count from the moment of the sample that `step`'s messages carry."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array, offsets
from netctl._base.native import inner
from netctl._network.timing import TIE


class Downtime(NamedTuple):
    """Link or node i has the rows `first[i]:first[i + 1]` of `spans`, each a start and a stop."""

    first: Array
    spans: Array

    @classmethod
    def of(
        cls, spans: Mapping[int, list[tuple[float, float]]], count: int, shift: float
    ) -> Downtime:
        rows = sorted((i, *span) for i, own in spans.items() for span in own)
        table = np.array(rows, float).reshape(-1, 3)
        return cls(
            offsets(np.bincount(table[:, 0].astype(int), minlength=count)), table[:, 1:] - shift
        )


@inner
def ever_crashes(crashes: Downtime, node: int) -> bool:
    return crashes.first[node + 1] > crashes.first[node]


@inner
def is_crashed(crashes: Downtime, node: int, step: int, time: float) -> bool:
    return crashed_between(crashes, node, step, time + TIE, time)


@inner
def crashed_between(crashes: Downtime, node: int, step: int, before: float, now: float) -> bool:
    found = False
    for i in range(crashes.first[node], crashes.first[node + 1]):
        found |= crashes.spans[i, 0] - step <= now + TIE and crashes.spans[i, 1] - step > before
    return found


@inner
def next_crash(crashes: Downtime, node: int, step: int, time: float) -> float:
    for i in range(crashes.first[node], crashes.first[node + 1]):
        if crashes.spans[i, 0] - step > time:
            return crashes.spans[i, 0] - step
    return np.inf
