"""Loss and jitter for every hop at once. Both engines draw here, so they meet the same luck."""

from __future__ import annotations

import numpy as np

from netctl._model import draws
from netctl._model.arrays import Array, owners
from netctl._model.routes import Routes
from netctl._model.topology import Profiles

DOWN, DROPPED, NO_ROUTE = "the link was down", "random loss", "no route leads there"


def hop_identities(routes: Routes) -> Array:
    """What a packet's draws on a hop are keyed by: its source, and the two ends of the link."""
    source = owners(routes.start)
    return draws.keys(source, routes.node[routes.parent + routes.start[source]], routes.node)


def packet_keys(seed: int, purpose: draws.Purpose, steps: range) -> Array:
    """For the first attempt at sending each step's packets."""
    return draws.keys(seed, purpose, np.array(steps), 0)


def jitter(settings: Profiles, links: Array, identities: Array, seed: int, steps: range) -> Array:
    """Steps by hops; with no columns when no link has jitter."""
    if not settings.uses("jitter") or not len(settings.which):
        return np.zeros((len(steps), 0))
    which, keys = settings.which[links], packet_keys(seed, draws.Purpose.JITTER, steps)[:, None]
    delays = np.zeros((len(steps), len(which)))
    for index, profile in enumerate(settings.distinct):
        if profile.jitter:
            on = slice(None) if len(settings.distinct) == 1 else which == index
            delays[:, on] = profile.jitter.delay(draws.uniforms(keys, identities[on]))
    return delays
