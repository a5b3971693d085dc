"""Whether a mode that never decays matters: a grid's common angle does not, if nobody limits it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import listing
from netctl._certificates.neutral import Neutral
from netctl._judging.experiment import Experiment

_ROUNDING = 1e-6


class Drift(NamedTuple):
    """`watched` takes the state to the part of the drift that matters, and has no rows if none
    does. `noise_drives` that part, if its variance grows for ever."""

    states: str
    watched: Array
    noise_drives: bool

    @property
    def is_harmless(self) -> bool:
        return not len(self.watched)

    @property
    def warning(self) -> str:
        if self.is_harmless:
            return (
                f"The plant is free to drift in {self.states}, and the controller lets it. "
                "No requirement sees that, so only the rest of the loop is judged."
            )
        return (
            f"Nothing pulls {self.states} back: a disturbance leaves an offset there, and one that "
            "lasts may make it drift away."
        )


def drift_of(modes: Neutral, experiment: Experiment) -> Drift:
    plant = experiment.loop.plant.real
    unit = experiment.loop.units.state[: plant.n_states]
    natural, size = modes.x / unit[:, None], np.abs(modes.shapes).max(axis=1, initial=0.0)
    moving = np.flatnonzero(size > 0.01 * size.max())
    if modes.plants_own and modes.shapes.shape[1] < plant.n_states:
        rows = [np.zeros((0, natural.shape[1]))]
        for signals in (one.signals for one in experiment.required if one.signals):
            usual = abs(signals.C) @ unit + abs(signals.D) @ experiment.loop.units.input
            rows.append(
                (signals.C @ modes.x + signals.D @ modes.u) / np.fmax(usual, 1e-300)[:, None]
            )
        seen = np.vstack(rows)
    else:  # the controller has a part in it, or there is no rest of the loop
        seen = natural
    seen = seen[np.abs(seen).max(axis=1) > _ROUNDING]
    if len(seen):  # no more rows than modes
        seen = np.linalg.qr(seen).R
    driven = np.abs(seen @ modes.noise_response).max(initial=0.0) > _ROUNDING
    watched = seen @ np.linalg.pinv(natural, _ROUNDING) / unit
    return Drift(listing(plant.state_names(moving), 4), watched, bool(driven))
