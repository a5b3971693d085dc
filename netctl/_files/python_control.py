"""A controller, or its closed loop, as a python-control system."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from netctl._base.errors import InputError, import_extra
from netctl._controller.controller import Controller

_MOST_STATES = 10_000


def to_control(controller: Controller, closed_loop: bool) -> Any:
    """The controller's state at step k is `w_e[k−2], ..., w_e[k−horizon]`."""
    control = import_extra("control", "control")
    plant, T = controller.plant.as_it_runs(), controller.horizon
    n, m = plant.B.shape
    if n * T > _MOST_STATES:
        raise InputError(
            f"python-control's matrices are dense, and this system would have {n * T:,} states; "
            f"the limit is {_MOST_STATES:,}. Save R and M to .mat instead."
        )
    R, M = (sparse.hstack(list(taps)[1:]).toarray() for taps in (controller.R, controller.M))
    memory = n * (T - 1)
    # w_e[k−1] = x[k] − x_r[k] enters at the front of the memory.
    B = np.eye(memory, n)
    A = np.eye(memory, k=-n) - B @ R[:, n:]
    D = M[:, :n]
    C = M[:, n:] - D @ R[:, n:]
    x, u, w = (
        [f"{name}[{i}]" for i in range(count)] for name, count in (("x", n), ("u", m), ("w", n))
    )
    dt = plant.sample_time or True
    if not closed_loop:
        return control.ss(A, B, C, D, dt, inputs=x, outputs=u)
    whole = np.block([[plant.A + plant.B @ D, plant.B @ C], [B, A]])
    outputs = np.vstack([np.eye(n, n + memory), np.hstack([D, C])])
    return control.ss(
        whole, np.eye(n + memory, n), outputs, np.zeros((n + m, n)), dt, inputs=w, outputs=x + u
    )
