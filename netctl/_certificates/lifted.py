"""The loop of a linear wiring as one periodic linear system, under fixed delays.

Its state is x, then the past messages that some reader still uses, then the laws' own states.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from netctl._base import limits
from netctl._base.arrays import Array, members_of, offsets
from netctl._certificates.spectrum import Spectrum, spectrum
from netctl._controller.arrivals import AsDesigned
from netctl._controller.laws import Linear
from netctl._controller.weights import Weights
from netctl._controller.wiring import Input, Wiring
from netctl._plant.between import Continuous
from netctl._plant.plant import Plant

COST_ORDER = 1_000

Use = tuple[int, int] | None  # a signal and its age in steps; None is zero


class Step(NamedTuple):
    """Maps from the whole state at one step: to the controller's next, and to the inputs.

    `inputs[0]` is u at the step itself, and `inputs[part]` what is added so far into it.
    """

    memory: sparse.csr_array
    inputs: dict[float, sparse.csr_array]


class _Entries:
    """A sparse matrix, collected in dense blocks."""

    def __init__(self) -> None:
        self._rows, self._columns, self._values = list[int](), list[int](), list[float]()

    def add(self, rows: Any, columns: Any, block: Any) -> None:
        """A column of None stands for zero."""
        for row, values in zip(rows, np.asarray(block).tolist(), strict=True):
            for column, value in zip(columns, values, strict=True):
                if value and column is not None:
                    self._rows.append(row)
                    self._columns.append(column)
                    self._values.append(value)

    def matrix(self, *shape: int) -> sparse.csr_array:
        return sparse.csr_array((self._values, (self._rows, self._columns)), shape, dtype=float)


class Lifted:
    def __init__(
        self, plant: Plant, wiring: Wiring, arrivals: AsDesigned, between: Continuous | None = None
    ) -> None:
        self._plant, self._wiring, self._arrivals, self._between = plant, wiring, arrivals, between
        self._laws = [task.law for task in wiring.tasks if isinstance(task.law, Linear)]
        self._n = plant.n_states
        # Signals are the states, and then the tasks' outputs.
        self._first_output = self._n + offsets(np.array([law.outputs for law in self._laws], int))
        self._uses = [self._uses_at(step) for step in range(wiring.period)]
        depth = np.zeros(self._first_output[-1], np.int64)
        for by_task, by_drive in self._uses:
            every = [use for uses in by_task.values() for use in uses]
            for signal, age in filter(None, every + [piece[-1] for piece in by_drive]):
                depth[signal] = max(depth[signal], age)
        self._first_past = self._n + offsets(depth)
        self._first_own = self._first_past[-1] + offsets(
            np.array([len(w.A) for w in self._laws], int)
        )
        self.order = int(self._first_own[-1])
        limits.check_memory(100.0 * self.order, "The loop's memory", "Shorten its delays.")

    def _use(self, one: Input, step: int, used: int | None) -> Use:
        if used is None:
            return None
        if one.source >= self._wiring.sensors:
            return int(
                self._first_output[one.source - self._wiring.sensors]
            ) + one.place, step - used
        return int(members_of(self._plant.states_by_node, one.source)[one.place]), step - used

    def _uses_at(
        self, step: int
    ) -> tuple[dict[int, list[Use]], list[tuple[Array, Array, float, Use]]]:
        """For each task that runs, its inputs. For the drives: actuators, gain, from when, what."""
        wiring, arrivals = self._wiring, self._arrivals
        by_task = {
            i: [
                self._use(one, step, arrivals.used_by_task(wiring.sensors + i, one, step))
                for one in task.inputs
            ]
            for i, task in enumerate(wiring.tasks)
            if step % task.period == 0
        }
        by_drive = []
        for drive in wiring.drives:
            rows = members_of(self._plant.actuators_by_node, drive.node)
            for i, one in enumerate(drive.inputs):
                gain, before = drive.gain[:, [i]], None
                for part, used in arrivals.used_by_drive(drive, one, step):
                    use = self._use(one, step, used)
                    if use != before:
                        by_drive += [(rows, gain, part, use), (rows, -gain, part, before)]
                    before = use
        return by_task, by_drive

    def _column(self, use: Use) -> int | None:
        """In the state, followed by this step's outputs of the tasks."""
        if use is None:
            return None
        signal, age = use
        if age:
            return int(self._first_past[signal]) + age - 1
        return signal if signal < self._n else self.order + signal - self._n

    def _step(self, step: int) -> Step:
        (by_task, by_drive), n, order = self._uses[step], self._n, self.order
        outputs, memory = _Entries(), _Entries()
        for i, law in enumerate(self._laws):
            own = range(*self._first_own[i : i + 2])
            if i not in by_task:
                memory.add(own, own, np.eye(len(own)))
                continue
            columns = [*own, *map(self._column, by_task[i])]
            outputs.add(
                range(*self._first_output[i : i + 2] - n), columns, np.hstack([law.C, law.D])
            )
            memory.add(own, columns, np.hstack([law.A, law.B]))
        for signal in np.flatnonzero(np.diff(self._first_past)).tolist():
            for age, row in enumerate(range(*self._first_past[signal : signal + 2])):
                memory.add([row], [self._column((signal, age))], [[1.0]])
        inputs = defaultdict(_Entries, {0.0: _Entries()})
        for rows, gain, part, use in by_drive:
            inputs[part].add(rows, [self._column(use)], gain)
        count = int(self._first_output[-1]) - n
        from_state = _resolved(outputs.matrix(count, order + count), order)
        return Step(
            (memory.matrix(order, order + count) @ from_state)[n:],
            {
                part: entries.matrix(self._plant.n_actuators, order + count) @ from_state
                for part, entries in inputs.items()
            },
        )

    @cached_property
    def steps(self) -> list[Step]:
        return [self._step(step) for step in range(self._wiring.period)]

    @cached_property
    def transitions(self) -> list[sparse.csr_array]:
        """From each step's state to the next one's."""
        n, plant, between = self._n, self._plant, self._between
        x, found = sparse.eye_array(n, self.order, format="csr"), []
        for step in self.steps:
            if between is None:
                after = plant.A @ x + plant.B @ step.inputs[0.0]
            else:
                after = sparse.csr_array(between.over(1.0)[:, :n]) @ x
                for part, added in step.inputs.items():
                    after = after + sparse.csr_array(between.over(1.0 - part)[:, n:]) @ added
            found.append(sparse.vstack([after, step.memory], "csr"))
        return found

    @cached_property
    def _over_period(self) -> sparse.csr_array:
        product = self.transitions[0]
        for transition in self.transitions[1:]:
            product = transition @ product
        product.eliminate_zeros()
        return product

    def spectrum(self) -> Spectrum:
        """The radius is per step."""
        if not np.isfinite(self._over_period.data).all():
            return Spectrum(None, False)
        radius, stable = spectrum(self._over_period)
        return Spectrum(radius and radius ** (1 / self._wiring.period), stable)

    def cost(self, weights: Weights) -> float:
        """Of a stable loop, per step, under unit white noise on every state."""
        n = self._n

        def advanced(covariance: Array, transition: sparse.csr_array) -> Array:
            covariance = transition @ (transition @ covariance).T
            covariance[np.arange(n), np.arange(n)] += 1.0
            return covariance

        added = np.zeros((self.order, self.order))
        for transition in self.transitions:
            added = advanced(added, transition)
        covariance, total = linalg.solve_discrete_lyapunov(self._over_period.toarray(), added), 0.0
        for step, transition in zip(self.steps, self.transitions, strict=True):
            u = step.inputs[0.0]
            total += (weights.state @ covariance[:n, :n]).trace()
            total += (weights.input @ (u @ (u @ covariance).T)).trace()
            covariance = advanced(covariance, transition)
        return float(total) / len(self.steps)


def _resolved(outputs: sparse.csr_array, order: int) -> sparse.csr_array:
    """The state and the tasks' outputs from the state alone. Outputs may use earlier outputs."""
    total = term = outputs[:, :order]
    while (term := outputs[:, order:] @ term).nnz:
        total = total + term
    return sparse.vstack([sparse.eye_array(order), total], "csr")
