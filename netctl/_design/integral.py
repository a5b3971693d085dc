"""What every design starts from: the plant with any integrators, and the weights on it."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from netctl._base.arrays import as_dense
from netctl._base.errors import InputError
from netctl._base.settings import Settings
from netctl._controller.weights import Weights
from netctl._plant.measuring import outputs_named, with_integrators
from netctl._plant.plant import Plant
from netctl._plant.signals import Names

WEIGHTING = "state_weight", "input_weight", "disturbance_variance", "integral", "integral_weight"


class _Integral(Settings):
    section: ClassVar[str] = "controller"

    integral: Names | None = None


def weighted(plant: Plant, keys: dict[str, Any]) -> tuple[Plant, Weights]:
    """Takes the keys of `WEIGHTING` out of `keys`."""
    given = {key: keys.pop(key) for key in WEIGHTING if key in keys}
    names, price = given.pop("integral", None), given.pop("integral_weight", 1.0)
    weights = Weights.of(plant, **given)
    if names is None or (isinstance(names, list | tuple) and not names):
        return plant, weights
    outputs = outputs_named(plant, _Integral(integral=names).integral or (), "controller.integral")
    prices = as_dense(price, "controller.integral_weight")
    if prices.shape not in ((), outputs.shape) or (prices <= 0).any():
        raise InputError(
            f"controller.integral_weight: give a number above 0, or {len(outputs)}: one per "
            "integrator."
        )
    state = sparse.block_diag([weights.state, sparse.diags_array(np.full(len(outputs), prices))])
    variance = np.r_[weights.variance, np.zeros(len(outputs))]
    return with_integrators(plant, outputs), Weights(
        sparse.csr_array(state), weights.input, variance
    )


def reported(plant: Plant, weights: Weights) -> Weights:
    """The integrals' weights steer a design, but are no part of the cost that it is judged by."""
    if not len(plant.integrated):
        return weights
    is_real = np.arange(plant.n_states) < plant.real.n_states
    state = (sparse.diags_array(is_real * 1.0) @ weights.state).tocsr()
    state.eliminate_zeros()
    return weights._replace(state=state)
