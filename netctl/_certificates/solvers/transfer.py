"""A flow's mean loop at given frequencies."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from netctl._base.arrays import Array
from netctl._certificates.flows.flow import Flow, settled


def powers_of_delay(angles: Array, lags: int) -> Array:
    return np.exp(-1j * np.outer(angles, np.arange(lags)))


class Filter:
    """A sparse matrix of polynomials in the delay. `entry` says where each given value went."""

    def __init__(self, row: Array, column: Array, lag: Array, value: Array) -> None:
        width, lags = int(column.max()) + 1, int(lag.max()) + 1
        keys, self.entry = np.unique(row.astype(np.int64) * width + column, return_inverse=True)
        self.row, self.column = np.divmod(keys, width)
        taps = np.bincount(lag * len(keys) + self.entry, value, lags * len(keys))
        self._taps = taps.reshape(lags, -1).astype(complex)

    def at(self, delays: Array) -> Array:
        """Frequencies by entries, from frequencies by powers of the delay."""
        return delays[:, : len(self._taps)] @ self._taps


class Transfer:
    """To the `watched` signals. Only the flow's core is solved for; the rest is substituted."""

    def __init__(self, flow: Flow, values: Array, watched: Array) -> None:
        edges = flow.edges
        self._filter = Filter(edges.target, edges.source, edges.lag, values)
        self._size, self._in_core, self._watched = flow.size, flow.core, watched

    def at(self, delays: Array, inputs: Filter) -> Array:
        """Frequencies by watched signals by inputs, which enter through this filter."""
        count, size, core = len(delays), self._size, np.flatnonzero(self._in_core)
        target, source, values = self._filter.row, self._filter.column, self._filter.at(delays)
        from_core, entering = self._in_core[source], inputs.at(delays)
        # A held value feeds itself. Dividing that out leaves no circle outside the core.
        if (loops := (target == source) & ~from_core).any():
            scale = np.ones((count, size), complex)
            scale[:, target[loops]] /= 1 - values[:, loops]
            values, entering = values * scale[:, target], entering * scale[:, inputs.row]
        first = size * np.arange(count)[:, None]

        def stacked(rows: Array, columns: Array, entries: Array, width: int) -> sparse.csr_array:
            at = [part.ravel() for part in np.broadcast_arrays(first + rows, columns)]
            return sparse.csr_array((entries.ravel(), at), (count * size, width))

        onward, split = ~from_core & ~loops, len(core)
        outside = stacked(target[onward], first + source[onward], values[:, onward], count * size)
        width = split + int(inputs.column.max()) + 1
        origins = stacked(
            np.r_[target[from_core], inputs.row],
            np.r_[np.searchsorted(core, source[from_core]), split + inputs.column],
            np.hstack([values[:, from_core], entering]),
            width,
        )
        reached = settled(outside, origins)
        to_core, to_watched = (
            reached[(first + rows).ravel()].toarray().reshape(count, len(rows), width)
            for rows in (core, self._watched)
        )
        closed = np.linalg.solve(np.eye(split) - to_core[..., :split], to_core[..., split:])
        return to_watched[..., :split] @ closed + to_watched[..., split:]
