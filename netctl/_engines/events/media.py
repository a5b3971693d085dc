"""Who may transmit when: a link's own queue, and TDMA, CAN and CSMA on a shared medium."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import simpy

from netctl._base import draws
from netctl._base.draws import Purpose
from netctl._base.seeds import Seeds
from netctl._engines.events.clock import MEDIUM_WAIT, TIE_TICKS, Process, until
from netctl._network.effects import Background, Csma
from netctl._network.timing import TICKS, ticks

_FULL = "the queue was full"


class Request(NamedTuple):
    """A packet that wants to be sent, as `frames` of these durations.

    `done(start, None)` is called when it may go, or `done(time, why)` when it is dropped.
    """

    at: int
    frames: tuple[int, ...]
    identity: int
    done: Callable[[int, str | None], None] | None  # None for background traffic

    @property
    def duration(self) -> int:
        return sum(self.frames)

    def drop(self, time: int, why: str) -> None:
        if self.done:
            self.done(max(time, self.at), why)


def background(
    traffic: Background | None,
    bits: list[float],
    bandwidth: float,
    share: float,
    seed: Seeds,
    place: tuple[int, ...],
    steps: int,
) -> Iterator[Request]:
    """`bits` are the lengths of each packet's frames, and `place` tells senders apart."""
    if traffic is None or not traffic.load:
        return
    frames = tuple(max(ticks(size / bandwidth), 1) for size in bits)

    def poisson(stream: int, time: int) -> Iterator[Request]:
        for i in count():
            identity = draws.key(stream, i)
            time += int(
                -math.log(draws.uniform(identity, 0)) * sum(frames) / (traffic.load * share)
            )
            yield Request(time, frames, identity, None)

    if not seed.change:
        yield from poisson(draws.key(seed.first, Purpose.BACKGROUND, *place), 0)
    # The process has no memory, so it may start afresh at each step, with that step's own seed.
    for step in range(steps):
        stream = draws.key(seed.of_step(step), Purpose.BACKGROUND, *place, step)
        for request in poisson(stream, step * TICKS):
            if request.at >= (step + 1) * TICKS:
                break
            yield request


class Meter:
    """The time that a link or medium was busy, within the run."""

    def __init__(self) -> None:
        self._total = 0
        self._unfinished: deque[tuple[int, int]] = deque()

    def add(self, now: int, start: int, stop: int) -> None:
        while self._unfinished and self._unfinished[0][1] <= now:
            self._unfinished.popleft()
        self._unfinished.append((start, stop))
        self._total += stop - start

    def busy(self, end: int) -> int:
        return self._total - sum(max(stop - max(start, end), 0) for start, stop in self._unfinished)


class Port:
    """A first-in, first-out queue. A frame's turn is known as it joins, so it needs no process."""

    def __init__(self, limit: int | None, others: Iterator[Request]) -> None:
        self.meter, self.peak = Meter(), 0
        self._limit = math.inf if limit is None else limit
        self._others, self._next = others, next(others, None)
        self._starts: deque[int] = deque()
        self._free = 0

    def send(self, request: Request) -> None:
        self.catch_up(request.at)
        self._admit(request)

    def catch_up(self, time: int) -> None:
        while self._next and self._next.at <= time:
            self._admit(self._next)
            self._next = next(self._others, None)

    def _earliest(self, time: int, duration: int) -> int:
        return time

    def _admit(self, request: Request) -> None:
        while self._starts and self._starts[0] <= request.at + TIE_TICKS:
            self._starts.popleft()
        start = self._earliest(max(request.at, self._free), request.duration)
        if start > request.at + TIE_TICKS:
            if len(self._starts) >= self._limit:
                request.drop(request.at, _FULL)
                return
            self._starts.append(start)
            self.peak = max(self.peak, len(self._starts))
        self._free = start + request.duration
        self.meter.add(request.at, start, self._free)
        if request.done:
            request.done(start, None)


class SlottedPort(Port):
    """A TDMA station. It sends as many whole frames as fit in its slot."""

    def __init__(
        self, limit: int | None, others: Iterator[Request], slot: float, turn: int, turns: int
    ) -> None:
        super().__init__(limit, others)
        # Slots are far finer than ticks here, so that their edges do not drift in a long run.
        self._slot, self._turn, self._turns = ticks(slot * 2**60), turn, turns

    def _earliest(self, time: int, duration: int) -> int:
        current = (time << 60) // self._slot
        own = current - (current - self._turn) % self._turns
        if time + duration <= ((own + 1) * self._slot >> 60) + 2 * TIE_TICKS:
            return time
        return (own + self._turns) * self._slot >> 60


class Station:
    """A node's queue on a medium that it must contend for.

    As on a link, every packet waits but one that is being sent. On an idle medium the front one
    may be about to go, so it does not count until another station gets ahead of it.
    """

    def __init__(self, medium: Contended, limit: int | None, others: Iterator[Request]) -> None:
        self.meter, self.peak = medium.meter, 0
        self.requests: deque[Request] = deque()
        self.collisions = self.frames_sent = 0  # of the front packet
        self.backoff: int | None = None
        self._medium, self._limit = medium, math.inf if limit is None else limit
        medium.stations.append(self)
        medium.env.process(self._offer(others))

    def _offer(self, requests: Iterator[Request]) -> Process:
        for request in requests:
            yield until(self._medium.env, request.at)
            self.send(request)

    def catch_up(self, time: int) -> None:
        """Nothing to do: the background traffic has a process of its own."""

    def send(self, request: Request) -> None:
        self.requests.append(request)
        self.drop_excess(request.at)
        if self.requests and not self._medium.wake.triggered:
            self._medium.wake.succeed()

    def drop_excess(self, time: int) -> None:
        begun = self.collisions or self.frames_sent
        in_service = int(bool(begun) or self._medium.busy_until <= time + TIE_TICKS)
        while len(self.requests) - in_service > self._limit:
            self.requests.pop().drop(time, _FULL)
        self.peak = max(self.peak, len(self.requests) - in_service)
        if not self.requests:
            self.backoff = None

    def finish(self) -> Request:
        self.collisions, self.frames_sent, self.backoff = 0, 0, None
        return self.requests.popleft()


class Contended:
    def __init__(self, env: simpy.Environment) -> None:
        self.env, self.meter, self.wake = env, Meter(), env.event()
        self.stations: list[Station] = []
        self.busy_until = 0
        env.process(self._run())

    def _run(self) -> Process:
        free = 0
        while True:
            if not any(station.requests for station in self.stations):
                self.wake = self.env.event()
                yield self.wake
            waiting = [station for station in self.stations if station.requests]
            start = self._opening(max(free, min(station.requests[0].at for station in waiting)))
            yield until(self.env, start + MEDIUM_WAIT)
            waiting = [station for station in self.stations if station.requests]
            ready = [s for s in waiting if s.requests[0].at <= start + MEDIUM_WAIT]
            free = self._contend(ready, start)
            for station in waiting:
                station.drop_excess(start)

    def _opening(self, time: int) -> int:
        return time

    def _contend(self, ready: list[Station], start: int) -> int:
        """Decide among the ready stations. Returns when the medium is next free."""
        raise NotImplementedError

    def _occupy(self, start: int, duration: int) -> int:
        self.busy_until = start + duration
        self.meter.add(start, start, self.busy_until)
        return self.busy_until

    def _transmit(self, station: Station, start: int) -> int:
        """One frame. Others may come between those of a packet, which counts as waiting."""
        request = station.requests[0]
        stop = self._occupy(start, request.frames[station.frames_sent])
        station.frames_sent += 1
        if station.frames_sent == len(request.frames):
            station.finish()
            if request.done:
                request.done(max(stop - request.duration, request.at), None)
        return stop


class PriorityBus(Contended):
    def _contend(self, ready: list[Station], start: int) -> int:
        return self._transmit(ready[0], start)


class CarrierSense(Contended):
    """Each frame waits a random number of idle slots, from a window that collisions double."""

    def __init__(self, env: simpy.Environment, settings: Csma, seed: Seeds, which: int) -> None:
        super().__init__(env)
        self._settings, self._seed, self._which = settings, seed, which
        self._slot = max(ticks(settings.slot), 4 * MEDIUM_WAIT)

    def _opening(self, time: int) -> int:
        return -((TIE_TICKS - time) // self._slot) * self._slot

    def _contend(self, ready: list[Station], start: int) -> int:
        for station in ready:
            if station.backoff is None:
                seed = self._seed.of_step((start + TIE_TICKS) // TICKS)
                stream = draws.key(seed, Purpose.BACKOFF, self._which)
                draw = draws.uniform(
                    draws.key(stream, station.collisions), station.requests[0].identity
                )
                station.backoff = int(draw * (self._settings.window << min(station.collisions, 10)))
        senders = [station for station in ready if station.backoff == 0]
        if not senders:
            for station in ready:
                station.backoff = (station.backoff or 0) - 1
            return start + self._slot
        if len(senders) == 1:
            return max(self._transmit(senders[0], start), start + self._slot)
        stop = self._occupy(start, max(station.requests[0].duration for station in senders))
        for station in senders:
            station.collisions, station.backoff = station.collisions + 1, None
            if station.collisions == self._settings.attempts:
                station.finish().drop(start, f"it collided {self._settings.attempts} time(s)")
        return max(stop, start + self._slot)
