"""Choosing how a tap design's cost is worked out."""

from __future__ import annotations

import math

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError
from netctl._certificates.noise_cost import noise_cost
from netctl._certificates.spectrum import companion, quick_radius
from netctl._controller.controller import Controller
from netctl._controller.loop import Loop
from netctl._controller.mismatch import mismatch
from netctl._controller.taps import Taps
from netctl._controller.weights import Weights
from netctl._design.tuning.descent import Objective
from netctl._design.tuning.free_taps import FreeTaps
from netctl._design.tuning.gramians import MOST_ORDER, Gramians
from netctl._design.tuning.spectra import Spectra
from netctl._network.topology import Topology
from netctl._plant.plant import Plant

RANDOM = {"loss", "jitter", "burst"}
_MOST_STATES = 300
_QUICK_ORDER = 500


def objective_for(
    plant: Plant, topology: Topology, weights: Weights, noise: Array, free: FreeTaps
) -> Objective:
    """The mean-square cost on this network, with independent fates."""
    is_random = bool(RANDOM.intersection(topology.effects()))
    if not is_random and plant.n_states + plant.n_outputs * (free.M.horizon - 1) <= MOST_ORDER:
        return Gramians(plant, weights, noise, free)
    if plant.n_states > _MOST_STATES:
        raise InputError(
            f"controller.kind: 'tuned' is limited to {_MOST_STATES} states, or without loss and "
            f"jitter to {MOST_ORDER:,} states × horizon. Use 'llqr', perhaps with approximate."
        )
    R, M = free.taps(np.arange(1.0, len(free.row) + 1))
    numbered = Controller("tuned", R, M, math.nan, 0.0, plant, weights)
    loop = Loop(plant.real, topology, numbered)
    loop.plant = plant  # in natural units, integrators and all
    return Spectra(loop, noise, free)


def true_cost(plant: Plant, weights: Weights, R: Taps, M: Taps) -> float | None:
    """Of a stable loop in which everything is in time. None if that would take too long."""
    if plant.n_states * R.horizon > _QUICK_ORDER:
        delta = mismatch(plant, R, M)
        if (cost := noise_cost(weights, R, M, delta, quick_radius(companion(delta)))) is not None:
            return cost
    if plant.n_states * R.horizon > MOST_ORDER:
        return None
    free = FreeTaps.of(R, M)
    return Gramians(plant, weights, np.zeros(plant.n_states), free).at(free.vector(R, M), 0.0).cost
