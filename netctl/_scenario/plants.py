"""The `[plant]` table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from netctl._base import limits
from netctl._base.settings import Flag, Labels, Settings, one_of
from netctl._base.units import Seconds
from netctl._files.disk import split_part
from netctl._files.matrices.reader import read_matrix
from netctl._plant import models
from netctl._plant.plant import Plant
from netctl._plant.sampling import Sampling
from netctl._scenario.graphs import GraphKey, stated_nodes


def matrix(value: Any, folder: Path, default: str, notes: list[str]) -> Any:
    """A key that holds numbers, or names a file that does."""
    if not isinstance(value, str):
        return value
    file, variable = split_part(value)
    return read_matrix(folder / file, variable, default, notes)


class ChainPlant(models.Chain):
    model: Literal["chain"]
    sample_time: Seconds | None = None

    def plant(self, folder: Path) -> Plant:
        return replace(self.build(), sample_time=self.sample_time)


class LinearPlant(Settings):
    model: Literal["linear"]
    graph: GraphKey
    sample_time: Seconds | None = None

    def plant(self, folder: Path) -> Plant:
        return replace(models.linear(self.graph.build(folder)), sample_time=self.sample_time)


class DiffusionPlant(models.Diffusion):
    model: Literal["diffusion"]
    graph: GraphKey
    sample_time: Seconds | None = None

    def plant(self, folder: Path) -> Plant:
        return replace(self.build(self.graph.build(folder)), sample_time=self.sample_time)


class SwingPlant(models.Swing):
    model: Literal["swing"]
    graph: GraphKey

    def plant(self, folder: Path) -> Plant:
        limits.check_states(2 * stated_nodes(self.graph), "plant.graph")
        return self.build(self.graph.build(folder))


class MatrixPlant(Sampling):
    model: Literal["matrices"] = "matrices"
    A: Any
    B: Any
    continuous: Flag = False
    node_of_state: Labels | None = None
    node_of_actuator: Labels | None = None

    def plant(self, folder: Path) -> Plant:
        notes: list[str] = []
        A, B = matrix(self.A, folder, "A", notes), matrix(self.B, folder, "B", notes)
        if isinstance(B, np.ndarray) and B.ndim == 1:
            B = B[:, None]
        plant = self.build(A, B, self.continuous, self.node_of_state, self.node_of_actuator)
        return replace(plant, notes=(*notes, *plant.notes))


def _with_model(value: Any) -> Any:
    implied = isinstance(value, Mapping) and ("A" in value or "B" in value)
    return {"model": "matrices", **value} if implied else value


PlantTable = Annotated[
    ChainPlant | LinearPlant | DiffusionPlant | SwingPlant | MatrixPlant,
    one_of(ChainPlant, LinearPlant, DiffusionPlant, SwingPlant, MatrixPlant, tag="model"),
    BeforeValidator(_with_model),
]
