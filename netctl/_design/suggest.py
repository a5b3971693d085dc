"""What to change when no design exists."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError, listing
from netctl._controller.controller import FEASIBLE, Locality
from netctl._controller.weights import Weights
from netctl._design.columns import solve_columns
from netctl._design.problem import Problem, blank_taps
from netctl._network.distances import hops_from
from netctl._network.network import Network
from netctl._network.topology import Topology
from netctl._plant.plant import Plant

_FASTEST = 1e6  # near infinity, the tie tolerance would pass for speed


@dataclass(frozen=True)
class Suggestion:
    """The least `radius`, `horizon` and `speed` that work, each changed alone; None if none does.

    When all three are None, `actuator_near` names where an actuator would help most.
    """

    radius: int | None
    horizon: int | None
    speed: float | None
    actuator_near: list[Hashable]
    text: str

    def __str__(self) -> str:
        return self.text


def _misses(plant: Plant, network: Network, locality: Locality, nodes: Array) -> Array:
    """Each node's largest residual. Feasibility does not depend on the weights."""
    problem = Problem.of(plant, Topology(plant, network), locality, Weights.of(plant))
    residual = solve_columns(problem, nodes, *blank_taps(problem, plant))
    misses = np.zeros(len(plant.nodes))
    np.maximum.at(misses, plant.state_node, residual)
    return misses


def _least(works: Callable[[int], bool], start: int, low: int, high: int) -> int | None:
    """Larger regions contain smaller ones, so feasibility, unlike stability, is monotone."""
    good = start
    while not works(good):
        if good >= high:
            return None
        low, good = good + 1, min(high, good + max(1, good // 2))
    while low < good:
        middle = (low + good) // 2
        low, good = (low, middle) if works(middle) else (middle + 1, good)
    return good


def least_settings(plant: Plant, network: Network, **limits: Any) -> Suggestion:
    topology = Topology(plant, network)
    network, given = topology.network, Locality.on(topology, **limits)
    everyone = np.arange(len(plant.nodes))
    misses = _misses(plant, network, given, everyone)
    # Columns that are feasible now stay so in any larger region.
    suspects = np.flatnonzero(misses > FEASIBLE)
    if not len(suspects):
        suspects = everyone
    suspects = suspects[np.argsort(-misses[suspects], kind="stable")]

    def works(on: Network = network, **changes: Any) -> bool:
        changed = given._replace(**changes)
        try:
            return all(
                _misses(plant, on, changed, nodes).max() <= FEASIBLE
                for nodes in (suspects[:2], suspects[2:])
            )
        except InputError:  # a region past the limits
            return False

    def works_at_radius(value: int) -> bool:
        gap = given.reach_of_actuators - given.radius
        return works(radius=value, actuator_radius=max(value + gap, 0))

    widest = max(given.radius, min(len(plant.nodes) - 1, 2 * given.radius + 10))
    longest = min(4 * given.horizon + 20, 10_000)
    least_radius = _least(works_at_radius, given.radius, 0, widest)
    least_horizon = _least(lambda value: works(horizon=value), given.horizon, 1, longest)
    speed = _least_speed(lambda value: works(network._replace(speed=value)), network.speed)

    lines = [
        f"radius {least_radius} is the least that works."
        if least_radius is not None
        else f"No radius up to {widest} works.",
        f"horizon {least_horizon} is the least that works."
        if least_horizon is not None
        else f"No horizon up to {longest} works.",
        f"speed {speed:.10g} is the least that works."
        if speed is not None
        else "No finite speed works.",
    ]
    near: list[Hashable] = []
    if least_radius is None and least_horizon is None and speed is None:
        near = _unactuated_near(plant, suspects[:5])
        lines.append(
            f"No single change works. An actuator is missing near node {listing(near)}."
            if near
            else "No single change works, though every node near the trouble has an actuator. "
            "Change two settings at once, or shorten the sensing and actuation delays."
        )
    return Suggestion(least_radius, least_horizon, speed, near, "\n".join(lines))


def _least_speed(works: Callable[[float], bool], given: float) -> float | None:
    if not works(_FASTEST):
        return None
    high = given if math.isfinite(given) else 1.0
    while not works(high):
        high *= 2
    low = high / 2
    while works(low):
        if low < 1e-6:
            return 0.0
        low, high = low / 4, low
    while high - low > 1e-6 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if works(middle) else (middle, high)
    # The threshold is usually a round number, and the shortest one above `low` reads best.
    for digits in range(1, 8):
        unit = 10.0 ** (math.floor(math.log10(high)) - digits + 1)
        candidate = float(f"{math.ceil(low / unit) * unit:.{digits}g}")
        if candidate <= high * (1 + 1e-5) and works(candidate):
            return candidate
    return high


def _unactuated_near(plant: Plant, nodes: Array) -> list[Hashable]:
    """Only nodes that these can disturb at all count, so other components do not."""
    bare = np.diff(plant.actuators_by_node.start) == 0
    found = []
    for node in nodes:
        distance = np.where(bare, hops_from(plant, int(node)), np.inf)
        if np.isfinite(distance.min()):
            found.append(plant.nodes[int(distance.argmin())])
    return list(dict.fromkeys(found))
