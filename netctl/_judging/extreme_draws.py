"""Failures that one rare draw brings about: a loss of one in a million, or a jitter's far tail.

No run comes gradually nearer to those, so splitting would miss them. Here each run is made to have
one such draw, and counts by how rare that is.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from netctl._base import draws
from netctl._base.arrays import Array
from netctl._base.draws import Purpose
from netctl._base.progress import progress
from netctl._base.seeds import Seeds
from netctl._base.statistics import rate_bounds
from netctl._engines.ensemble import Ensemble
from netctl._engines.link_draws import hop_identities
from netctl._judging.breaches import Breach
from netctl._judging.experiment import SPARE_WORK
from netctl._judging.splitting import Estimate
from netctl._judging.spreading import Spreader
from netctl._judging.variations import new_seeds

_RARE = 0.1  # such draws in a run, on average; splitting meets those that are more common
_NEGLIGIBLE = 0.01  # of the limit


class _Draws(NamedTuple):
    """At each of these `steps` and hops, the draw may lie between `low` and `high`."""

    purpose: Purpose
    steps: range
    hops: Array
    low: float
    high: float

    @property
    def per_run(self) -> float:
        return len(self.steps) * len(self.hops) * (self.high - self.low)


def _rare_draws(ensemble: Ensemble) -> Iterator[_Draws]:
    loop, steps = ensemble.loops.first, range(ensemble.steps)
    links, settings = loop.routes.link, loop.topology.link_settings
    used = np.flatnonzero(links >= 0)
    for index, link in enumerate(settings.distinct):
        hops = used[settings.which[links[used]] == index]
        each_link = hops[np.unique(links[hops], return_index=True)[1]]
        kinds = [(Purpose.LOSS, steps, hops, 0.0, link.loss)]
        if burst := link.burst:
            at_start = burst.enter / (burst.enter + burst.leave)
            kinds.append((Purpose.BURST_STATE, steps[:1], each_link, 0.0, at_start))
            kinds.append((Purpose.BURST_STATE, steps[1:], each_link, 0.0, burst.enter))
            kinds.append((Purpose.BURST_LOSS, steps, hops, 0.0, burst.loss_good))
        if link.jitter and not link.jitter.replays:
            kinds += [(Purpose.JITTER, steps, hops, a, b) for a, b in link.jitter.rare_draws()]
        yield from (_Draws(*kind) for kind in kinds)


def _forced(ensemble: Ensemble, rare: _Draws, count: int, rng: np.random.Generator) -> Seeds:
    loop = ensemble.loops.first
    topology, identities = loop.topology, hop_identities(loop.routes)
    table = np.repeat(new_seeds(rng, count)[:, None], ensemble.steps + 1, axis=1)
    hops = rng.choice(rare.hops, count)
    steps = rng.integers(rare.steps.start, rare.steps.stop, size=count)
    wanted, links = rng.uniform(rare.low, rare.high, count), loop.routes.link[hops]
    if rare.purpose == Purpose.BURST_STATE:
        ends = topology.tail[links], topology.head[links]
        forced = draws.seeds_that_draw(wanted, draws.keys(steps), rare.purpose, *ends)
    else:  # of the first attempt of the packet that leaves at this step
        forced = draws.seeds_that_draw(wanted, identities[hops], rare.purpose, steps - 1, 0)
    table[np.arange(count), steps] = forced
    return Seeds(table)


def _scores(breach: Breach, found: Array) -> Array:
    return breach.profile(found).max(axis=1)


def through_extreme_draws(
    ensemble: Ensemble, breach: Breach, spread: Spreader, rng: np.random.Generator, limit: float
) -> Estimate:
    kinds = [one for one in _rare_draws(ensemble) if _NEGLIGIBLE * limit < one.per_run < _RARE]
    count = int(np.clip(SPARE_WORK / 4 / ensemble.work / max(len(kinds), 1), 100, 3_000))
    total, worst, likeliest = np.zeros(3), None, 0.0
    with progress("Trying rare draws", count * len(kinds)) as advance:
        for rare in kinds:
            seeds = _forced(ensemble, rare, count, rng)
            found = spread.map(ensemble, seeds, partial(_scores, breach), advance)
            scores = np.concatenate(list(found))
            if broken := int((scores > 0).sum()):
                low, high = rate_bounds(broken, count)
                # A run with two such draws is counted twice, which only the lower bound must mind.
                total += rare.per_run * np.array([broken / count, low * (1 - rare.per_run), high])
                if rare.per_run * broken > likeliest:
                    worst, likeliest = seeds[int(scores.argmax())], rare.per_run * broken
    value, low, high = total.tolist()
    return Estimate(value, low, high, count * len(kinds), worst)
