"""Plants from state-space objects, in continuous or discrete time."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from netctl._errors import InputError
from netctl._model.plant import Plant, checked_matrices
from netctl._model.settings import NonNegative, Settings
from netctl._model.units import Seconds

_EXACT_STATES = 5_000


class Sampling(Settings):
    section: ClassVar[str] = "plant"

    sample_time: Seconds | None = None
    method: Literal["euler", "zoh"] = "euler"
    drop_below: NonNegative = 0.0

    def build(self, A: Any, B: Any, continuous: bool, states: Any, actuators: Any) -> Plant:
        A, B = checked_matrices(A, B)
        # Actuators are placed first, since the exact hold spreads each over many states.
        placed = Plant.from_matrices(A, B, node_of_state=states, node_of_actuator=actuators)
        notes = []
        if continuous:
            before = A.nnz
            A, B = self._discrete(A, B)
            how = "forward Euler" if self.method == "euler" else "an exact zero-order hold"
            notes.append(
                f"Discretized every {self.sample_time:g} s by {how}: "
                f"A had {before:,} entries and now has {A.nnz:,}."
            )
        kept_A, kept_B = (
            matrix.multiply(abs(matrix) >= self.drop_below).tocsr() if self.drop_below else matrix
            for matrix in (A, B)
        )
        dropped = abs(sparse.hstack([A - kept_A, B - kept_B]))
        if count := dropped.count_nonzero():
            notes.append(
                f"The design ignores {count:,} entries under {self.drop_below:g} (largest row sum "
                f"{dropped.sum(axis=1).max():.3g}). Runs and certificates keep them as model error."
            )
        plant = Plant.from_matrices(
            kept_A, kept_B, node_of_state=states, node_of_actuator=placed.node_of_actuator
        )
        return replace(
            plant,
            sample_time=self.sample_time,
            notes=tuple(notes),
            _undropped=(A, B) if count else None,
        )

    def _discrete(self, A: Any, B: Any) -> tuple[sparse.csr_array, sparse.csr_array]:
        from scipy.linalg import expm

        dt, (n, m) = self.sample_time, B.shape
        if dt is None:
            raise InputError(
                "plant.sample_time: a continuous-time model needs one. Give it in seconds."
            )
        if self.method == "euler":
            return checked_matrices(sparse.eye_array(n) + dt * A, dt * B)
        if n > _EXACT_STATES:
            raise InputError(
                f"plant.method: 'zoh' makes A dense, and is limited to {_EXACT_STATES:,} states. "
                "Use 'euler'."
            )
        held = expm(dt * np.block([[A.toarray(), B.toarray()], [np.zeros((m, n + m))]]))
        return checked_matrices(held[:n, :n], held[:n, n:])


def from_system(
    system: Any, sample_time: Any, method: Any, drop_below: float, states: Any, actuators: Any
) -> Plant:
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise InputError(
            f"plant: {type(system).__name__} is not a state-space object. "
            "Give a control.StateSpace or a scipy.signal.StateSpace."
        )
    sampling = Sampling(sample_time=sample_time, method=method, drop_below=drop_below)
    if system.dt and system.dt is not True:
        if sampling.sample_time and not math.isclose(sampling.sample_time, system.dt):
            raise InputError(
                f"plant.sample_time: the system is already sampled every {system.dt:g} s. "
                "Leave sample_time out."
            )
        sampling = sampling._replace(sample_time=system.dt)
    return sampling.build(system.A, system.B, not system.dt, states, actuators)
