"""The public plant."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from scipy import sparse

from netctl._api.facade import Facade, shown
from netctl._files.machines import machine_rows
from netctl._plant import models, plant, sampling
from netctl._plant.measuring import Measuring
from netctl._plant.platoon import Platoon
from netctl._plant.swing import Swing

if TYPE_CHECKING:
    import networkx as nx


def _sensors(settings: dict[str, Any]) -> dict[str, Any]:
    """Takes those keys out."""
    return {key: settings.pop(key) for key in Measuring.model_fields if key in settings}


class Plant(Facade[plant.Plant]):
    """A linear plant whose states and actuators belong to labelled nodes.

    Build one with `from_matrices`, `from_graph`, `from_system`, `chain`, `diffusion`, `swing` or
    `platoon`. `nodes` holds the labels, and `notes` every assumption made on the way.

    Each also takes `measured`, the names or numbers of the states that have a sensor; or `C`, and
    perhaps `D` and `node_of_output`. Otherwise every state is measured.
    """

    A: sparse.csr_array = shown("A")
    B: sparse.csr_array = shown("B")
    C: sparse.csr_array = shown("C")
    n_outputs: int = shown("n_outputs")
    node_of_output: list[Hashable] = shown("node_of_output")
    nodes: Sequence[Hashable] = shown("nodes")
    n_states: int = shown("n_states")
    n_actuators: int = shown("n_actuators")
    node_of_state: list[Hashable] = shown("node_of_state")
    node_of_actuator: list[Hashable] = shown("node_of_actuator")
    sample_time: float | None = shown("sample_time")
    notes: tuple[str, ...] = shown("notes")

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Who drives whom, with the blocks that `from_graph` reads. Built on first use."""
        return models.as_graph(self.__wrapped__)

    @classmethod
    def _measuring(cls, sensors: dict[str, Any], built: plant.Plant) -> Plant:
        return cls(Measuring(**sensors).applied_to(built, sensors.get("C"), sensors.get("D")))

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        *,
        node_of_state: Sequence[Hashable] | None = None,
        node_of_actuator: Sequence[Hashable] | None = None,
        E: Any = None,
        continuous: bool = False,
        sample_time: float | str | None = None,
        method: str = "euler",
        drop_below: float = 0.0,
        **sensors: Any,
    ) -> Plant:
        """A plant from dense or sparse matrices: `E x' = A x + B u`, where x' is the next state,
        or the derivative if it is `continuous`. That is sampled as in `from_system`.

        By default state i is node i, and an actuator sits with the first state that it drives.
        """
        keys: dict[str, Any] = {"sample_time": sample_time, "method": method}
        how = sampling.MatrixSampling(continuous=continuous, drop_below=drop_below, **keys)
        built = how.build(A, B, how.continuous, node_of_state, node_of_actuator, E)
        return cls._measuring(sensors, built)

    @classmethod
    def from_graph(cls, graph: nx.Graph, **sensors: Any) -> Plant:
        """A plant from the node attributes `a`, `b` and `c`, and the edge attribute `a`."""
        return cls._measuring(sensors, models.linear(graph))

    @classmethod
    def from_system(
        cls,
        system: Any,
        *,
        sample_time: float | str | None = None,
        method: str = "euler",
        drop_below: float = 0.0,
        node_of_state: Sequence[Hashable] | None = None,
        node_of_actuator: Sequence[Hashable] | None = None,
        **sensors: Any,
    ) -> Plant:
        """A plant from a python-control or scipy system: matrices, a transfer function, or
        zeros and poles.

        A continuous-time one needs `sample_time`. `method="euler"` keeps its sparsity; `"zoh"` is
        exact but fills A in. Entries under `drop_below` are hidden from the design, and runs and
        certificates then treat them as model error. Named states and inputs keep their names in
        results. Its C and D give the outputs.
        """
        keys: dict[str, Any] = {"sample_time": sample_time, "method": method}
        how = sampling.Sampling(drop_below=drop_below, **keys)
        outputs = None
        if sensors.get("C") is None:  # so they place the system's own
            outputs = Measuring(node_of_output=sensors.pop("node_of_output", None)).node_of_output
        built = sampling.from_system(system, how, node_of_state, node_of_actuator, outputs)
        return cls._measuring(sensors, built)

    @classmethod
    def chain(cls, nodes: int, **settings: Any) -> Plant:
        """A tridiagonal plant. Takes `diagonal`, `upper`, `lower` and `actuators`."""
        return cls._measuring(_sensors(settings), models.Chain(nodes=nodes, **settings).build())

    @classmethod
    def diffusion(cls, graph: nx.Graph, **settings: Any) -> Plant:
        """`A = growth (I - coupling L)`. Takes `growth`, `coupling`, `weight` and `actuators`."""
        return cls._measuring(_sensors(settings), models.Diffusion(**settings).build(graph))

    @classmethod
    def swing(cls, graph: nx.Graph, **settings: Any) -> Plant:
        """An angle and a frequency at each bus.

        Takes `inertia`, `damping`, `coupling`, `weight` and `actuators`; and `sample_time`,
        `method` and `drop_below`, as `from_system` does.

        With `machines`, a file or rows of `bus`, `H`, `xd` and `damping`, it is the grid reduced
        to those machines, in Hz off its nominal `frequency` (60) and in per-unit power.
        """
        sensors, notes = _sensors(settings), list[str]()
        settings["machines"] = machine_rows(settings.get("machines"), notes)
        built = Swing(**settings).build(graph)
        return cls._measuring(sensors, replace(built, notes=(*notes, *built.notes)))

    @classmethod
    def platoon(cls, cars: int | None = None, **settings: Any) -> Plant:
        """Each car has a `gap` error, a `speed` relative to the car ahead, and an `acceleration`.

        Takes `lag`, one or each car's, and `headway`, in seconds; and `sample_time` and `method`.
        """
        return cls._measuring(_sensors(settings), Platoon(cars=cars, **settings).build())
