"""The two engines."""

from __future__ import annotations

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import netctl
from benchmarks.common import CHAIN, best, chain, in_turns


def read_bandwidth(size: int) -> float:
    """GB/s at which all cores can read an array of so many bytes."""
    import numba

    @numba.njit(nogil=True, fastmath=True)
    def total(values: np.ndarray, passes: int) -> float:
        found = 0.0
        for _ in range(passes):
            for i in range(len(values)):
                found += values[i]
        return found

    parts, passes = (
        np.array_split(np.ones(size // 8), os.cpu_count() or 1),
        max(1, 2 * 10**9 // size),
    )
    with ThreadPoolExecutor(len(parts)) as pool:
        return (
            size
            * passes
            / best(lambda: list(pool.map(total, parts, [passes] * len(parts))), 4)
            / 1e9
        )


def compiled_perfect() -> str:
    """The recursion is timed without building its matrices; netctl's whole call is timed."""
    plant, network, steps, T = chain(10_000), netctl.Network(speed=1.5), 500, CHAIN["horizon"]
    controller, n = netctl.llqr(plant, network, **CHAIN), plant.n_states
    w = np.random.default_rng(0).standard_normal((steps, n))
    to_reference = sparse.hstack(list(controller.R)[:1:-1], "csr")
    to_input = sparse.hstack(list(controller.M)[:0:-1], "csr")
    for matrix in to_reference, to_input:
        matrix.indices, matrix.indptr = (
            matrix.indices.astype(np.int32),
            matrix.indptr.astype(np.int32),
        )

    def recursion() -> np.ndarray:
        x, w_e = np.zeros((steps + 1, n)), np.zeros((steps + T, n))
        for k in range(steps):
            x[k + 1] = plant.A @ x[k] + plant.B @ (to_input @ w_e[k : k + T].ravel()) + w[k]
            w_e[k + T] = x[k + 1] - to_reference @ w_e[k + 1 : k + T].ravel()
        return x

    def run(steps: int = steps) -> netctl.Result:
        return netctl.simulate(
            plant, network, controller, w[:steps], steps=steps, engine="compiled"
        )

    np.testing.assert_allclose(run().x, recursion(), atol=1e-9)
    ours, theirs, short = in_turns(run, recursion, lambda: run(100), repeats=5)
    per_step = (ours - short) / (steps - 100)
    size = 8 * T * sum((sum(abs(tap) for tap in taps)).nnz for taps in (controller.R, controller.M))
    return (
        f"{theirs / ours:.2f}x: {ours / steps * 1e3:.2f} ms against {theirs / steps * 1e3:.2f} ms "
        "per step; "
        f"each further step reads {size / 1e6:.0f} MB of taps at {size / per_step / 1e9:.0f} GB/s, "
        "and a bare sum "
        f"reads that much at {read_bandwidth(size):.0f} GB/s and 2 GB at "
        f"{read_bandwidth(2 * 10**9):.0f} GB/s"
    )


def _against_events(
    plant: netctl.Plant, network: netctl.Network, controller: netctl.Controller, steps: int = 250
) -> str:
    run = partial(netctl.simulate, plant, network, controller, netctl.AWGN(), steps=steps)
    fast, start = run(engine="compiled"), time.perf_counter()
    slow, events = run(engine="events"), time.perf_counter() - start
    compiled = best(partial(run, engine="compiled"), 5)
    assert fast.messages == slow.messages and fast.checks["bounded"].status == "pass"
    np.testing.assert_allclose(fast.x, slow.x, rtol=0, atol=1e-9)
    return f"{events / compiled:.0f}x ({compiled:.3f} s against {events:.1f} s)"


def compiled_networks() -> str:
    plant = chain(590)
    controller = netctl.llqr(plant, netctl.Network(speed=1.5), **CHAIN)
    crashes = [
        {"kind": "crash", "node": 50 * i, "start": 20 * i, "stop": 20 * i + 5} for i in range(1, 11)
    ]
    trace = np.random.default_rng(0).lognormal(-3, 1, 1_300)
    networks: dict[str, dict[str, Any]] = {
        "1% loss": {"loss": 0.01},
        "bursts": {"burst": {"enter": 0.01, "leave": 0.3}},
        "retries": {"loss": 0.05, "retries": 2},
        "crashes": {"loss": 0.01, "faults": crashes},
        "a replayed trace": {
            "speed": 2,
            "jitter": {"kind": "trace", "samples": trace.tolist(), "order": "replay"},
        },
    }
    return "; ".join(
        f"{name} {_against_events(plant, netctl.Network(**{'speed': 1.5} | keys), controller)}"
        for name, keys in networks.items()
    )


def compiled_controllers() -> str:
    plant, network = chain(590, 3), netctl.Network(speed=3, loss=0.01)
    slow, noisy = netctl.Network(speed=0.75), network._replace(noise=1.0)
    measured = netctl.Plant.from_matrices(plant.A, plant.B, C=plant.B.T)
    driven, band = chain(590, 2), range(-9, 10)
    K = sparse.diags_array([0.5 * 0.2 ** abs(k) for k in band], offsets=band, shape=(590, 590))
    loops = {
        "a gain": (driven, network, netctl.gain(driven, network, K)),
        "tuned": (plant, slow._replace(loss=0.01), netctl.tune(plant, slow, radius=9, horizon=16)),
        "llqg": (measured, noisy, netctl.llqg(measured, noisy, **CHAIN)),
    }
    return "; ".join(f"{name} {_against_events(*loop)}" for name, loop in loops.items())


def events_per_delivery() -> str:
    """The whole call, sensors and checks included, divided by its deliveries."""
    import simpy

    plant, count = chain(59), 500_000
    controller = netctl.llqr(plant, netctl.Network(speed=1.5), **CHAIN)
    rng = np.random.default_rng(0)
    uneven = [{"between": [i, i + 1], "length": rng.uniform(0.5, 1)} for i in range(58)]
    networks = {
        "the paper's network": netctl.Network(speed=1.5),
        "uneven link lengths": netctl.Network(speed=1.5, links=uneven),
        "1% loss": netctl.Network(speed=1.5, loss=0.01),
        "jitter": netctl.Network(speed=2, jitter={"kind": "uniform", "high": 0.1}),
    }

    def bare() -> None:
        env = simpy.Environment()

        def again(event: Any) -> None:
            env.timeout(1).callbacks.append(again)

        again(None)
        env.run(count + 1)

    found = []
    for name, network in networks.items():
        run = partial(
            netctl.simulate, plant, network, controller, netctl.AWGN(), steps=500, engine="events"
        )
        messages = run().messages
        ours, theirs = np.divide(
            in_turns(run, bare, repeats=3), [messages["on_time"] + messages["late"], count]
        )
        found.append(
            f"{name} {ours / theirs:.1f}x ({ours * 1e6:.2f} us against {theirs * 1e6:.2f} us)"
        )
    return "; ".join(found)
