"""Naming a mode that no actuator reaches, or that no sensor sees."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InfeasibleError, listing
from netctl._design import riccati
from netctl._plant.plant import Plant

_MOST_STATES = 600


class Mode(NamedTuple):
    size: float
    states: Array
    text: str

    @property
    def decays(self) -> bool:
        return self.size < 1 - 1e-7

    def error(self, plant: Plant, opening: str) -> InfeasibleError:
        nodes = [plant.nodes[node] for node in plant.state_node[self.states]]
        return InfeasibleError(
            f"{opening} {self.text}", self.states.tolist(), nodes, [self.size] * len(nodes)
        )


def unseen_mode(plant: Plant) -> Mode | None:
    if plant.outputs is None:
        return None
    return unreachable_mode(plant.transposed(), None, ("No sensor sees", "a sensor"))


def unreachable_mode(
    plant: Plant,
    active: Array | None = None,
    words: tuple[str, str] = ("No actuator reaches", "an actuator"),
) -> Mode | None:
    """The largest, of a plant in natural units. None also if the plant is too large to tell."""
    if plant.n_states > _MOST_STATES:
        return None
    A, B = plant.A.toarray(), plant.B.toarray()
    basis = riccati.out_of_reach(A, B if active is None else B[:, active], least=1e-6)
    if not basis.size:
        return None
    values, vectors = np.linalg.eig(basis.T @ A.T @ basis)
    largest = np.abs(values).argmax()
    value, shares = values[largest], np.abs(basis @ vectors[:, largest])
    states = np.argsort(-shares.round(9), kind="stable")[: (shares > 0.05 * shares.max()).sum()]
    where = f"{value.real:.6g}" if not value.imag else f"{value.real:.4g} ± {abs(value.imag):.4g}i"
    names = listing(plant.state_names(states))
    text = f"{words[0]} the mode at {where}, in the state(s) {names}. Add {words[1]} there."
    return Mode(float(abs(value)), states, text)
