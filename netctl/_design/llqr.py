"""The localized LQR design."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from netctl._base.arrays import Array, members_of
from netctl._base.errors import InfeasibleError, listing
from netctl._controller.controller import FEASIBLE, Controller, Locality
from netctl._controller.mismatch import mismatch, response_cost, row_sums
from netctl._controller.taps import Taps
from netctl._controller.weights import Weights
from netctl._design import robust
from netctl._design.columns import solve_columns, write
from netctl._design.compiled import Output
from netctl._design.problem import Problem, blank_taps, local_problem
from netctl._network.network import Network
from netctl._network.nominal import Nominal
from netctl._network.topology import Topology
from netctl._plant.plant import Plant

_PENALTIES = 10.0 ** np.arange(0, 12.5, 0.5)


def design_llqr(
    plant: Plant,
    network: Network,
    state_weight: Any,
    input_weight: Any,
    disturbance_variance: Any = 1.0,
    scheduler: str | None = None,
    **limits: Any,
) -> Controller:
    topology = Topology(plant, network)
    locality = Locality.on(topology, **limits)
    weights = Weights.of(plant, state_weight, input_weight, disturbance_variance)
    problem = Problem.of(plant, topology, locality, weights)
    R, M = blank_taps(problem, plant)
    residual = solve_columns(problem, np.arange(len(plant.nodes)), R, M, scheduler)
    designed = finish(plant, problem, locality, weights, R, M, residual)
    return replace(designed, nominal=Nominal.of(topology, plant))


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
        "llqr", R, M, cost, float(residual.max()), plant, weights, locality, residuals=residual
    )
    return _approximated(controller, problem, locality, failed) if len(failed) else controller


def infeasible(plant: Plant, locality: Locality, states: Array, misses: Array) -> InfeasibleError:
    worst = np.argsort(-misses, kind="stable")[:6]
    names = plant.state_names(states[worst])
    cases = [f"{name} by {miss:.2g}" for name, miss in zip(names, misses[worst], strict=True)]
    return InfeasibleError(
        f"No controller exists with radius {locality.radius} and horizon {locality.horizon} on "
        f"this network: {len(states):,} of {plant.n_states:,} states cannot be localized. The "
        f"worst miss their constraints at node {listing(cases)} (the limit is {FEASIBLE:g}). "
        "Raise the radius, the horizon or the speed; `netctl design --suggest` finds the least.",
        states.tolist(),
        [plant.nodes[node] for node in plant.state_node[states]],
        misses.tolist(),
    )


def _approximated(
    controller: Controller, problem: Problem, locality: Locality, failed: Array
) -> Controller:
    """Re-solve the failed columns with Δ priced in, at the price that gives the best bound."""
    plant, R, M = controller.plant, controller.R, controller.M
    out = Output(R.start, R.values, M.start, M.values, np.zeros(0))
    locals_ = {node: local_problem(problem, node) for node in np.unique(plant.state_node[failed])}

    def attempt(penalty: float) -> tuple[float, float, float]:
        for node, local in locals_.items():
            own = members_of(problem.states, node)
            inexact = np.isin(own, failed)
            write(local, robust.solve_penalized(local, penalty)[:, inexact], own[inexact], out)
        delta = mismatch(plant, R, M)
        largest = max(np.abs(tap.data).max(initial=0.0) for tap in delta)
        return response_cost(controller.weights, R, M), float(row_sums(delta).max()), largest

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
