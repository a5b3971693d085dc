"""The `[plant]` table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from netctl._base import limits
from netctl._base.errors import InputError
from netctl._base.settings import Flag, Labels, SettingError, one_of
from netctl._base.units import Seconds
from netctl._files.disk import split_part
from netctl._files.machines import machine_rows
from netctl._files.matrices.reader import read_matrix
from netctl._plant import models
from netctl._plant.buildings import Building
from netctl._plant.canals import Canal
from netctl._plant.machines import Machine
from netctl._plant.measuring import Measuring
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


class ChainPlant(models.Chain, Measuring):
    model: Literal["chain"]
    sample_time: Seconds | None = None

    def plant(self, folder: Path) -> Plant:
        return replace(self.build(), sample_time=self.sample_time)


class LinearPlant(Measuring):
    model: Literal["linear"]
    graph: GraphKey
    sample_time: Seconds | None = None

    def plant(self, folder: Path) -> Plant:
        return replace(models.linear(self.graph.build(folder)), sample_time=self.sample_time)


class DiffusionPlant(models.Diffusion, Measuring):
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


class SwingPlant(Swing, Measuring):
    model: Literal["swing"]
    graph: GraphKey | None = None
    machines: Annotated[
        tuple[Machine, ...] | str | None,
        PlainValidator(_machines, json_schema_input_type=list[Machine] | str),
    ] = None  # type: ignore[assignment]

    def plant(self, folder: Path) -> Plant:
        if (self.graph is None) == (self.reduced is None):
            raise InputError(
                "plant.graph: give either it, or the `reduced` matrix of the machines."
            )
        limits.check_states(2 * stated_nodes(self.graph or self), "plant.graph")
        notes, model = list[str](), self
        model = model._replace(reduced=matrix(self.reduced, folder, "L", notes))
        if isinstance(self.machines, str):
            model = model._replace(machines=machine_rows(folder / self.machines, notes))
        plant = model.build(self.graph and self.graph.build(folder))
        return replace(plant, notes=(*notes, *plant.notes))


class PlatoonPlant(Platoon, Measuring):
    model: Literal["platoon"]

    def plant(self, folder: Path) -> Plant:
        return self.build()


class BuildingPlant(Building, Measuring):
    model: Literal["building"]
    graph: GraphKey

    def plant(self, folder: Path) -> Plant:
        return self.build(self.graph.build(folder))


class CanalPlant(Canal, Measuring):
    model: Literal["canal"]

    def plant(self, folder: Path) -> Plant:
        return self.build()


class MatrixPlant(Sampling, Measuring):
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


_Model = (
    ChainPlant
    | LinearPlant
    | DiffusionPlant
    | SwingPlant
    | PlatoonPlant
    | BuildingPlant
    | CanalPlant
    | MatrixPlant
)
PlantTable = Annotated[_Model, one_of(*get_args(_Model), tag="model"), BeforeValidator(_with_model)]


def built(table: _Model, folder: Path) -> Plant:
    """With what it says is measured."""
    notes: list[str] = []
    plant = table.applied_to(table.plant(folder), matrix(table.C, folder, "C", notes))
    return replace(plant, notes=(*plant.notes, *notes))


def usual_sample_time(model: Any) -> float | None:
    for table in get_args(_Model):
        if (model,) == get_args(table.model_fields["model"].annotation):
            return table.model_fields["sample_time"].default
    return None
