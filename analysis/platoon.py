"""How short may a platoon's headway be, for each delay of its radio links?

Ploeg's cooperative cruise control, built from blocks. Each vehicle has a PD law on its spacing
error and adds its predecessor's input, which comes by radio; both pass through 1 / (h s + 1). The
platoon is string stable if no frequency of acceleration grows from one vehicle to the next.

Needs the `control` extra.
"""

import numpy as np
from scipy import signal

import netctl

STEP = 0.01  # seconds
LAG, KP, KD = 0.1, 0.2, 0.7
# The least headways in continuous time, in seconds, by the link's delay. None is no link.
CONTINUOUS = {0.02: 0.2432, 0.05: 0.3854, 0.1: 0.5471, 0.15: 0.6725, None: 3.162}


def vehicles(headway: float) -> netctl.Plant:
    """The leader has its acceleration; a follower its spacing error, closing speed and its own."""
    A, B = np.zeros((7, 7)), np.zeros((7, 3))
    for vehicle, acceleration in enumerate([0, 3, 6]):
        A[acceleration, acceleration], B[acceleration, vehicle] = -1 / LAG, 1 / LAG
        if vehicle:
            ahead, error, closing = acceleration - 3, acceleration - 2, acceleration - 1
            A[error, [closing, acceleration]] = 1, -headway
            A[closing, [ahead, acceleration]] = 1, -1
    return netctl.Plant.from_system(
        signal.StateSpace(A, B, np.eye(7), np.zeros((7, 3))),
        sample_time=STEP,
        method="zoh",
        node_of_state=[0, 1, 1, 1, 2, 2, 2],
    )


def follower(vehicle: int, headway: float, radio: bool) -> netctl.Block:
    reads = [f"x[{vehicle}:{state}]" for state in range(3)]
    gains = [KP, KD, -KD * headway]  # the error's rate is the closing speed less h times its own
    if radio and vehicle > 1:
        reads, gains = [*reads, f"u[{vehicle - 1}]"], [*gains, 1.0]
    law = {
        "kind": "state-space",
        "continuous": True,
        "method": "tustin",
        "A": -1 / headway,
        "B": np.array([gains]) / headway,
        "C": 1.0,
    }
    return netctl.Block(node=vehicle, reads=reads, writes=f"u[{vehicle}]", law=law)


def amplification(headway: float, delay: float | None) -> float:
    """The most that a frequency grows from the first follower to the second."""
    plant = vehicles(headway)
    network = netctl.Network(speed=np.inf, delay=f"{delay or 0} s", actuation_delay=0)
    blocks = [follower(vehicle, headway, delay is not None) for vehicle in (1, 2)]
    loop = netctl.blocks(plant, network, blocks).to_control(closed_loop=True)
    turns = np.exp(1j * STEP * np.geomspace(0.01, 30, 300))[:, None, None]
    from_leader = np.linalg.solve(turns * np.eye(loop.nstates) - loop.A, loop.B[None, :, :1])
    return float(np.abs(from_leader[:, 6] / from_leader[:, 3]).max())


def least_headway(delay: float | None) -> float:
    low, high = 0.05, 5.0
    while high > 1.001 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if amplification(middle, delay) <= 1 + 1e-9 else (middle, high)
    return high


if __name__ == "__main__":
    print("link delay   least headway   in continuous time")
    for link, expected in CONTINUOUS.items():
        found, name = least_headway(link), f"{1000 * link:.0f} ms" if link else "no link"
        print(f"{name:<12} {found:.4f} s        {expected} s ({found / expected - 1:+.1%})")
