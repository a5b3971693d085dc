"""Confidence intervals: two-sided 95% ones, unless told otherwise."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special


def mean_and_error(values: Any) -> tuple[float, float]:
    """Half the interval, by Student's t, from two values or more."""
    spread = np.std(values, ddof=1) / len(values) ** 0.5
    return float(np.mean(values)), float(special.stdtrit(len(values) - 1, 0.975) * spread)


def rate_bounds(
    hits: int, trials: int, doubt_low: float = 0.025, doubt_high: float = 0.025
) -> tuple[float, float]:
    """Clopper-Pearson, which stays honest at rates of 0 and 1. Each bound is wrong with its
    `doubt` at most."""
    low = float(special.betaincinv(hits, trials - hits + 1, doubt_low)) if hits else 0.0
    high = (
        float(special.betaincinv(hits + 1, trials - hits, 1 - doubt_high)) if hits < trials else 1.0
    )
    return low, high
