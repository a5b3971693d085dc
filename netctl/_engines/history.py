"""A run's cost over time, in a bounded number of columns."""

from __future__ import annotations

import numpy as np

from netctl._base.arrays import Array

_COLUMNS = 1000


class History:
    def __init__(self, steps: int) -> None:
        self._stride = -(-steps // _COLUMNS)
        self._counts, self._sums = np.zeros((2, -(-steps // self._stride)))

    def add(self, first: int, costs: Array) -> None:
        column = np.arange(first, first + len(costs)) // self._stride
        np.add.at(self._counts, column, 1.0)
        np.add.at(self._sums, column, costs)

    @property
    def costs(self) -> Array:
        reached = self._counts > 0
        return self._sums[reached] / self._counts[reached]
