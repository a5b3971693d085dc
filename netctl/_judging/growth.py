"""Whether a run's cost over time shows growth."""

from __future__ import annotations

import math

import numpy as np

from netctl._base.arrays import Array


def sizes(costs: Array, parts: int) -> Array:
    """The root mean square in each of so many equal stretches."""
    if len(costs) < parts:
        return np.zeros(parts)
    return np.sqrt([some.mean() for some in np.array_split(costs[len(costs) % parts :], parts)])


def keeps_growing(costs: Array, steps: int, settling: float) -> bool:
    """At least like a ramp, and for longer than the slowest stable mode takes to settle."""
    _, second, third, last = sizes(costs, 4)
    unabated = second < third < last and last - third >= 0.7 * (third - second)
    return bool(unabated and last >= (1.8 if steps >= settling else 10) * second)


def growth_per_step(costs: Array, steps: int) -> float:
    """From the second quarter to the last."""
    _, second, _, last = sizes(costs, 4)
    return float((last / second) ** (2 / steps)) if second > 0 and last < math.inf else 1.0
