"""Which links are in a burst of loss, and when. The draws are those of the events engine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base import draws, limits
from netctl._base.arrays import Array
from netctl._base.draws import mix, uniforms
from netctl._base.native import inner, jitable
from netctl._base.seeds import Seeds
from netctl._engines.link_draws import packet_keys
from netctl._network.timing import TIE
from netctl._network.topology import Topology

ENTER, LEAVE, LOSS_GOOD, LOSS_BAD = range(4)
_KEYS = "enter", "leave", "loss_good", "loss_bad"
_LAST_STEP = float(limits.STEPS)


class Bursts(NamedTuple):
    """`stream` is by step, and its last holds from then on. `ends` and `settings` are by link,
    and empty if no link has bursts. `key` is by attempt and packet.

    `bad[link, i]` is the state at step `low + i`, once `look_ahead` has filled it in.
    """

    stream: Array
    key: Array
    ends: Array
    settings: Array
    low: int
    bad: Array


def bursts_for(
    topology: Topology, seeds: Seeds, packets: range, attempts: int, steps_ahead: int
) -> Bursts:
    """`stream` and `key` have a first index for the run, which `bursts_of_run` takes away."""
    links = topology.link_settings
    if not links.uses("burst"):
        stream, key = np.zeros((len(seeds), 0), np.uint64), np.zeros((len(seeds), 0, 0), np.uint64)
        ends, bad = np.zeros((0, 2), np.uint64), np.zeros((0, 0), bool)
        return Bursts(stream, key, ends, np.zeros((0, 4)), 0, bad)
    each = [one.burst for one in links.distinct]
    settings = [
        [getattr(one, key) for key in _KEYS] if one else [0.0, 1.0, 0.0, 0.0] for one in each
    ]
    return Bursts(
        draws.keys(seeds.table, draws.Purpose.BURST_STATE),
        packet_keys(seeds, draws.Purpose.BURST_LOSS, packets, attempts),
        np.column_stack([topology.tail, topology.head]).astype(np.uint64),
        np.array(settings)[links.which],
        max(packets.start, 0),
        np.zeros((len(links.which), steps_ahead), bool),
    )


@jitable
def bursts_of_run(bursts: Bursts, run: int) -> Bursts:
    return Bursts(
        bursts.stream[run], bursts.key[run], bursts.ends, bursts.settings, bursts.low, bursts.bad
    )


@inner
def _outcomes(bursts: Bursts, link: int, step: int) -> tuple[bool, bool]:
    """Whether the link is bad at this step, if it was good before, and if it was bad."""
    stream = bursts.stream[min(step, len(bursts.stream) - 1)]
    draw = uniforms(
        mix(mix(stream ^ bursts.ends[link, 0]) ^ bursts.ends[link, 1]), mix(np.uint64(step))
    )
    enter, leave = bursts.settings[link, ENTER], bursts.settings[link, LEAVE]
    if step == 0:
        return draw < enter / (enter + leave), draw < enter / (enter + leave)
    return draw < enter, draw < 1 - leave


@inner
def _is_bad(bursts: Bursts, link: int, step: int) -> bool:
    """Goes back to the last step whose draw settled the state, whatever it was before."""
    flipped = False
    after_good, after_bad = _outcomes(bursts, link, step)
    while after_good != after_bad:
        flipped, step = flipped != after_good, step - 1
        after_good, after_bad = _outcomes(bursts, link, step)
    return flipped != after_good


@jitable
def look_ahead(bursts: Bursts) -> None:
    for link in range(len(bursts.ends)):
        bad = _is_bad(bursts, link, bursts.low)
        for i in range(bursts.bad.shape[1]):
            bursts.bad[link, i] = bad
            after_good, after_bad = _outcomes(bursts, link, bursts.low + i + 1)
            bad = after_bad if bad else after_good


@inner
def loss_at(bursts: Bursts, link: int, time: float) -> float:
    step = int(min(time + TIE, _LAST_STEP))
    known = step - bursts.low < bursts.bad.shape[1]
    bad = bursts.bad[link, step - bursts.low] if known else _is_bad(bursts, link, step)
    return bursts.settings[link, LOSS_BAD if bad else LOSS_GOOD]
