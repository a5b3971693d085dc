"""The certificate: the exact Δ of a loop with fixed delays, and what follows from it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netctl._certificates.noise_cost import noise_cost
from netctl._certificates.spectrum import Spectrum, companion, quick_radius, spectrum
from netctl._controller.controller import FEASIBLE
from netctl._controller.loop import Loop
from netctl._controller.mismatch import mismatch, response_cost, row_sums
from netctl._controller.taps import Taps

VERDICTS = {True: "stable", False: "unstable", None: "inconclusive"}


@dataclass(frozen=True)
class Certificate:
    """What holds for every disturbance, given the network's fixed delays.

    `stable` is None when that is inconclusive. When `small_gain` holds, `bounds` gives the most
    that any entry of `w_e`, `x` and `u` can reach per unit of the largest disturbance. `awgn_cost`
    is the mean cost per step under unit white noise. `not_covered` lists the random and nonlinear
    effects that none of this accounts for. `delta[τ]` is Δ[τ]; a loaded result has none.
    """

    delta_norm: float
    spectral_radius: float | None
    stable: bool | None
    small_gain: bool
    bounds: dict[str, float] | None
    awgn_cost: float | None
    contributors: list[dict[str, Any]]
    not_covered: list[str]
    delta: list[sparse.csr_array] = field(default_factory=list, repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        summary = asdict(replace(self, delta=[]))
        del summary["delta"]
        return {**summary, "verdict": VERDICTS[self.stable]}


class Certifier:
    """Works out only as much as is asked for, and only once."""

    def __init__(self, loop: Loop, nonlinear_plant: bool = False) -> None:
        self._loop, self._nonlinear_plant = loop, nonlinear_plant

    @cached_property
    def _taps(self) -> tuple[Taps, Taps]:
        return self._loop.taps_in_time()

    @cached_property
    def _raw_delta(self) -> list[sparse.csr_array]:
        return mismatch(self._loop.plant, *self._taps)

    @cached_property
    def _delta(self) -> list[sparse.csr_array]:
        """A design within the feasibility tolerance is exact: its residuals are not dynamics."""
        raw = self._raw_delta
        exact = all(np.abs(tap.data).max(initial=0.0) <= FEASIBLE for tap in raw)
        return [sparse.csr_array(raw[0].shape)] * len(raw) if exact else raw

    @cached_property
    def spectrum(self) -> Spectrum:
        if self._loop.direct:
            return spectrum(_direct_loop(self._loop, self._taps[1]))
        found = spectrum(companion(self._delta))
        return found._replace(stable=True) if self.delta_norm < 1 - 1e-9 else found

    @property
    def delta_norm(self) -> float:
        return float(row_sums(self._delta).max())

    def looks_unstable(self) -> bool:
        if self._loop.direct:
            return self.spectrum.stable is False
        return self.delta_norm >= 1 and (quick_radius(companion(self._delta)) or 0.0) >= 1

    @cached_property
    def certificate(self) -> Certificate:
        loop, (R, M), delta = self._loop, self._taps, self._delta
        sums = row_sums(delta)
        norm, (radius, stable) = float(sums.max()), self.spectrum
        gain = float(row_sums(self._raw_delta).max())
        small_gain = gain < 1 - 1e-9 and not loop.direct
        bounds = None
        if small_gain:
            bounds = {"w_e": 1 / (1 - gain), "x": _norm(R) / (1 - gain), "u": _norm(M) / (1 - gain)}
        cost: float | None = None
        if stable and norm == 0:
            cost = response_cost(loop.controller.weights, R, M)
        elif stable and not loop.direct:
            cost = noise_cost(loop.controller.weights, R, M, delta, radius)
        by_node = np.zeros(len(loop.plant.nodes))
        np.maximum.at(by_node, loop.plant.state_node, sums)
        contributors = [
            {"node": str(loop.plant.nodes[node]), "row_sum": float(by_node[node])}
            for node in np.argsort(-by_node.round(12), kind="stable")[:5]
            if by_node[node]
        ]
        effects = [{"bandwidth": "queueing"}.get(name, name) for name in loop.topology.effects()]
        effects += ["plant_step"] * self._nonlinear_plant
        every_tap = [sparse.csr_array(delta[0].shape), *delta]
        return Certificate(
            norm, radius, stable, small_gain, bounds, cost, contributors, effects, every_tap
        )


def _norm(taps: Taps) -> float:
    size = 2**16
    sums = [np.abs(taps.values[i : i + size]).sum(axis=1) for i in range(0, len(taps.row), size)]
    return float(np.bincount(taps.row, np.concatenate(sums)).max()) if sums else 0.0


def _direct_loop(loop: Loop, M: Taps) -> sparse.csr_array:
    """The state matrix over x and the past estimates. With a right model, w_e = w and A remains."""
    true, model = loop.plant, loop.controller.plant
    A_error, B_error = true.A - model.A, true.B - model.B
    if not A_error.count_nonzero() and not B_error.count_nonzero():
        return true.A
    n, to_u = true.n_states, sparse.hstack(list(M)[1:], "csr")
    older = sparse.eye_array(n * (M.horizon - 1), n * M.horizon)
    blocks = [[true.A, true.B @ to_u], [A_error, B_error @ to_u], [None, older]]
    matrix = sparse.block_array(blocks, format="csr")
    matrix.eliminate_zeros()
    return matrix
