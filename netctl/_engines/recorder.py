"""Keeping trajectories: all of them or a sample, in memory or on disk."""

from __future__ import annotations

import os
import tempfile
from typing import IO

import numpy as np

from netctl._base import limits
from netctl._base.arrays import Array, ranges
from netctl._base.errors import InputError
from netctl._engines.chunks import Chunk
from netctl._plant.plant import Plant


class _Track:
    def __init__(self, rows: int, columns: Array, width: int, folder: str | None) -> None:
        self._columns = slice(None) if len(columns) == width else columns
        self._width, self._rows = len(columns), 0
        self._file: IO[bytes] | None = None
        if folder is None:
            self._array = np.zeros((rows, self._width))
        else:
            # Nameless, so it goes when the result does, even after a crash.
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def add(self, rows: Array) -> None:
        rows = rows[:, self._columns]
        if self._file:
            self._file.write(rows.tobytes())
        else:
            self._array[self._rows : self._rows + len(rows)] = rows
        self._rows += len(rows)

    def finish(self) -> Array:
        if not self._file:
            return self._array[: self._rows]
        with self._file as file:
            file.flush()
            shape = self._rows, self._width
            return np.memmap(file, float, "r", shape=shape) if all(shape) else np.zeros(shape)


class Recorder:
    def __init__(
        self, plant: Plant, steps: int, nodes: Array, every: int, folder: str | None, runs: int
    ) -> None:
        start, members = plant.actuators_by_node
        self.states = np.sort(plant.states_at(nodes))
        self.actuators = np.sort(members[ranges(start[nodes], start[nodes + 1])])
        self._every, rows = every, steps // every + 1
        if folder is None:
            limits.check_memory(
                8.0 * runs * rows * (3 * len(self.states) + len(self.actuators)),
                "The trajectories",
                "Reduce run.steps, or set run.record_nodes, run.record_every or run.stream.",
            )
        elif not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
            raise InputError(
                f"run.stream: {folder} is not a folder that can be written. Create it."
            )
        self._tracks = {
            name: _Track(rows, self.states, plant.n_states, folder) for name in ("x", "w", "w_e")
        }
        self._tracks["u"] = _Track(rows, self.actuators, plant.n_actuators, folder)
        self._tracks["x"].add(np.zeros((1, plant.n_states)))

    def add(self, chunk: Chunk) -> None:
        for name, track in self._tracks.items():
            step = chunk.low + (name == "x")
            track.add(getattr(chunk, name)[-step % self._every :: self._every])

    def finish(self) -> dict[str, Array]:
        return {name: track.finish() for name, track in self._tracks.items()}
