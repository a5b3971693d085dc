"""Δ: how far responses R and M are from obeying a plant's dynamics."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from netctl._base.arrays import Array
from netctl._base.native import spans
from netctl._controller.taps import Taps
from netctl._controller.weights import Weights, is_diagonal
from netctl._plant.plant import Plant

_ROUNDING = 1e-13
_PAIRS_AT_ONCE = 2**17


def mismatch(plant: Plant, R: Taps, M: Taps) -> list[sparse.csr_array]:
    """`Δ[τ] = A R[τ] + B M[τ] − R[τ+1]` for τ = 1..horizon, without rounding noise."""
    A, B, count = plant.A.tocsc(), plant.B.tocsc(), R.shape[1]
    pieces = [
        _of_columns(A, B, R.columns(*span), M.columns(*span))
        for span in spans(count, count * _PAIRS_AT_ONCE // max(len(R.row), 1))
    ]
    whole = pieces[0] if len(pieces) == 1 else map(sparse.hstack, zip(*pieces, strict=True))
    return [tap.tocsr() for tap in whole]


def _of_columns(A: Any, B: Any, R: Taps, M: Taps) -> list[sparse.csc_array]:
    taps, current = [], R.by_column(R.values[:, 0])
    for tap in range(1, R.horizon + 1):
        delta = A @ current + B @ M.by_column(M.values[:, tap - 1])
        if tap < R.horizon:
            current = R.by_column(R.values[:, tap])
            delta = delta - current
        delta.data[np.abs(delta.data) <= _ROUNDING] = 0.0
        delta.eliminate_zeros()
        taps.append(delta.copy())  # which lets go of the room that the zeros took
    return taps


def recursion(plant: Plant, R: Taps, M: Taps) -> list[sparse.csr_array]:
    """What stands in for Δ under output feedback: the loop's recursion over x and the messages."""
    (n, _), count = plant.B.shape, R.shape[0]
    sensing = sparse.vstack([plant.C, sparse.csr_array((count - plant.n_outputs, n))], "csr")
    spread, taps = sparse.vstack([sparse.eye_array(n), sensing], "csr"), []
    for tap in range(1, R.horizon + 1):
        whole = spread @ sparse.hstack([plant.A * (tap == 1), plant.B @ M[tap]], "csr")
        if tap < R.horizon:
            whole = whole - sparse.block_diag([sparse.csr_array((n, n)), R[tap + 1]], "csr")
        if plant.has_feedthrough and (of_input := tap + 1 - plant.input_age) <= R.horizon:
            passed = plant.D @ M[of_input]
            passed.resize((count, count))
            whole = whole + sparse.block_diag([sparse.csr_array((n, n)), passed], "csr")
        taps.append(sparse.csr_array(whole))
        taps[-1].eliminate_zeros()
    return taps


def feedback(plant: Plant, R: Taps, M: Taps) -> list[sparse.csr_array]:
    """The loop is stable just if the recursion with these taps is."""
    return recursion(plant, R, M) if plant.outputs else mismatch(plant, R, M)


def row_sums(taps: list[sparse.csr_array]) -> Array:
    """Of absolute values, over all taps. The largest is the norm."""
    return np.sum([abs(tap).sum(axis=1) for tap in taps], axis=0)


def response_cost(weights: Weights, R: Taps, M: Taps) -> float:
    """Per step, under white disturbances, if Δ is zero."""
    total = 0.0
    for weight, taps in (weights.state, R), (weights.input, M):
        if is_diagonal(weight):
            energy = np.einsum("pk,pk->p", taps.values, taps.values)
            total += float(
                (weight.diagonal()[taps.row] * energy * weights.variance[taps.column]).sum()
            )
        else:
            total += sum(
                float((tap * (weight @ tap)).sum(axis=0) @ weights.variance) for tap in taps
            )
    return total
