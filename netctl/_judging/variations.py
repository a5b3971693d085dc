"""Varying a run by giving a stretch of its steps a new seed.

The stretch begins some way before the run's turning point. It is short, or reaches to the end, or
back to the start. Each such choice is a *kind*, and those that change the score are tried most.
"""

from __future__ import annotations

import numpy as np

from netctl._base.arrays import Array

_TO_THE_END, _SHORT, _FROM_THE_START = range(3)
_EVERY_KIND = 0.2  # the share of tries that is spread evenly, so that no kind is forgotten


def new_seeds(rng: np.random.Generator, count: int) -> Array:
    return rng.integers(10**12, size=count, dtype=np.uint64)


class Variations:
    def __init__(self, steps: int, rng: np.random.Generator) -> None:
        self._steps, self._rng = steps, rng
        # The distances 0, 1, 2, 3 to 4, 5 to 8, and so on.
        self._edges = np.r_[0, 1, 2 ** np.arange(int(np.log2(steps)) + 2) + 1]
        self._ranges = len(self._edges) - 1

    def no_credit(self) -> Array:
        return np.zeros(3 * self._ranges)

    def weights(self, credit: Array) -> Array:
        """By kind, from how often each has taken a run past a level or back."""
        earned = (credit + 1e-9) / (credit + 1e-9).sum()
        return (1 - _EVERY_KIND) * earned + _EVERY_KIND / len(credit)

    def of(self, seeds: Array, turning_point: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The new seeds, each one's kind, and the step at which its stretch begins."""
        rng, steps = self._rng, np.arange(self._steps)
        kind = rng.choice(len(weights), len(seeds), p=weights)
        shape, far = np.divmod(kind, self._ranges)
        first = turning_point - rng.integers(self._edges[far], self._edges[far + 1])
        low = np.where(shape == _FROM_THE_START, 0, first)
        ends = self._steps, first + rng.geometric(0.5, len(seeds)), first + 1
        inside = (steps >= low[:, None]) & (steps < np.choose(shape, ends)[:, None])
        return np.where(inside, new_seeds(rng, len(seeds))[:, None], seeds), kind, first

    def odds_back(self, kind: Array, first: Array, turning_point: Array, weights: Array) -> Array:
        """That the varied run, with its own turning point, would choose that same stretch."""
        density = weights / np.tile(np.diff(self._edges), 3)
        far = np.searchsorted(self._edges, turning_point - first, side="right") - 1
        back = kind - kind % self._ranges + far.clip(0, self._ranges - 1)
        return np.where((far >= 0) & (far < self._ranges), density[back] / density[kind], 0.0)
