"""The mean cost per step under white disturbances: the H2 norm of `[R; M] (I − Δ)⁻¹`."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from scipy import sparse

from netctl._base import limits
from netctl._base.arrays import Array
from netctl._controller.taps import Taps
from netctl._controller.weights import Weights
from netctl._plant.plant import Plant

_DENSE_WORK = 3e10
_SPARSE_WORK = 3e8


def noise_cost(
    weights: Weights, R: Taps, M: Taps, delta: list[sparse.csr_array], radius: float | None
) -> float | None:
    """For a stable loop. None when it would take too long to sum."""
    n = R.shape[0]
    if radius is None or n > limits.DENSE_STATES:
        return _in_time(weights, R, M, delta)
    # A longer transform than the response needs to decay leaves no aliasing.
    decay = math.log(1e-10) / math.log(max(radius, 0.5))
    points, previous = 2 * R.horizon + math.ceil(decay), math.inf
    while points * n * n * (n + 3 * R.horizon) <= _DENSE_WORK:
        cost = _in_frequency(weights, R, M, delta, points)
        if abs(cost - previous) <= 1e-8 * cost:
            return cost
        points, previous = points * 3 // 2, cost
    return None


def measurement_cost(weights: Weights, plant: Plant, R: Taps, M: Taps, noise: Array) -> float:
    """What noise v of these variances adds, if Δ is zero. Estimates get `v[k+1] − A v[k]`."""
    deviation, total = sparse.diags_array(np.sqrt(noise)), 0.0
    before = [sparse.csr_array(R.shape), sparse.csr_array(M.shape)]
    for tap in range(1, R.horizon + 2):
        now = [R[tap], M[tap]] if tap <= R.horizon else [0 * matrix for matrix in before]
        x, u = (
            (new - old @ (plant.A - plant.noise_into_integrals)) @ deviation
            for new, old in zip(now, before, strict=True)
        )
        total, before = total + weights.cost(x * (tap > 1), u), now  # the noise itself is not in x
    return total


def _in_frequency(
    weights: Weights, R: Taps, M: Taps, delta: list[sparse.csr_array], points: int
) -> float:
    n, total = R.shape[0], 0.0
    stacks = [
        np.array([tap.toarray() for tap in taps]) for taps in (delta, list(R)[1:], list(M)[1:])
    ]
    # Real taps make the upper half of the circle mirror the lower.
    half = np.arange(points // 2 + 1)
    share = np.where((half == 0) | (2 * half == points), 1.0, 2.0) / points
    for some in np.array_split(half, 1 + len(half) * n * n // 1_000_000):
        delays = np.exp(-2j * np.pi / points * np.outer(some, np.arange(1, R.horizon + 1)))
        feedback, *responses = (np.tensordot(delays, stack, 1) for stack in stacks)
        estimate = np.linalg.inv(np.eye(n) - feedback) * np.sqrt(weights.variance)
        for weight, response in zip((weights.state, weights.input), responses, strict=True):
            output = response @ estimate
            energy = (output.conj() * (weight.toarray() @ output)).real.sum(axis=(1, 2))
            total += float(energy @ share[some])
    return total


def _in_time(weights: Weights, R: Taps, M: Taps, delta: list[sparse.csr_array]) -> float | None:
    """Sum the impulse response with sparse matrices, which stay local while it decays fast."""
    n, T = R.shape[0], R.horizon
    if (R.values.size + M.values.size) * 10 > _SPARSE_WORK:
        return None
    feedback, to_x, to_u = (
        sparse.hstack(taps, "csr") for taps in (delta, list(R)[1:], list(M)[1:])
    )
    recent = deque([sparse.csr_array((n, n))] * T, maxlen=T)
    recent.appendleft(sparse.eye_array(n, format="csr"))
    deviation = sparse.diags_array(np.sqrt(weights.variance))
    total = work = 0.0
    while any(estimate.nnz for estimate in recent):
        window = sparse.vstack(recent, "csr")
        work += window.nnz * (feedback.nnz + to_x.nnz + to_u.nnz) / (n * T) + 1e5
        if work > _SPARSE_WORK:
            return None
        total += weights.cost(to_x @ window @ deviation, to_u @ window @ deviation)
        estimate = feedback @ window
        estimate.data[np.abs(estimate.data) < 1e-9] = 0.0
        estimate.eliminate_zeros()
        recent.appendleft(estimate)
    return total
