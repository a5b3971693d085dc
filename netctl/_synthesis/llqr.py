"""The localized LQR design."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from netctl._errors import InfeasibleError, listing
from netctl._model.arrays import Array, members_of
from netctl._model.controller import FEASIBLE, Controller, Locality
from netctl._model.mismatch import mismatch, response_cost, row_sums
from netctl._model.network import Network
from netctl._model.plant import Plant
from netctl._model.taps import Taps
from netctl._model.topology import Topology
from netctl._model.units import sampled_every
from netctl._model.weights import Weights
from netctl._synthesis import robust
from netctl._synthesis.columns import solve_columns, write
from netctl._synthesis.compiled import Output
from netctl._synthesis.problem import Problem, blank_taps, local_problem

_PENALTIES = 10.0 ** np.arange(0, 12.5, 0.5)


def llqr(
    plant: Plant,
    network: Network,
    *,
    radius: int,
    horizon: int,
    actuator_radius: int | None = None,
    state_weight: Any = 1.0,
    input_weight: Any = 1.0,
    margin: Any = 0.0,
    approximate: bool = False,
    delta_penalty: float | None = None,
    scheduler: str | None = None,
) -> Controller:
    """Design the localized LQR controller, column by column.

    Each disturbance is kept within `radius` hops and is gone after `horizon` steps. Weights are
    a number, a diagonal or a matrix. `margin` is time that every remote estimate must have to
    spare. `scheduler` is the address of a Dask cluster to spread the columns over.

    Raises `InfeasibleError` when no such controller exists, unless `approximate` asks for the
    best nearly localized one. `delta_penalty` then fixes the price of Δ instead of searching.
    """
    topology = Topology(plant, network)
    with sampled_every(network.sample_time or plant.sample_time):
        locality = Locality(
            radius=radius,
            horizon=horizon,
            actuator_radius=actuator_radius,
            margin=margin,
            approximate=approximate,
            delta_penalty=delta_penalty,
        )
    weights = Weights.of(plant, state_weight, input_weight)
    problem = Problem.of(plant, topology, locality, weights)
    R, M = blank_taps(problem, plant)
    residual = solve_columns(problem, np.arange(len(plant.nodes)), R, M, scheduler)
    return finish(plant, problem, locality, weights, R, M, residual)


def finish(
    plant: Plant,
    problem: Problem,
    locality: Locality,
    weights: Weights,
    R: Taps,
    M: Taps,
    residual: Array,
) -> Controller:
    """The controller made of solved columns, or the reason why there is none."""
    failed = np.flatnonzero(~(residual <= FEASIBLE))
    if len(failed) and not locality.approximate:
        raise infeasible(plant, locality, failed, residual[failed])
    cost = response_cost(weights, R, M)
    controller = Controller(
        "llqr", R, M, cost, float(residual.max()), plant, weights, locality, _residuals=residual
    )
    return _approximated(controller, problem, locality, failed) if len(failed) else controller


def infeasible(plant: Plant, locality: Locality, states: Array, misses: Array) -> InfeasibleError:
    worst = np.argsort(-misses, kind="stable")[:6]
    names = plant._state_names(states[worst])
    cases = [f"{name} by {miss:.2g}" for name, miss in zip(names, misses[worst], strict=True)]
    return InfeasibleError(
        f"No controller exists with radius {locality.radius} and horizon {locality.horizon} on "
        f"this network: {len(states):,} of {plant.n_states:,} states cannot be localized. The "
        f"worst miss their constraints at node {listing(cases)} (the limit is {FEASIBLE:g}). "
        "Raise the radius, the horizon or the speed; `netctl design --suggest` finds the least.",
        states.tolist(),
        [plant.nodes[node] for node in plant._state_node[states]],
        misses.tolist(),
    )


def _approximated(
    controller: Controller, problem: Problem, locality: Locality, failed: Array
) -> Controller:
    """Re-solve the failed columns with Δ priced in, at the price that gives the best bound."""
    plant, R, M = controller.plant, controller.R, controller.M
    out = Output(R.start, R.values, M.start, M.values, np.zeros(0))
    locals_ = {node: local_problem(problem, node) for node in np.unique(plant._state_node[failed])}

    def attempt(penalty: float) -> tuple[float, float, float]:
        for node, local in locals_.items():
            own = members_of(problem.states, node)
            inexact = np.isin(own, failed)
            write(local, robust.solve_penalized(local, penalty)[:, inexact], own[inexact], out)
        delta = mismatch(plant, R, M)
        largest = max(np.abs(tap.data).max(initial=0.0) for tap in delta)
        return response_cost(controller._weights, R, M), float(row_sums(delta).max()), largest

    def badness(penalty: float) -> tuple[float, float]:
        cost, norm, _ = attempt(penalty)
        return cost / (1 - norm) ** 2 if norm < 1 else np.inf, norm

    penalty = locality.delta_penalty or float(min(_PENALTIES, key=badness))
    cost, norm, largest = attempt(penalty)
    note = (
        f"Approximate design: {len(failed):,} states are only nearly localized, with "
        f"‖Δ‖ = {norm:.3g} at delta_penalty = {penalty:.3g}."
    )
    return replace(
        controller,
        cost=cost,
        residual=float(largest),
        inexact_states=failed.tolist(),
        notes=(note,),
    )
