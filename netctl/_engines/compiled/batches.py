"""Kernels that make many whole runs in one call. A small run is then not spent in Python."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array, Compressed
from netctl._base.native import jitable
from netctl._engines.chunks import Chunk
from netctl._engines.compiled.bursts import look_ahead
from netctl._engines.compiled.delivery import Counters, deliver
from netctl._engines.compiled.gains import NOTHING, Reads, Sums, advance_gains, sort_arrivals
from netctl._engines.compiled.signals import Dynamics, State, advance, row_times
from netctl._engines.compiled.walks import Draws, Net, draws_of_run


class Batch(NamedTuple):
    """`draws`, `w` and `offset` are by run, though one `w` or `offset` may serve for all.

    Each run uses `chunk` and the tables in turn, and leaves its `C x + D u` in `found`.
    """

    draws: Draws
    w: Array
    offset: Array
    chunk: Chunk
    usable: Array
    arrival: Array
    counters: Counters
    C: Compressed
    D: Compressed
    found: Array


@jitable
def _begin(net: Net, model: Dynamics, batch: Batch, run: int) -> tuple[Chunk, State]:
    """Sends all of the run's messages."""
    shared = batch.chunk
    if net.varies or run == 0:
        draws, steps = draws_of_run(batch.draws, run), batch.found.shape[1] - 1
        look_ahead(draws.bursts)
        usable, arrival, sources = batch.usable, batch.arrival, len(net.phase)
        deliver(net, draws, len(shared.w), steps, 0, sources, usable, arrival, batch.counters)
    w, offset = batch.w[run % len(batch.w)], batch.offset[run % len(batch.offset)]
    low, _, _, scale, limit, x, u, w_e, excess = shared
    taps = model.R.values.shape[1]
    state = State(
        np.zeros(x.shape[1]),
        np.zeros(u.shape[1]),
        np.zeros((w_e.shape[1], taps)),
        np.zeros((u.shape[1], taps)),
    )
    return Chunk(low, w, offset, scale, limit, x, u, w_e, excess), state


@jitable
def _keep(batch: Batch, run: int, diverged: int) -> None:
    chunk, found = batch.chunk, batch.found[run]
    rows = len(chunk.w) if diverged < 0 else diverged
    for row in range(rows):
        step = chunk.low + row
        for signal in range(found.shape[1]):
            found[step + 1, signal] += row_times(batch.C, signal, chunk.x[row])
            if step >= 0:
                found[step, signal] += row_times(batch.D, signal, chunk.u[row])
    for step in range(chunk.low + rows + 1, len(found)):
        for signal in range(found.shape[1]):
            found[step, signal] = np.inf


def run_taps(net: Net, model: Dynamics, batch: Batch) -> None:
    for run in range(len(batch.found)):
        chunk, state = _begin(net, model, batch, run)
        _keep(batch, run, advance(model, state, chunk, batch.usable, 0, len(chunk.w), 0, 1))


def run_gains(
    net: Net, model: Dynamics, reads: Reads, sums: Sums, signals: int, batch: Batch
) -> None:
    rows, first, inputs = len(batch.chunk.w), batch.chunk.low + 1, len(reads.lag)
    steps, history = batch.found.shape[1] - 1, np.zeros((rows, signals))
    wiped = np.zeros((rows, inputs if len(net.crashes.spans) else 0), np.bool_)
    none_under_way = np.zeros((0, 3), np.int64)
    for run in range(len(batch.found)):
        chunk, state = _begin(net, model, batch, run)
        fresh = np.full((rows, inputs), NOTHING, np.int32)
        sort_arrivals(reads, net.crashes, batch.arrival, first, steps, none_under_way, fresh, wiped)
        held, newest = np.zeros(inputs), np.full(inputs, NOTHING)
        diverged = advance_gains(
            model, state, chunk, sums, fresh, wiped, first, history, held, newest
        )
        _keep(batch, run, diverged)
