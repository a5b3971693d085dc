"""Checked matrices, and index arrays that group things."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from netctl._base import limits
from netctl._base.errors import InputError

Array = NDArray[Any]


class Groups(NamedTuple):
    """Group g holds `members[start[g]:start[g + 1]]`."""

    start: Array
    members: Array


def group_by(owner: Array, count: int) -> Groups:
    return Groups(offsets(np.bincount(owner, minlength=count)), np.argsort(owner, kind="stable"))


def members_of(groups: Groups, group: int) -> Array:
    return groups.members[groups.start[group] : groups.start[group + 1]]


def offsets(sizes: Array) -> Array:
    start = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=start[1:])
    return start


def owners(start: Array) -> Array:
    """For each member, the group that it is in."""
    return np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))


def ranks(groups: Groups) -> Array:
    """Each item's position within its group."""
    rank = np.empty(len(groups.members), np.int64)
    rank[groups.members] = np.arange(len(rank)) - groups.start[owners(groups.start)]
    return rank


def ranges(start: Array, stop: Array) -> Array:
    """`arange(start[0], stop[0])`, `arange(start[1], stop[1])`, ... joined."""
    sizes = stop - start
    ends = offsets(sizes)
    return np.repeat(start - ends[:-1], sizes) + np.arange(ends[-1])


def depths(target: Array, source: Array, count: int) -> Array:
    """The longest path to each item, over edges that form no circle."""
    depth = np.zeros(count, np.int64)
    while (depth[target] <= depth[source]).any():
        np.maximum.at(depth, target, depth[source] + 1)
    return depth


def is_identity(matrix: sparse.csr_array) -> bool:
    rows, columns = matrix.shape
    return rows == columns and not (sparse.eye_array(rows) != matrix).nnz


def as_dense(value: Any, place: str) -> Array:
    """An array of real, finite numbers."""
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    except ValueError:
        raise InputError(f"{place}: the rows differ in length. Make them all alike.") from None
    if array.dtype.kind not in "biuf":
        found = "complex numbers" if array.dtype.kind == "c" else "something else"
        raise InputError(f"{place}: expected real numbers, found {found}. Give real numbers.")
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{place}: entry {at} is NaN or infinite. Give finite numbers.")
    return array.astype(float, copy=False)


def as_sparse(value: Any, place: str) -> sparse.csr_array:
    """A real, finite matrix of our own, without stored zeros."""
    if not sparse.issparse(value):
        value = as_dense(value, place)
    if value.ndim != 2:
        raise InputError(f"{place}: the shape is {value.shape}. Give a matrix, rows by columns.")
    limits.check_states(max(value.shape), place)
    if value.dtype.kind not in "biuf":
        raise InputError(f"{place}: the entries are {value.dtype}. Give real numbers.")
    matrix = sparse.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        bad = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise InputError(
            f"{place}: entry [{entries.row[bad]}, {entries.col[bad]}] is NaN or infinite. "
            "Give finite numbers."
        )
    matrix.eliminate_zeros()
    return matrix


class Compressed(NamedTuple):
    """A CSR or CSC matrix with fixed index types, so that each kernel compiles once."""

    start: Array
    at: Array
    value: Array


def compressed(matrix: Any) -> Compressed:
    return Compressed(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(float)
    )
