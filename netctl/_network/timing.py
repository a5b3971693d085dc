"""The one rule for which taps an estimate is in time for.

Delays are rounded down to a grid of 2^-40 steps. Sums on that grid are exact, so design,
simulation and certificate all decide a tie the same way, however long the run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from netctl._base.native import jitable

TICKS = 2**40
TIE = 1100 / TICKS  # 1e-9 of a step
# A packet leaves after its sender's read. Even over instant links, the older estimates that it
# repeats are therefore too late for other sensors' reads at that same instant.
AFTER_READS = 2 * TIE
NEVER = 32_000  # a tap past every horizon; fits int16


def on_grid(steps: Any) -> Any:
    return np.floor(np.minimum(steps, 1e15) * TICKS) / TICKS


def ticks(steps: float) -> int:
    return int(steps * TICKS)


@jitable
def first_tap(delay: Any) -> Any:
    """The least k with `delay <= k - 1`, for a number or an array."""
    return np.minimum(np.ceil(delay - TIE) + 1, NEVER)


@jitable
def meets_outage(enters: float, arrives: float, start: float, stop: float) -> bool:
    """Whether a packet is on a link at any moment from `start` until `stop`."""
    return enters < stop - TIE and (arrives > start + TIE or enters >= start - TIE)
