"""A power grid reduced to its machines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netctl._base import limits
from netctl._base.arrays import Array, as_dense
from netctl._base.errors import InputError
from netctl._base.labels import NodeIndex
from netctl._base.settings import Label, NonNegative, Positive, Settings


class Machine(Settings):
    """H is in seconds and `xd`, the transient reactance, per unit. Both are on the machine's
    `MVA` if it has one, and otherwise on the case's base.

    `damping` is the rate, per second, at which its frequency would decay by itself.
    """

    bus: Label
    H: Positive
    xd: Positive | None = None
    damping: NonNegative | None = None
    MVA: Positive | None = None

    def on_base(self, base: float) -> Machine:
        size = (self.MVA or base) / base
        return self._replace(H=self.H * size, xd=self.xd and self.xd / size, MVA=None)


class Reduced(NamedTuple):
    """By machine, in the order of the buses. Several at one bus swing as one."""

    buses: Array
    inertia: Array
    damping: Array
    laplacian: Array


def reduced(
    laplacian: sparse.csr_array, index: NodeIndex, machines: Sequence[Machine], damping: float
) -> Reduced:
    """Each machine is joined to its bus by `xd`, and then every bus is eliminated."""
    from scipy.sparse.linalg import splu

    if bare := [i for i, one in enumerate(machines) if one.xd is None]:
        raise InputError(f"plant.machines[{bare[0]}].xd: is required. Add it.")
    at = [index.find(one.bus, f"plant.machines[{i}].bus") for i, one in enumerate(machines)]
    buses, which = np.unique(at, return_inverse=True)
    limits.check_memory(
        16.0 * len(buses) * laplacian.shape[0], "The reduced grid", "Use fewer machines."
    )
    each = [
        (one.H, 1 / (one.xd or 1), one.H * (damping if one.damping is None else one.damping))
        for one in machines
    ]
    inertia, susceptance, drag = (np.bincount(which, column) for column in np.transpose(each))
    _, island = csgraph.connected_components(laplacian, directed=False)
    live = np.flatnonzero(np.isin(island, island[buses]))  # the others have no angle to solve for
    ties = np.zeros((len(live), len(buses)))
    ties[np.searchsorted(live, buses), np.arange(len(buses))] = susceptance
    grounded = laplacian[live][:, live] + sparse.diags_array(ties.sum(axis=1))
    try:
        between = ties.T @ splu(sparse.csc_array(grounded)).solve(ties)
    except RuntimeError:
        raise InputError(
            "plant.machines: the buses cannot be eliminated. Check for negative reactances."
        ) from None
    np.fill_diagonal(between, 0.0)
    return Reduced(buses, inertia, drag / inertia, np.diag(between.sum(axis=1)) - between)


def as_given(coupling: Any, machines: Sequence[Machine], damping: float) -> Reduced:
    """From the matrix L among the machines, in their order. Its diagonal follows from the rest."""
    between, count = -as_dense(coupling, "plant.reduced"), len(machines)
    if between.shape != (count, count) or len({one.bus for one in machines}) < count:
        raise InputError(
            f"plant.reduced: the shape is {between.shape}. Give a row and a column for each of the "
            f"{count} machines, each at its own bus."
        )
    if (np.abs(between.sum(axis=1)) > 1e-2 * np.abs(between).max(axis=1)).any():
        raise InputError(
            "plant.reduced: its rows must add up to 0, as a Laplacian's do. Correct it."
        )
    np.fill_diagonal(between, 0.0)
    inertia, decay = np.transpose(
        [(one.H, damping if one.damping is None else one.damping) for one in machines]
    )
    return Reduced(np.arange(count), inertia, decay, np.diag(between.sum(axis=1)) - between)
