"""The paper's loop as a flow."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from netctl._base.arrays import Array
from netctl._certificates.chances.paths import Paths
from netctl._certificates.flows.flow import SURE, Builder, Flow
from netctl._controller.loop import Loop
from netctl._controller.mismatch import mismatch
from netctl._controller.taps import Taps
from netctl._network.timing import TIE


def tap_flow(loop: Loop, paths: Paths, all_gated: bool = False) -> Flow:
    """The estimate that the sensors make of `x[k]` is a signal of step k.

    With `all_gated`, every tap passes a gate, even if that is always open.
    """
    plant, build = loop.plant, Builder()
    n, identity = plant.n_states, sparse.eye_array(plant.n_states)
    estimate, noise = build.signals(n, core=True), build.signals(n)
    x, u = build.signals(n, core=loop.direct), build.signals(plant.n_actuators)

    def apply(taps: Taps, entries: Array, targets: Array, first: int, wait: float) -> None:
        lag, entry = np.arange(first - 1, taps.horizon), entries[:, None]
        slack = lag - wait - loop.routes.travel[entry]
        value = taps.values[:, first - 1 :] * ((slack >= -TIE) & paths.ever_arrives[entry])
        slack = np.where(slack >= paths.latest[entry] - TIE, np.inf, slack)
        sure = np.isinf(slack) & ~paths.may_be_lost[entry] & (not all_gated)
        ends = targets[taps.row, None], estimate[taps.column, None]
        build.connect(*ends, value, lag, entry=np.where(sure, SURE, entry), slack=slack)

    apply(loop.M, loop.receivers.of_M, u, 1, loop.topology.loop_delay)
    build.multiply(estimate, identity, noise)
    if loop.direct:
        model = loop.controller.plant
        build.multiply(x, plant.A, x, lag=1)
        build.multiply(x, plant.B, u, lag=1)
        build.multiply(estimate, identity, x)
        for matrix, signals in (model.A, x), (model.A, noise), (model.B, u):
            build.multiply(estimate, -matrix, signals, lag=1)
        return build.flow(x, u, x, noise)
    # x follows from the estimate and its reference, so only the estimates feed back.
    reference = build.signals(n)
    apply(loop.R, loop.receivers.of_R, reference, 2, 0.0)
    build.multiply(estimate, plant.A, x, lag=1)
    build.multiply(estimate, plant.B, u, lag=1)
    build.multiply(estimate, -identity, reference)
    for sign, signals in (1, estimate), (1, reference), (-1, noise):
        build.multiply(x, sign * identity, signals)
    return build.flow(x, u, estimate, noise)


def mean_delta(loop: Loop, flow: Flow, chances: Array) -> list[sparse.csr_array]:
    """Δ of the receding-horizon loop, with each tap times the chance that it is in time.

    It is in natural units.
    """
    edges, (n, m) = flow.edges._replace(value=flow.edges.mean(chances)), loop.plant.B.shape
    first_reference = flow.size - n
    of_R, of_M = (
        edges.where(edges.target >= first_reference),
        edges.where(np.isin(edges.target, flow.u)),
    )
    own = np.arange(n)  # R[1] = I
    row, column = np.r_[of_R.target - first_reference, own], np.r_[of_R.source, own]
    tap, value = np.r_[of_R.lag + 1, np.ones(n, int)], np.r_[of_R.value, np.ones(n)]
    R = Taps.from_arrays((n, n), row, column, tap, value, loop.memory)
    row = np.searchsorted(flow.u, of_M.target)
    M = Taps.from_arrays((m, n), row, of_M.source, of_M.lag + 1, of_M.value, loop.memory)
    return mismatch(loop.units.plant(loop.plant), *loop.units.taps(R, M))
