"""Which solver suits a flow."""

from __future__ import annotations

from netctl._base.arrays import Array
from netctl._certificates.chances.fates import Fates
from netctl._certificates.chances.paths import TOO_LARGE, NotExact
from netctl._certificates.flows.flow import Flow
from netctl._certificates.solvers.frequencies import FULL, Frequencies
from netctl._certificates.solvers.moments import Moments, can_solve
from netctl._controller.weights import Weights

MOST_STATES = 800
_SMALL_ORDER = 60  # up to here the moments of the whole state are the quicker way

Solver = Moments | Frequencies


def suits_frequencies(flow: Flow, fates: Fates) -> bool:
    return len(fates.chances) == flow.period == 1 and flow.order > _SMALL_ORDER


def solved(
    flow: Flow, weights: Weights, noise: Array, fates: Fates, accuracy: float = FULL
) -> Solver | None:
    """Given a stable mean loop. None if the loop itself is unstable."""
    problem, modes = (flow, weights, flow.white(weights.variance, noise), fates), len(fates.chances)
    small_enough = can_solve(flow, modes)
    if suits_frequencies(flow, fates):
        by_frequency = Frequencies(*problem, accuracy)
        try:
            return by_frequency if by_frequency.is_stable() else None
        except NotExact:
            if not small_enough:
                raise
    if not small_enough:
        raise NotExact("bursts in a loop this large" if modes > 1 else TOO_LARGE)
    moments = Moments(*problem)
    return moments if not fates.each or moments.is_stable() else None
