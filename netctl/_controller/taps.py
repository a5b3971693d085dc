"""A finite impulse response, stored as one dense local block per column."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netctl._base.arrays import Array, offsets, owners, ranges
from netctl._base.native import spans
from netctl._controller.regions import Region
from netctl._network.timing import NEVER

NEEDED = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Taps:
    """`taps[k]` is the sparse matrix of tap k, for k = 0..horizon.

    Inside, a *pair* is one (row, column). Column j has the pairs `start[j]:start[j + 1]`; pair p
    has tap k at `values[p, k - 1]`, and its region lets it be non-zero from tap `first[p]` on.
    """

    shape: tuple[int, int]
    start: Array
    row: Array
    first: Array
    values: Array

    @classmethod
    def zeros(cls, region: Region, state_node: Array, rows: int, horizon: int) -> Taps:
        """Each state's column gets the region of its node."""
        low, high = region.start[state_node], region.start[state_node + 1]
        entries = ranges(low, high)
        return cls(
            (rows, len(state_node)),
            offsets(high - low),
            region.row[entries],
            region.first[entries],
            np.zeros((len(entries), horizon)),
        )

    @classmethod
    def from_dense(cls, response: Array) -> Taps:
        """From an array of taps 1..horizon by rows by columns."""
        column, row = np.nonzero(np.transpose(response.any(axis=0)))
        return cls(
            (response.shape[1], response.shape[2]),
            offsets(np.bincount(column, minlength=response.shape[2])),
            row.astype(np.int32),
            np.ones(len(row), np.int16),
            np.ascontiguousarray(response[:, row, column].T),
        )

    @classmethod
    def from_entries(
        cls,
        rows: int,
        columns: int,
        entries: Mapping[tuple[int, int, int], float],
        horizon: int = 1,
    ) -> Taps:
        """From values by row, column and tap, with at least this horizon."""
        row, column, tap = np.array(list(entries), np.int64).reshape(-1, 3).T
        return cls.from_arrays((rows, columns), row, column, tap, list(entries.values()), horizon)

    @classmethod
    def from_arrays(
        cls, shape: tuple[int, int], row: Array, column: Array, tap: Array, value: Any, horizon: int
    ) -> Taps:
        rows, columns = shape
        pairs, pair = np.unique(column * rows + row, return_inverse=True)
        values = np.zeros((len(pairs), tap.max(initial=horizon)))
        values[pair, tap - 1] = value
        first = np.full(len(pairs), NEVER, np.int16)
        np.minimum.at(first, pair, tap)
        column, row = np.divmod(pairs, max(rows, 1))
        start = offsets(np.bincount(column, minlength=columns))
        return cls((rows, columns), start, row.astype(np.int32), first, values)

    @classmethod
    def from_pairs(cls, shape: tuple[int, int], row: Array, column: Array, values: Array) -> Taps:
        """Those that come twice add up, and those that are all zero are left out."""
        kept = np.flatnonzero(values.any(axis=1))
        keys, pair = np.unique(
            column[kept].astype(np.int64) * shape[0] + row[kept], return_inverse=True
        )
        values = (
            sparse.csr_array((np.ones(len(kept)), (pair, kept)), (len(keys), len(values))) @ values
        )
        column, row = np.divmod(keys, max(shape[0], 1))
        start, first = (
            offsets(np.bincount(column, minlength=shape[1])),
            (values != 0).argmax(axis=1) + 1,
        )
        return cls(shape, start, row.astype(np.int32), first.astype(np.int16), values)

    @classmethod
    def identity(cls, size: int, horizon: int) -> Taps:
        """Tap 1 is I, and there is nothing else."""
        values = np.zeros((size, horizon))
        values[:, 0] = 1.0
        rows = np.arange(size, dtype=np.int32)
        return cls((size, size), np.arange(size + 1), rows, np.ones(size, np.int16), values)

    @property
    def horizon(self) -> int:
        return self.values.shape[1]

    @cached_property
    def column(self) -> Array:
        return owners(self.start)

    def with_values(self, values: Array) -> Taps:
        return replace(self, values=values)

    def columns(self, low: int, high: int) -> Taps:
        pairs, start = slice(self.start[low], self.start[high]), self.start[low : high + 1]
        own = self.row[pairs], self.first[pairs], self.values[pairs]
        return Taps((self.shape[0], high - low), start - start[0], *own)

    def needed(self, earliest: int, row_units: Array, column_units: Array) -> tuple[Array, Array]:
        """Each pair's first and last needed tap from `earliest` on; NEVER and 0 if it has none."""
        first, last = np.full(len(self.row), NEVER, np.int16), np.zeros(len(self.row), np.int16)
        if earliest <= self.horizon:
            for low, high in spans(len(self.row), 2**17 // self.horizon):
                unit = row_units[self.row[low:high]] / column_units[self.column[low:high]]
                large = np.abs(self.values[low:high, earliest - 1 :]) > NEEDED * unit[:, None]
                at = large.argmax(axis=1)
                some = large[np.arange(high - low), at]
                first[low:high][some] = earliest + at[some]
                last[low:high][some] = self.horizon - large[:, ::-1].argmax(axis=1)[some]
        return first, last

    def by_column(self, entries: Array) -> sparse.csc_array:
        """The sparse matrix with one entry per pair. It owns its arrays, as scipy may sort them."""
        return sparse.csc_array((entries, self.row, self.start), shape=self.shape, copy=True)

    def matrix(self, entries: Array) -> sparse.csr_array:
        matrix = self.by_column(entries).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def __len__(self) -> int:
        return self.horizon + 1

    def __getitem__(self, tap: int) -> sparse.csr_array:
        tap = range(len(self))[operator.index(tap)]
        return self.matrix(self.values[:, tap - 1] if tap else np.zeros(len(self.row)))

    def __iter__(self) -> Iterator[sparse.csr_array]:
        return (self[tap] for tap in range(len(self)))

    def __repr__(self) -> str:
        return f"Taps({self.shape[0]} × {self.shape[1]}, horizon {self.horizon})"
