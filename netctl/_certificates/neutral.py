"""The modes of a mean loop that neither grow nor decay, such as a grid's common angle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from netctl._base.arrays import Array
from netctl._certificates.flows.flow import Flow, settled
from netctl._controller.loop import Loop

MOST_ORDER = 1_500
NEAR = 2e-5  # rounding moves a mode that is repeated three times by about this much
_ROUNDING = 1e-7


class Neutral(NamedTuple):
    """Each column of `x` and `u` is one mode, in the user's units. `shapes` is an orthonormal
    basis of `x` in natural units. `noise_response` is of the modes, and spans all that a
    given noise drives. `rest` is the spectral radius of the other modes.

    They are the `plants_own` if the inputs have no part in them.
    """

    x: Array
    u: Array
    shapes: Array
    plants_own: bool
    oscillates: bool
    rest: float
    noise_response: Array


def neutral_modes(loop: Loop, flow: Flow, values: Array, white: Array) -> Neutral | None:
    """`flow` is in natural units, with its edges' mean `values`. `white` is the variance of the
    disturbances that go on for ever. None if no mode is neutral, or one that seems so grows."""
    units, n = loop.units, loop.plant.real.n_states
    disturbance = np.pad(white, (0, loop.plant.n_states - n)) / units.state**2
    noise = loop.noise_variance / units.message[: loop.plant.n_outputs] ** 2
    step, spread = _over_a_period(flow, values, flow.white(disturbance, noise))
    T, Z, count = linalg.schur(step, sort=lambda re, im: abs(np.hypot(re, im) - 1) < NEAR)
    own = T[:count, :count]
    if not count or _grows(modes := linalg.eigvals(own)):
        return None
    at_once, _ = flow.matrices(0, values)
    signals = settled(at_once, flow.recall) @ Z[:, :count]
    x, u = signals[flow.x][:n], signals[flow.u]
    pushes = units.plant(loop.plant).B[:n] @ u
    coupling = np.zeros((count, 0))
    if count < len(T):
        coupling = linalg.solve_sylvester(own, -T[count:, count:], T[:count, count:])
    to_modes = np.hstack([np.eye(count), coupling]) @ Z.T
    driven = _span(to_modes @ spread @ to_modes.T, 1e-12 * np.trace(spread))
    for _ in range(count - 1):  # a driven speed drives its position
        driven = _span(np.hstack([driven, (own - np.eye(count)) @ driven]), _ROUNDING)
    rest = np.abs(linalg.eigvals(T[count:, count:])).max() if count < len(T) else 0.0
    return Neutral(
        x * units.state[:n, None],
        u * units.input[:, None],
        _span(x, _ROUNDING),
        bool(np.abs(pushes).max(initial=0.0) <= _ROUNDING),
        bool((np.abs(modes - 1) > 2 * NEAR).any()),
        float(rest) ** (1 / flow.period),
        driven,
    )


def _grows(modes: Array) -> bool:
    """Rounding scatters a repeated mode, but keeps the mean of its copies."""
    clusters = np.abs(modes[:, None] - modes) < 2 * NEAR
    means = clusters @ modes / clusters.sum(axis=1)
    allowed = 1e-9 + 1e-13 ** (1 / clusters.sum(axis=1))
    return bool((np.abs(means) > 1 + 1e-9).any() or (np.abs(modes) > 1 + allowed).any())


def _over_a_period(flow: Flow, values: Array, white: Array) -> tuple[Array, Array]:
    """The state matrix, and the covariance that the noise adds."""
    step, spread = np.eye(flow.order), np.zeros((flow.order, flow.order))
    noise = sparse.diags_array(np.sqrt(white)).tocsr()
    for phase in range(flow.period):
        at_once, store = flow.matrices(phase, values)
        onward, enters = flow.transition(phase, values), store @ settled(at_once, noise)
        step, spread = onward @ step, onward @ (onward @ spread).T + (enters @ enters.T).toarray()
    return step, spread


def _span(columns: Array, least: float) -> Array:
    if not columns.size:
        return columns[:, :0]
    directions, sizes, _ = linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > least]
