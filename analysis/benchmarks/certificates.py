"""The mean-square certificate."""

from __future__ import annotations

import math
import time
from functools import partial

import numpy as np
from scipy import sparse

import netctl
from benchmarks.common import CHAIN, best, chain, in_new_process, peak_memory

FREQUENCIES = 2_048


def dense_cost(plant: netctl.Plant, controller: netctl.Controller, loss: float) -> float:
    """Of a chain with unit weights, where a message reaches node v over |v − j| links."""
    n, T = plant.n_states, controller.horizon
    taps = np.array(
        [sparse.vstack([controller.R[k], controller.M[k]]).toarray() for k in range(1, T + 1)]
    )
    taps[0, :n] = 0.0  # R[1] is not sent
    delay = np.exp(-2j * np.pi * np.arange(FREQUENCIES) / FREQUENCIES)[:, None, None]
    sent = np.tensordot(delay[:, 0] ** np.arange(T), taps, 1)
    node = np.r_[np.arange(n), plant.B.tocsc().indices]
    A, B, own = plant.A.toarray(), plant.B.toarray(), np.eye(len(node), n)
    to_estimate = delay * np.hstack([A, B]) - own.T
    mean = sent * (1 - loss) ** np.abs(node[:, None] - np.arange(n))
    H = np.linalg.inv(np.eye(n) - delay * A - to_estimate @ mean)
    response = (own + mean) @ H
    pushed = np.concatenate([H @ to_estimate, response @ to_estimate + np.eye(len(node))], axis=1)
    white = np.r_[
        (np.abs(H) ** 2).sum(axis=2).mean(axis=0), (np.abs(response) ** 2).sum() / FREQUENCIES
    ]
    gain = np.zeros((n + 1, n))
    for j in range(n):
        rows = np.flatnonzero(taps[:, :, j].any(axis=0))
        way = node[rows] - j
        union = np.maximum(np.maximum.outer(way, way), 0) - np.minimum(
            np.minimum.outer(way, way), 0
        )
        chance = (1 - loss) ** np.abs(way)
        shares = pushed[:, :, rows] * sent[:, None, rows, j]
        covariance = (1 - loss) ** union - np.outer(chance, chance)
        power = ((shares @ covariance) * shares.conj()).real.sum(axis=2).mean(axis=0)
        gain[:, j] = np.r_[power[:n], power[n:].sum()]
    return float(white[n] + gain[n] @ np.linalg.solve(np.eye(n) - gain[:n], white[:n]))


def certificate_dense() -> str:
    plant, network = (
        netctl.Plant.chain(59, actuators={"period": 6, "offsets": [0, 1]}),
        netctl.Network(speed=1.5, loss=0.1),
    )
    controller, start = netctl.llqr(plant, network, **CHAIN), time.perf_counter()
    dense, theirs = dense_cost(plant, controller, 0.1), time.perf_counter() - start

    def cost() -> float:
        return netctl.certify(plant, network, controller).mean_square.cost

    assert math.isclose(cost(), dense, rel_tol=1e-7)
    ours = best(cost, 5)
    return f"{theirs / ours:.0f}x: {ours:.2f} s against {theirs:.1f} s; both {dense:.4f}"


def certify_chain(states: int) -> dict[str, float]:
    """Runs in a process of its own."""
    network = netctl.Network(speed=1.5, loss=0.01)
    for plant in chain(204), chain(states):
        controller, start = (
            netctl.llqr(plant, network, **CHAIN),
            time.perf_counter(),
        )
        found = netctl.certify(plant, network, controller).mean_square
    assert found.method == "exact"
    seconds, bound = time.perf_counter() - start, found.error_bound / found.cost
    figures = {"seconds": seconds, "peak": peak_memory(), "bound": bound}
    run = partial(netctl.simulate, steps=3_000_000 // states, record_nodes=[])
    lossy, perfect = (
        run(plant, on, controller, netctl.AWGN()).total_cost
        for on in (network, network._replace(loss=0))
    )
    assert math.isclose(lossy / perfect, found.relative, rel_tol=2e-3)
    return figures


def certificate_scaling() -> str:
    small, large = (in_new_process(certify_chain, states) for states in (590, 5_900))
    return (
        f"time {large['seconds'] / small['seconds']:.1f}x ({small['seconds']:.1f} s, "
        f"{large['seconds']:.1f} s); "
        f"peak memory {large['peak'] / small['peak']:.1f}x ({small['peak']:.2f} GB, "
        f"{large['peak']:.2f} GB); "
        f"error bounds {small['bound']:.0e} and {large['bound']:.0e} of the cost"
    )
