"""The free taps of R and M as one vector."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._controller.taps import Taps


class FreeTaps(NamedTuple):
    """Variable i takes message `column[i]`, of `lag[i]` steps before, to output `row[i]`.

    The outputs are the references, and then the inputs. `R` and `M` have only R[1] = I filled in.
    """

    R: Taps
    M: Taps
    in_R: Array
    in_M: Array
    row: Array
    column: Array
    lag: Array

    @classmethod
    def of(cls, R: Taps, M: Taps) -> FreeTaps:
        taps = np.arange(1, R.horizon + 1)
        in_R, in_M = taps >= np.maximum(R.first, 2)[:, None], taps >= M.first[:, None]
        (of_R, R_lag), (of_M, M_lag) = np.nonzero(in_R), np.nonzero(in_M)
        row = np.r_[R.row[of_R], R.shape[0] + M.row[of_M]].astype(np.int64)
        column = np.r_[R.column[of_R], M.column[of_M]].astype(np.int64)
        blank_R = R.with_values((R.row == R.column)[:, None] * (taps == 1.0) * 1.0)
        return cls(
            blank_R, M.with_values(0 * M.values), in_R, in_M, row, column, np.r_[R_lag, M_lag]
        )

    def vector(self, R: Taps, M: Taps) -> Array:
        return np.r_[R.values[self.in_R], M.values[self.in_M]]

    def taps(self, vector: Array) -> tuple[Taps, Taps]:
        R, M = self.R.values.copy(), self.M.values.copy()
        R[self.in_R], M[self.in_M] = np.split(vector, [int(self.in_R.sum())])
        return self.R.with_values(R), self.M.with_values(M)

    def delayed_gain(self, K: Array) -> Array:
        """`u = −K x`, with each entry on its first free tap."""
        M, soonest = self.M, np.zeros_like(self.M.values)
        soonest[np.arange(len(M.row)), M.first - 1] = -K[M.row, M.column]
        return self.vector(self.R, M.with_values(soonest))
