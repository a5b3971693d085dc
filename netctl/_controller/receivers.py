"""Who listens to each node's estimates, and by when they need them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array, Groups, offsets
from netctl._controller.taps import Taps
from netctl._network.timing import NEVER
from netctl._plant.plant import Plant

REFERENCE, ACTUATION = 0, 1


class Receivers(NamedTuple):
    """An *entry* is one (source node, receiver node), the source itself among the receivers.

    Source s has the entries `start[s]:start[s + 1]`. `first` and `last` give each entry's needed
    taps, for REFERENCE and ACTUATION. `of_R` and `of_M` give the entry of each pair of taps.
    """

    start: Array
    node: Array
    first: Array
    last: Array
    of_R: Array
    of_M: Array

    @property
    def nodes(self) -> Groups:
        return Groups(self.start, self.node)

    @classmethod
    def of(cls, plant: Plant, R: Taps, M: Taps, with_reference: bool = True) -> Receivers:
        count = len(plant.nodes)
        source = plant.state_node.astype(np.int64) * count
        keys = np.concatenate(
            [
                source[R.column] + plant.state_node[R.row],
                source[M.column] + plant.actuator_node[M.row],
            ]
        )
        # The keys are nearly in order already, which a stable sort turns to account.
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        new = np.concatenate([[True], keys[1:] != keys[:-1]])
        entry = np.empty(len(keys), np.int32)
        entry[order] = np.cumsum(new, dtype=np.int32) - 1
        sender, node = np.divmod(keys[new], count)
        first = np.full((2, len(node)), NEVER, np.int16)
        last = np.zeros((2, len(node)), np.int16)
        of_R, of_M = np.split(entry, [len(R.row)])
        for kind, taps, entries in [(REFERENCE, R, of_R), (ACTUATION, M, of_M)][
            not with_reference :
        ]:
            soonest, latest = taps.needed(2 if kind == REFERENCE else 1)
            np.minimum.at(first[kind], entries, soonest)
            np.maximum.at(last[kind], entries, latest)
        start = offsets(np.bincount(sender, minlength=count))
        return cls(start, node.astype(np.int32), first, last, of_R, of_M)
