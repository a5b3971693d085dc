"""A continuous plant within one step, integrated exactly while its inputs are held."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from netctl._base.arrays import Array

_DENSE_SIZE = 120


class Continuous:
    """Time is in steps, so A and B are the plant's own times its sample time."""

    def __init__(self, A: sparse.csr_array, B: sparse.csr_array) -> None:
        self.n_states, count = B.shape
        self._held = sparse.block_array([[A, B], [None, sparse.csr_array((count, count))]]).tocsr()
        self.over = lru_cache(maxsize=64)(self._over)

    def _over(self, duration: float) -> Array:
        """The dense matrix that takes a state and a held input to the state so much later."""
        from scipy.linalg import expm

        return expm(duration * self._held.toarray())[: self.n_states]

    def advance(self, x: Array, u: Array, duration: float) -> Array:
        both = np.concatenate([x, u])
        if len(both) <= _DENSE_SIZE:
            return self.over(duration) @ both
        from scipy.sparse.linalg import expm_multiply

        return expm_multiply(duration * self._held, both)[: self.n_states]

    def step(self, x: Array, inputs: Sequence[tuple[float, Array]]) -> Array:
        """Each input holds from its part of the step until the next one's. The first is from 0."""
        ends = [*(part for part, _ in inputs[1:]), 1.0]
        for (part, u), end in zip(inputs, ends, strict=True):
            x = self.advance(x, u, end - part)
        return x
