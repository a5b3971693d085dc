"""A run's cost over time, and whether that shows growth."""

from __future__ import annotations

import math

import numpy as np

from netctl._base.arrays import Array

_COLUMNS = 1000


class History:
    """Sums over columns of steps. `relative` is the cost over the squared disturbance so far."""

    def __init__(self, steps: int) -> None:
        self._stride = -(-steps // _COLUMNS)
        self._sums = np.zeros((3, -(-steps // self._stride)))

    def add(self, first: int, costs: Array, disturbance: Array) -> None:
        column = np.arange(first, first + len(costs)) // self._stride
        relative = (
            np.divide(np.sqrt(np.abs(costs)), disturbance, where=disturbance > 0, out=0 * costs)
            ** 2
        )
        for sums, values in zip(self._sums, (np.ones_like(costs), costs, relative), strict=True):
            np.add.at(sums, column, values)

    def _means(self, row: int) -> Array:
        counts = self._sums[0]
        return self._sums[row, counts > 0] / counts[counts > 0]

    @property
    def costs(self) -> Array:
        return self._means(1)

    @property
    def relative(self) -> Array:
        """From the first disturbance on."""
        return np.trim_zeros(self._means(2), "f")

    @property
    def span(self) -> int:
        """The steps that `relative` covers."""
        return len(self.relative) * self._stride


def sizes(costs: Array, parts: int) -> Array:
    """The root mean square in each of so many equal stretches."""
    if len(costs) < parts:
        return np.zeros(parts)
    return np.sqrt([some.mean() for some in np.array_split(costs[len(costs) % parts :], parts)])


def ends_rising(costs: Array) -> bool:
    """Enough to deserve a longer look."""
    size = sizes(costs, 8)
    steadily = size[5] < size[6] < size[7] and size[7] > 1.3 * size[3]
    return bool(steadily or size[7] > 2 * size[4:7].max() > 0)


def keeps_growing(costs: Array, steps: int, settling: float) -> bool:
    """At least like a ramp, and for longer than the slowest stable mode takes to settle."""
    _, second, third, last = sizes(costs, 4)
    unabated = second < third < last and last - third >= 0.7 * (third - second)
    return bool(unabated and last >= (1.8 if steps >= settling else 10) * second)


def growth_per_step(costs: Array, steps: int) -> float:
    """From the second quarter to the last."""
    _, second, _, last = sizes(costs, 4)
    return float((last / second) ** (2 / steps)) if second > 0 and last < math.inf else 1.0
