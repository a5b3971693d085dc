"""Whether the run was long enough, for the signals that the requirements watch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._judging.breaches import Breach, breaches_of
from netctl._judging.experiment import Experiment
from netctl._judging.long_runs import CannotGoOn, LongRuns
from netctl._judging.requirements import Limit

_SHARE_OF_ROOM = 0.25  # movement below this share of the way to a limit counts as rest
_ROUNDING = 1e-6  # of a signal's peak


class CarriedOn(NamedTuple):
    """All is at rest after `steps`, unless a `doubt` says otherwise. By requirement, `broken` has
    the limit that the run's own seed breaks most, and the steps of a run that would show it."""

    steps: int
    broken: dict[str, tuple[Limit, int]]
    doubt: str | None = None


def carry_on(experiment: Experiment, runs: LongRuns) -> CarriedOn:
    after, breaches = experiment.last_change, breaches_of(experiment)
    found, doubt = None, f"It is too much work to carry the run on past step {after:,}."
    try:
        for tail in runs.tails(after):
            found = runs.as_given(after + tail)
            # What is left of a mode that was not outlasted may be far more than it has moved.
            caution = max(2 * runs.slowest / tail, 1.0) ** 2 if tail < runs.slowest else 1.0
            rests = [_rests_from(one, one.own(found), tail, caution) for one in breaches]
            if moving := [one.title for one, at in zip(breaches, rests, strict=True) if at is None]:
                wanted = max(4 * tail, round(runs.slowest))
                doubt = (
                    f"{moving[0]!r} is still moving after {after + tail:,} steps. "
                    f"Set run.steps = {after + wanted} to see more."
                )
                if not np.isfinite(found).all():
                    break
                continue
            steps = max(experiment.steps, *(at or 0 for at in rests))
            return _measured(breaches, found[:1, : steps + 1], None)
    except CannotGoOn as error:
        doubt = (
            f"The run cannot be carried on past its end: {error}. Raise run.steps, or mend that."
        )
    if found is None:
        return CarriedOn(experiment.steps, {}, doubt)
    return _measured(breaches, found[:1], doubt)._replace(steps=experiment.steps)


def _measured(breaches: list[Breach], found: Array, doubt: str | None) -> CarriedOn:
    broken = {}
    for breach in breaches:
        limit, steps = max(breach.limits(found).items(), key=lambda pair: pair[0].excess)
        if limit.excess > 0:
            broken[breach.title] = limit, steps
    return CarriedOn(found.shape[1] - 1, broken, doubt)


def _rests_from(breach: Breach, y: Array, tail: int, caution: float) -> int | None:
    """The step from which nothing new happens, or None if that has not come. `y` is by run, step
    and signal. A steady swing or scatter is rest too, once it has been seen in full."""
    if not np.isfinite(y).all():
        return None
    quarter = tail // 4
    earlier, later, end = y[:, -2 * quarter : -quarter], y[:, -quarter:], y[:, -2 * quarter :]
    low, high = end.min(axis=(0, 1)), end.max(axis=(0, 1))
    scatter = np.ptp(end, axis=0).max(axis=0)  # between runs
    slight = np.maximum(
        _SHARE_OF_ROOM * _room(breach, y, low, high), _ROUNDING * np.abs(y).max(axis=(0, 1))
    )
    for extreme in np.min, np.max:
        moved = _in_every_run(extreme(later, axis=1) - extreme(earlier, axis=1))
        if (caution * np.maximum(moved - scatter / 4, 0) > slight).any():
            return None
    lowest, highest = y.min(axis=0), y.max(axis=0)  # by step: what every run does
    outside = ((y > high + slight) | (y < low - slight)).all(axis=0).any(axis=1)
    rests = int(np.flatnonzero(outside).max(initial=-1)) + 1
    since = min(breach.end, y.shape[1] - 1 - 2 * quarter) - bool(breach.signals.D.nnz)
    for side in lowest, -highest:
        reached = side[since:] >= side[-2 * quarter :].max(axis=0) - scatter - slight
        rests = max(rests, since + int(reached.argmax(axis=0).max()))
    return rests + bool(breach.signals.D.nnz)


def _in_every_run(change: Array) -> Array:
    """The size of what all runs share, less their disagreement."""
    shared = np.maximum(change.min(axis=0), -change.max(axis=0))
    return np.maximum(shared - np.ptp(change, axis=0), 0.0)


def _room(breach: Breach, y: Array, low: Array, high: Array) -> Array:
    """By signal: from where it ends up to the nearest limit."""
    given, size = breach.required.given, np.maximum(high, -low)
    sizes = [one for one in (given.peak, given.rms, given.final, given.band) if one is not None]
    rooms = [limit - size for limit in sizes]
    if given.low is not None:
        rooms.append(low - given.low)
    if given.high is not None:
        rooms.append(given.high - high)
    if given.amplification is not None:  # only a new peak would change it
        rooms.append(np.abs(y[:, : breach.end + 1]).max(axis=1).min(axis=0) - size)
    return np.min(rooms, axis=0)
