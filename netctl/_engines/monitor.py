"""Watches the signals of either engine: cost, checks, requirements, records and heatmaps."""

from __future__ import annotations

import numpy as np

from netctl._base.progress import Advance
from netctl._controller.loop import Loop
from netctl._engines.checks import Check, Tally, skipped
from netctl._engines.chunks import Chunk, in_units
from netctl._engines.footprint import Footprint
from netctl._engines.growth import History
from netctl._engines.overview import Overview
from netctl._engines.recorder import Recorder
from netctl._engines.requirements import Watch

# Of the largest disturbance so far. It leaves room for design residuals of up to 1e-9.
TOLERANCE = 1e-7


class Monitor:
    def __init__(
        self,
        loop: Loop,
        steps: int,
        recorder: Recorder,
        overview: Overview,
        watches: list[Watch],
        advance: Advance,
    ) -> None:
        self.overview, self.recorder = overview, recorder
        self.steps, self.cost, self.history = 0, 0.0, History(steps)
        self._watches, self._last_x = watches, np.zeros(loop.plant.n_states)
        self.peaks = dict.fromkeys(("x", "u", "w", "w_e"), 0.0)
        self._loop, self._advance = loop, advance
        self._localized = loop.controller.localizes
        self._footprints = Footprint(loop.controller.R), Footprint(loop.controller.M)
        self._estimate, self._locality = Tally(), Tally()
        self._settling, self._bounded = Tally(), Tally()
        self._settled_from = 0
        self._somewhere_quiet = False

    def observe(self, chunk: Chunk) -> None:
        if not len(chunk.w):
            return
        low, plant = chunk.low, self._loop.plant
        self.steps = low + len(chunk.w)
        with np.errstate(over="ignore", invalid="ignore"):
            costs = self._loop.controller.weights.costs(chunk.x.T, chunk.u.T)
            self.cost += float(costs.sum())
            self.history.add(low, costs, chunk.limit)
            if self._watches:
                states, self._last_x = np.vstack([self._last_x, chunk.x]), chunk.x[-1].copy()
                for watch in self._watches:
                    watch.add(states, chunk.u)
            error = np.abs(chunk.w_e - chunk.w)
        x, u, w_e = np.abs(chunk.x), np.abs(chunk.u), np.abs(chunk.w_e)
        for name, size in ("x", x), ("u", u), ("w_e", w_e), ("w", np.abs(chunk.w)):
            self.peaks[name] = float(np.fmax(self.peaks[name], size.max(initial=0.0)))
        tolerance, (x_unit, u_unit) = TOLERANCE * chunk.scale[:, None], self._loop.units
        wrong = ~(in_units(error, x_unit) <= tolerance)
        self._estimate.add_chunk(wrong, error, low, "w_e − w", plant.state_names)
        beyond = ~(x[-1:] / x_unit <= chunk.limit[-1])  # an engine stops at the first such step
        self._bounded.add_chunk(beyond, x[-1:], self.steps, "x", plant.state_names)

        x_allowed = u_allowed = None
        if self._localized:
            disturbed = chunk.w != 0
            for footprint in self._footprints:
                footprint.disturb(low, disturbed)
            x_allowed = self._footprints[0].allowed(low + 1, len(x))
            u_allowed = self._footprints[1].allowed(low, len(x))
            self._somewhere_quiet |= not x_allowed.all()
            moving = in_units(x, x_unit) > tolerance
            self._locality.add_chunk(moving & ~x_allowed, x, low + 1, "x", plant.state_names)
            self._locality.add_chunk(
                (in_units(u, u_unit) > tolerance) & ~u_allowed, u, low, "u", plant.actuator_names
            )
            if len(pushed := np.flatnonzero(disturbed.any(axis=1))):
                self._settling = Tally()
                self._settled_from = low + int(pushed[-1]) + self._loop.controller.horizon + 1
            skip = max(self._settled_from - low - 1, 0)
            self._settling.add_chunk(
                moving[skip:], x[skip:], low + 1 + skip, "x", plant.state_names
            )

        self.overview.add("x", low + 1, x, x_allowed)
        self.overview.add("u", low, u, u_allowed)
        self.overview.add("w_e", low, w_e)
        self.recorder.add(chunk)
        self._advance(len(x))

    def checks(self) -> dict[str, Check]:
        estimate, locality, settling = (
            self._estimate.check(),
            self._locality.check(),
            self._settling.check(),
        )
        if locality.status == "pass" and not self._somewhere_quiet:
            locality = skipped("the disturbances' regions cover every state at every step")
        if self._settled_from > self.steps:
            settling = skipped("the run ends less than a horizon after the last disturbance")
        if not self._localized:
            locality = settling = skipped("this controller has no radius or horizon")
        if self._loop.controller.kind == "tuned":
            estimate = locality = settling = skipped("a tuned design does not aim at Δ = 0")
        if self._loop.wiring:
            estimate = skipped("this controller sends its samples, and estimates nothing")
        if self._loop.controller.kind == "open-loop":
            estimate = skipped("the open loop estimates nothing")
        return {
            "estimate": estimate,
            "locality": locality,
            "settling": settling,
            "bounded": self._bounded.check(),
        }
