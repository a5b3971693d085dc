"""Two-sided 95% confidence intervals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from netctl._verdict.summaries import Estimate


def mean_interval(values: Sequence[float]) -> Estimate:
    """Student's t. One value gives no interval."""
    if len(values) < 2:
        return Estimate(value=values[0] if values else None, low=None, high=None)
    mean = float(np.mean(values))
    half = float(
        special.stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / len(values) ** 0.5
    )
    return Estimate(value=mean, low=mean - half, high=mean + half)


def rate_interval(hits: int, trials: int) -> Estimate:
    """Clopper-Pearson, which stays honest at rates of 0 and 1."""
    if not trials:
        return mean_interval([])
    low = float(special.betaincinv(hits, trials - hits + 1, 0.025)) if hits else 0.0
    high = float(special.betaincinv(hits + 1, trials - hits, 0.975)) if hits < trials else 1.0
    return Estimate(value=hits / trials, low=low, high=high)
