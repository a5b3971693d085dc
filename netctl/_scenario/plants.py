"""The `[plant]` table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from netctl._base import limits
from netctl._base.settings import Flag, Labels, SettingError, Settings, one_of
from netctl._base.units import Seconds
from netctl._files.disk import split_part
from netctl._files.machines import machine_rows
from netctl._files.matrices.reader import read_matrix
from netctl._plant import models
from netctl._plant.machines import Machine
from netctl._plant.plant import Plant
from netctl._plant.platoon import Platoon
from netctl._plant.sampling import Sampling
from netctl._plant.swing import Swing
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


def _machines(value: Any) -> Any:
    """A file is read only once its folder is known."""
    try:
        return value if isinstance(value, str) else Swing(machines=machine_rows(value, [])).machines
    except SettingError as error:
        raise SettingError(error.path[1:], error.problem) from None


class SwingPlant(Swing):
    model: Literal["swing"]
    graph: GraphKey
    machines: Annotated[
        tuple[Machine, ...] | str | None,
        PlainValidator(_machines, json_schema_input_type=list[Machine] | str),
    ] = None  # type: ignore[assignment]

    def plant(self, folder: Path) -> Plant:
        limits.check_states(2 * stated_nodes(self.graph), "plant.graph")
        notes, model = list[str](), self
        if isinstance(self.machines, str):
            model = self._replace(machines=machine_rows(folder / self.machines, notes))
        plant = model.build(self.graph.build(folder))
        return replace(plant, notes=(*notes, *plant.notes))


class PlatoonPlant(Platoon):
    model: Literal["platoon"]

    def plant(self, folder: Path) -> Plant:
        return self.build()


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
    ChainPlant | LinearPlant | DiffusionPlant | SwingPlant | PlatoonPlant | MatrixPlant,
    one_of(
        ChainPlant, LinearPlant, DiffusionPlant, SwingPlant, PlatoonPlant, MatrixPlant, tag="model"
    ),
    BeforeValidator(_with_model),
]
