"""Sizes past which netctl refuses, before it allocates."""

from __future__ import annotations

import os

from netctl._base.errors import InputError

FILE_BYTES = 2 * 10**9
STATES = 5_000_000
STEPS = 100_000_000
HORIZON = 10_000
REGION_NODES = 3_000
DESIGN_WORK = 5e13  # horizon × (states in a region)³, summed over the nodes
DENSE_STATES = 300
RUNS = 1_000_000
WORKERS = 1_024


def check_states(count: int, place: str) -> None:
    if count > STATES:
        raise InputError(
            f"{place}: {count:,} states are past the limit of {STATES:,}. Use a smaller plant."
        )


def check_runs(count: int, place: str) -> None:
    if count > RUNS:
        raise InputError(
            f"{place}: {count:,} runs are past the limit of {RUNS:,}. Use fewer values or seeds."
        )


def memory_limit() -> float:
    chosen = os.environ.get("NETCTL_MEMORY_GB") or "16"
    try:
        if float(chosen) > 0:
            return float(chosen) * 1e9
    except ValueError:
        pass
    raise InputError(f"NETCTL_MEMORY_GB is {chosen!r}. Set it to a number above 0.")


def check_memory(size: float, what: str, remedy: str) -> None:
    if size > memory_limit():
        raise InputError(
            f"{what} would need at least {size / 1e9:,.3g} GB, past the limit of "
            f"{memory_limit() / 1e9:g} GB. {remedy} (NETCTL_MEMORY_GB raises the limit.)"
        )
