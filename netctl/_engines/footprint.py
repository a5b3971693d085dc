"""Where and when the disturbances of a run are allowed to be felt."""

from __future__ import annotations

import numpy as np

from netctl._base.arrays import Array, ranges
from netctl._controller.taps import Taps
from netctl._network.timing import NEVER


class Footprint:
    """The union of the forward regions, for the rows of R or of M.

    Consecutive steps that disturb the same states are handled as one stretch.
    """

    def __init__(self, taps: Taps) -> None:
        self._taps = taps
        self._states = np.zeros(taps.shape[1], bool)
        self._stretches: list[tuple[int, int, Array]] = []  # first step, last step, first taps

    def disturb(self, low: int, disturbed: Array) -> None:
        changes = np.r_[
            (disturbed[0] != self._states).any(), (disturbed[1:] != disturbed[:-1]).any(axis=1)
        ]
        starts = np.union1d([0], np.flatnonzero(changes)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(disturbed)], strict=True):
            self._states = disturbed[start]
            if not self._states.any():
                continue
            if changes[start]:
                self._stretches.append((low + start, low + stop - 1, self._first_taps()))
            else:
                begin, _, first = self._stretches[-1]
                self._stretches[-1] = begin, low + stop - 1, first

    def _first_taps(self) -> Array:
        taps, states = self._taps, np.flatnonzero(self._states)
        pairs: Array | slice = slice(None)  # under noise; a list of them all would be large
        if len(states) < taps.shape[1]:
            pairs = ranges(taps.start[states], taps.start[states + 1])
        first = np.full(taps.shape[0], NEVER, np.int16)
        np.minimum.at(first, taps.row[pairs], taps.first[pairs])
        return first

    def allowed(self, low: int, rows: int) -> Array:
        """For steps `low..low + rows - 1`. Each call must ask for later steps than the last."""
        T = self._taps.horizon
        self._stretches = [one for one in self._stretches if one[1] + T >= low]
        mask = np.zeros((rows, self._taps.shape[0]), bool)
        for begin, end, first in self._stretches:
            start, stop = max(begin + 1, low), min(end + T + 1, low + rows)
            if start < stop:
                age = np.minimum(np.arange(start, stop) - begin, T).astype(np.int16)
                mask[start - low : stop - low] |= age[:, None] >= first
        return mask
