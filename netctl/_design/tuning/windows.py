"""The centralized LQR of a large plant, window by window.

The states just outside a window count as inputs, at their own weights. That can only help, so each
window's cost is a lower bound, which is tight well inside it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netctl._base.arrays import Array
from netctl._controller.weights import Weights
from netctl._design import riccati
from netctl._plant.plant import Plant

_INNER, _OUTER = 40, 80  # states


class LocalOptimum(NamedTuple):
    """`u = −K x`, and by state the cost of a unit disturbance."""

    K: sparse.csr_array
    costs: Array


def _nearest(graph: sparse.csr_array, start: Array, count: int, allowed: Array) -> Array:
    """Whole layers of neighbours, until there are so many."""
    found, layer = dict.fromkeys(start.tolist()), start.tolist()
    while len(found) < count and layer:
        near = (graph.indices[graph.indptr[i] : graph.indptr[i + 1]].tolist() for i in layer)
        layer = sorted({i for some in near for i in some if allowed[i] and i not in found})
        found |= dict.fromkeys(layer)
    return np.array(list(found))


def _windows(plant: Plant) -> Iterator[tuple[Array, Array]]:
    """Some states, and a window that starts with them."""
    coupled = abs(plant.A) + abs(plant.B) @ abs(plant.B.T)
    graph, left = sparse.csr_array(coupled + coupled.T), np.ones(plant.n_states, bool)
    everywhere = left.copy()
    for state in csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True):
        if left[state]:
            inner = _nearest(graph, np.array([state]), _INNER, left)[:_OUTER]
            left[inner] = False
            yield inner, _nearest(graph, inner, _OUTER, everywhere)[: 3 * _OUTER]


def local_optimum(plant: Plant, weights: Weights) -> LocalOptimum | None:
    """In natural units. None if some window cannot be made stable."""
    costs, entries, state_weight = np.zeros(plant.n_states), [], weights.state.diagonal()
    for inner, window in _windows(plant):
        A, B = plant.A[window], plant.B[window]
        driven, outside = np.unique(B.indices), np.setdiff1d(A.indices, window)
        input_weight = [
            weights.input[driven][:, driven],
            sparse.diags_array(state_weight[outside] + 1e-6, shape=(len(outside),) * 2),
        ]
        found = riccati.optimum(
            A[:, window].toarray(),
            np.hstack([B[:, driven].toarray(), A[:, outside].toarray()]),
            weights.state[window][:, window].toarray(),
            sparse.block_diag(input_weight).toarray(),
        )
        if found is None:
            return None
        costs[inner], gain = found.P.diagonal()[: len(inner)], found.K[: len(driven), : len(inner)]
        entries.append((gain.ravel(), np.repeat(driven, len(inner)), np.tile(inner, len(driven))))
    values, *at = map(np.concatenate, zip(*entries, strict=True))
    return LocalOptimum(sparse.csr_array((values, at), plant.B.shape[::-1]), costs)
