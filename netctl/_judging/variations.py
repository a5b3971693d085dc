"""Varying a run by giving some of its steps a new seed.

A stretch of steps begins some way before the run's turning point. It is short, or reaches to the
end, or back to the start. Or one step gets the seed that nudges one of its noise or jitter draws a
little, since a fresh draw would hardly ever go further out than a rare one. Each such choice is a
*kind*, and those that change the score are tried most.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from netctl._base import draws
from netctl._base.arrays import Array, offsets
from netctl._base.draws import Purpose
from netctl._engines.ensemble import Ensemble
from netctl._engines.link_draws import hop_identities

_TO_THE_END, _SHORT, _FROM_THE_START, _NUDGE = range(4)
_EVERY_KIND = 0.2  # the share of tries that is spread evenly, so that no kind is forgotten


class _SmoothDraws(NamedTuple):
    """At a step, each is `uniforms(keys(seed, *parts(step)), one of the items)`."""

    parts: Callable[[Array], tuple[Any, ...]]
    items: Array


class Choices(NamedTuple):
    """A number for each kind, and for each draw that can be nudged."""

    kinds: Array
    draws: Array


class Varied(NamedTuple):
    """By run. `first` is the step at which its stretch begins."""

    seeds: Array
    kind: Array
    draw: Array
    first: Array


def new_seeds(rng: np.random.Generator, count: int) -> Array:
    return rng.integers(10**12, size=count, dtype=np.uint64)


def _smooth_draws(ensemble: Ensemble) -> Iterator[_SmoothDraws]:
    """Keyed as in `draws.normals` and `link_draws.jitter`."""
    loop = ensemble.loops.first
    for i, states in ensemble.conditions.excitation.noisy_states():
        yield _SmoothDraws(lambda k, i=i: (Purpose.DISTURBANCE, i, 0, k), draws.keys(states))  # type: ignore[misc]
    if len(noisy := np.flatnonzero(loop.noise_variance)):
        yield _SmoothDraws(lambda k: (Purpose.MEASUREMENT, 0, k - 1), draws.keys(noisy))
    if loop.topology.link_settings.uses("jitter") and (used := loop.routes.link >= 0).any():
        yield _SmoothDraws(lambda k: (Purpose.JITTER, k - 1, 0), hop_identities(loop.routes)[used])


class Variations:
    def __init__(self, ensemble: Ensemble, rng: np.random.Generator) -> None:
        self._steps, self._rng = ensemble.steps + 1, rng
        # The distances 0, 1, 2, 3 to 4, 5 to 8, and so on.
        self._edges = np.r_[0, 1, 2 ** np.arange(int(np.log2(self._steps)) + 2) + 1]
        self._ranges = len(self._edges) - 1
        self._smooth = list(_smooth_draws(ensemble))
        self._first_draw = offsets(np.array([len(one.items) for one in self._smooth], int))
        self._shapes = 4 if self._smooth else 3

    def no_credit(self) -> Choices:
        return Choices(
            np.zeros(self._shapes * self._ranges), np.zeros(max(self._first_draw[-1], 1))
        )

    def credited(self, credit: Choices, tried: list[Varied], crossed: Array) -> Choices:
        """With the variations that `crossed` a level, either way. Older credit fades."""
        kind, draw = (
            np.array([getattr(one, key) for one in tried])[crossed] for key in ("kind", "draw")
        )
        nudged = draw[kind // self._ranges == _NUDGE]
        return Choices(
            credit.kinds / 2 + np.bincount(kind, minlength=len(credit.kinds)),
            credit.draws / 2 + np.bincount(nudged, minlength=len(credit.draws)),
        )

    def weights(self, credit: Choices) -> Choices:
        earned = ((some + 1 / len(some)) / (some.sum() + 1) for some in credit)
        return Choices(*((1 - _EVERY_KIND) * some + _EVERY_KIND / len(some) for some in earned))

    def of(self, seeds: Array, turning_point: Array, weights: Choices) -> Varied:
        rng, steps, count = self._rng, np.arange(self._steps), len(seeds)
        kind, draw = (rng.choice(len(some), count, p=some) for some in weights)
        shape, far = np.divmod(kind, self._ranges)
        first = turning_point - rng.integers(self._edges[far], self._edges[far + 1])
        low = np.where(shape == _FROM_THE_START, 0, first)
        high = np.choose(
            shape, (self._steps, first + rng.geometric(0.5, count), first + 1, first + 1)
        )
        new = new_seeds(rng, count)
        for which, smooth in enumerate(self._smooth):
            item = draw - self._first_draw[which]
            runs = np.flatnonzero(
                (shape == _NUDGE) & (first >= 0) & (item >= 0) & (item < len(smooth.items))
            )
            step = first[runs]
            new[runs] = self._nudged(
                seeds[runs, step], smooth.items[item[runs]], smooth.parts(step)
            )
        inside = (steps >= low[:, None]) & (steps < high[:, None])
        return Varied(np.where(inside, new[:, None], seeds), kind, draw, first)

    def _nudged(self, seeds: Array, items: Array, parts: tuple[Any, ...]) -> Array:
        """A Crank–Nicolson step, which leaves the draw's own distribution as it is."""
        normal = ndtri(draws.uniforms(draws.keys(seeds, *parts), items))
        size = 10 ** self._rng.uniform(-1, 0, len(seeds))
        moved = np.sqrt(1 - size**2) * normal + size * self._rng.standard_normal(len(seeds))
        return draws.seeds_that_draw(ndtr(moved), items, *parts)

    def odds_back(self, varied: Varied, turning_point: Array, weights: Choices) -> Array:
        """That the varied run, with its own turning point, would choose that same stretch."""
        density = weights.kinds / np.tile(np.diff(self._edges), self._shapes)
        far = np.searchsorted(self._edges, turning_point - varied.first, side="right") - 1
        back = varied.kind - varied.kind % self._ranges + far.clip(0, self._ranges - 1)
        return np.where(
            (far >= 0) & (far < self._ranges), density[back] / density[varied.kind], 0.0
        )
