"""`E x' = A x + B u`, solved for x'."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netctl._base.arrays import Array, as_dense, as_sparse, group_by, members_of
from netctl._base.errors import InputError

_MOST_COUPLED = 3_000
_MOST_CONDITION = 1e12


def inverse_of(E: Any, states: int) -> sparse.csr_array:
    """A number stands for that multiple of I. States that E does not couple stay apart."""
    if not sparse.issparse(E) and as_dense(E, "plant.E").size == 1:
        E = as_dense(E, "plant.E").item() * sparse.eye_array(states)
    E = as_sparse(E, "plant.E")
    if E.shape != (states, states):
        raise InputError(f"plant.E: the shape is {E.shape}. Give it that of A, or give one number.")
    count, part = csgraph.connected_components(E, directed=False)
    groups = group_by(part, count)
    sizes = np.diff(groups.start)
    if sizes.max() > _MOST_COUPLED:
        raise InputError(
            f"plant.E: couples {sizes.max():,} states, past the limit of {_MOST_COUPLED:,}, and "
            "its inverse is dense. Lump it onto its diagonal."
        )
    alone = np.flatnonzero(sizes[part] == 1)
    if not (diagonal := E.diagonal()[alone]).all():
        raise _singular(alone[diagonal == 0][0])
    rows, columns, values = [alone], [alone], [1 / diagonal]
    for own in (members_of(groups, i) for i in np.flatnonzero(sizes > 1).tolist()):
        rows.append(np.repeat(own, len(own)))
        columns.append(np.tile(own, len(own)))
        values.append(_inverted(E[own][:, own].toarray(), own).ravel())
    at = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), at), E.shape)


def _inverted(block: Array, states: Array) -> Array:
    """Rows and columns are scaled first, so that mere units do not look singular."""
    with np.errstate(all="ignore"):
        by_row = 1 / np.abs(block).max(axis=1, keepdims=True)
        by_column = 1 / np.abs(block * by_row).max(axis=0, keepdims=True)
        scaled = block * by_row * by_column
        if not np.isfinite(scaled).all() or not np.linalg.cond(scaled, 1) < _MOST_CONDITION:
            raise _singular(states[0])
    return by_column.T * np.linalg.inv(scaled) * by_row.T


def _singular(state: int) -> InputError:
    return InputError(
        f"plant.E: is singular at or near state {state}, so some equations are algebraic. "
        "Eliminate those; or set E = 1, if this matrix does not multiply x'."
    )
