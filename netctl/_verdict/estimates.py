"""Means and rates over seeds, with their 95% intervals."""

from __future__ import annotations

from collections.abc import Sequence

from netctl._base.statistics import mean_and_error, rate_bounds
from netctl._verdict.summaries import Estimate


def mean_interval(values: Sequence[float]) -> Estimate:
    """One value gives no interval."""
    if len(values) < 2:
        return Estimate(value=values[0] if values else None, low=None, high=None)
    mean, error = mean_and_error(values)
    return Estimate(value=mean, low=mean - error, high=mean + error)


def rate_interval(hits: int, trials: int) -> Estimate:
    if not trials:
        return mean_interval([])
    low, high = rate_bounds(hits, trials)
    return Estimate(value=hits / trials, low=low, high=high)
