"""The plant `x[k+1] = A x[k] + B u[k] + w[k]`, held in arrays."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from netctl._errors import InputError
from netctl._model.arrays import Array, Groups, as_sparse, group_by, members_of, ranges
from netctl._model.labels import NodeIndex
from netctl._model.settings import label

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """A linear plant whose states and actuators belong to labelled nodes.

    Build one with `from_matrices`, `from_graph`, `from_system`, `chain`, `diffusion` or `swing`.
    `nodes` holds the labels, and `notes` every assumption made on the way.
    """

    A: sparse.csr_array
    B: sparse.csr_array
    nodes: Sequence[Hashable]
    _state_node: Array
    _actuator_node: Array
    _edges: sparse.csr_array  # [j, i] is stored when node j drives node i
    sample_time: float | None = None
    notes: tuple[str, ...] = ()
    _part_names: tuple[str, ...] = ()  # of the states within each node
    _lengths: Mapping[tuple[int, int], float] = field(default_factory=dict)
    _positions: Array | None = None
    _file_ids: Mapping[str, int] = field(default_factory=dict)
    _undropped: tuple[sparse.csr_array, sparse.csr_array] | None = None  # the true A and B
    _state_labels: tuple[str, ...] = ()  # the user's own names, where there are any
    _actuator_labels: tuple[str, ...] = ()

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        *,
        node_of_state: Sequence[Hashable] | None = None,
        node_of_actuator: Sequence[Hashable] | None = None,
    ) -> Plant:
        """A plant from dense or sparse matrices.

        By default state i is node i, and an actuator sits with the first state that it drives.
        """
        A, B = checked_matrices(A, B)
        nodes, state_node = _nodes_of(node_of_state, A.shape[0])
        plant = cls(A, B, nodes, state_node, np.zeros(0), node_edges(A, state_node, len(nodes)))
        return replace(plant, _actuator_node=_place_actuators(plant, node_of_actuator))

    @classmethod
    def from_graph(cls, graph: nx.Graph) -> Plant:
        """A plant from node attributes `a` and `b` and the edge attribute `a`."""
        from netctl._model.dynamics import linear

        return linear(graph)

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
    ) -> Plant:
        """A plant from a python-control or scipy state-space object.

        A continuous-time one needs `sample_time`. `method="euler"` keeps its sparsity; `"zoh"` is
        exact but fills A in. Entries under `drop_below` are hidden from the design, and runs and
        certificates then treat them as model error. Named states and inputs keep their names in
        results. C and D are left out, with a note.
        """
        from netctl._model.discretize import from_system

        return from_system(system, sample_time, method, drop_below, node_of_state, node_of_actuator)

    @classmethod
    def chain(cls, nodes: int, **settings: Any) -> Plant:
        """A tridiagonal plant. Takes `diagonal`, `upper`, `lower` and `actuators`."""
        from netctl._model.dynamics import Chain

        return Chain(nodes=nodes, **settings).build()

    @classmethod
    def diffusion(cls, graph: nx.Graph, **settings: Any) -> Plant:
        """`A = growth (I - coupling L)`. Takes `growth`, `coupling`, `weight` and `actuators`."""
        from netctl._model.dynamics import Diffusion

        return Diffusion(**settings).build(graph)

    @classmethod
    def swing(cls, graph: nx.Graph, **settings: Any) -> Plant:
        """An angle and a frequency at each bus.

        Takes `inertia`, `damping`, `coupling`, `weight` and `actuators`; and `sample_time`,
        `method` and `drop_below`, as `from_system` does.
        """
        from netctl._model.dynamics import Swing

        return Swing(**settings).build(graph)

    @property
    def n_states(self) -> int:
        return self.A.shape[0]

    @property
    def n_actuators(self) -> int:
        return self.B.shape[1]

    @property
    def node_of_state(self) -> list[Hashable]:
        return [self.nodes[node] for node in self._state_node.tolist()]

    @property
    def node_of_actuator(self) -> list[Hashable]:
        return [self.nodes[node] for node in self._actuator_node.tolist()]

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Who drives whom, with the blocks that `from_graph` reads. Built on first use."""
        import networkx as nx

        graph = nx.DiGraph()
        states = [members_of(self._states, node) for node in range(len(self.nodes))]
        for node, own in enumerate(states):
            graph.add_node(self.nodes[node], a=self.A[own][:, own].toarray())
            if len(actuators := members_of(self._actuators, node)):
                graph.nodes[self.nodes[node]]["b"] = self.B[own][:, actuators].toarray()
        for j, i in zip(*self._edges.nonzero(), strict=True):
            block = self.A[states[i]][:, states[j]].toarray()
            graph.add_edge(self.nodes[j], self.nodes[i], a=block)
        return nx.freeze(graph)

    @cached_property
    def _states(self) -> Groups:
        return group_by(self._state_node, len(self.nodes))

    @cached_property
    def _actuators(self) -> Groups:
        return group_by(self._actuator_node, len(self.nodes))

    @cached_property
    def _index(self) -> NodeIndex:
        return NodeIndex(self.nodes, self._file_ids)

    def _states_at(self, nodes: Array) -> Array:
        start, members = self._states
        return members[ranges(start[nodes], start[nodes + 1])]

    def _named_states(self, own: Array) -> dict[str, int]:
        """One node's states, by the names that tell them apart."""
        names = self._state_names(own) if self._state_labels else self._part_names
        return dict(zip(names, own.tolist(), strict=False))

    def _state_names(self, states: Array) -> list[str]:
        if self._state_labels:
            return [self._state_labels[state] for state in states]
        return self._names(states, self._state_node, self._states, self._part_names)

    def _actuator_names(self, actuators: Array) -> list[str]:
        if self._actuator_labels:
            return [self._actuator_labels[actuator] for actuator in actuators]
        return self._names(actuators, self._actuator_node, self._actuators, ())

    def _names(self, items: Array, node: Array, groups: Groups, parts: Sequence[str]) -> list[str]:
        rank = np.empty(len(node), np.int64)
        rank[groups.members] = np.arange(len(node)) - groups.start[node[groups.members]]
        alone = np.diff(groups.start)[node[items]] == 1
        return [
            str(self.nodes[at]) if single else f"{self.nodes[at]}:{parts[i] if parts else i}"
            for at, i, single in zip(node[items].tolist(), rank[items].tolist(), alone, strict=True)
        ]

    def _as_it_runs(self) -> Plant:
        """With the entries that discretizing dropped put back."""
        if self._undropped is None:
            return self
        return replace(self, A=self._undropped[0], B=self._undropped[1], _undropped=None)

    def __repr__(self) -> str:
        return (
            f"Plant({len(self.nodes)} nodes, {self.n_states} states, {self.n_actuators} actuators)"
        )


def checked_matrices(A: Any, B: Any) -> tuple[sparse.csr_array, sparse.csr_array]:
    A, B = as_sparse(A, "plant.A"), as_sparse(B, "plant.B")
    if A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise InputError(f"plant.A: the shape is {A.shape}. Give a square matrix, not empty.")
    if B.shape[0] != A.shape[0]:
        raise InputError(
            f"plant.B: has {B.shape[0]} rows, but A has {A.shape[0]} states. "
            "Give one row per state and one column per actuator."
        )
    return A, B


def edge_pattern(tail: Array, head: Array, count: int) -> sparse.csr_array:
    apart = tail != head
    stored = np.ones(int(apart.sum()), bool)
    return sparse.csr_array((stored, (tail[apart], head[apart])), shape=(count, count))


def node_edges(A: sparse.csr_array, state_node: Array, count: int) -> sparse.csr_array:
    entries = A.tocoo()
    return edge_pattern(state_node[entries.col], state_node[entries.row], count)


def _checked_labels(given: Any, count: int, place: str, what: str) -> list[Hashable]:
    try:
        labels = [label(node) for node in given]
    except (TypeError, ValueError):
        raise InputError(f"{place}: give a list with one node label per {what}.") from None
    if len(labels) != count:
        raise InputError(f"{place}: has {len(labels)} labels. Give one per {what}, {count} in all.")
    return labels


def _nodes_of(node_of_state: Any, count: int) -> tuple[Sequence[Hashable], Array]:
    if node_of_state is None:
        return range(count), np.arange(count, dtype=np.int32)
    index: dict[Hashable, int] = {}
    labels = _checked_labels(node_of_state, count, "plant.node_of_state", "state")
    state_node = np.array([index.setdefault(node, len(index)) for node in labels], np.int32)
    return tuple(index), state_node


def _place_actuators(plant: Plant, node_of_actuator: Any) -> Array:
    place = "plant.node_of_actuator"
    if node_of_actuator is not None:
        labels = _checked_labels(node_of_actuator, plant.n_actuators, place, "actuator")
        return np.array([plant._index.find(node, place) for node in labels], np.int32)
    columns = plant.B.tocsc()
    idle = np.flatnonzero(np.diff(columns.indptr) == 0)
    if len(idle):
        raise InputError(
            f"plant.B: column {idle[0]} is all zero, so that actuator has no node. "
            "Remove the column, or give node_of_actuator."
        )
    return plant._state_node[columns.indices[columns.indptr[:-1]]]
