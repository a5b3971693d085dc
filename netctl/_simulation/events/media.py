"""Who may transmit when: a link's own queue, and TDMA, CAN and CSMA on a shared medium."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import simpy

from netctl._model import draws
from netctl._model.impairments import Background, Csma
from netctl._model.timing import ticks
from netctl._simulation.events.clock import MEDIUM_WAIT, TIE_TICKS, until
from netctl._simulation.events.nodes import Process


class Frame(NamedTuple):
    """`done(start, None)` is called when it may go, or `done(time, why)` when it is dropped."""

    at: int
    duration: int
    identity: int
    done: Callable[[int, str | None], None] | None  # None for background traffic


def background(
    traffic: Background | None, bits: float, bandwidth: float, share: float, stream: int
) -> Iterator[Frame]:
    if traffic is None or not traffic.load:
        return
    duration, time = max(ticks((traffic.packet_size or bits) / bandwidth), 1), 0
    for i in count():
        identity = draws.key(stream, i)
        time += int(-math.log(draws.uniform(identity, 0)) * duration / (traffic.load * share))
        yield Frame(time, duration, identity, None)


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

    def __init__(self, limit: int | None, others: Iterator[Frame]) -> None:
        self.meter, self.peak = Meter(), 0
        self._limit = math.inf if limit is None else limit
        self._others, self._next = others, next(others, None)
        self._starts: deque[int] = deque()
        self._free = 0

    def send(self, frame: Frame) -> None:
        self.catch_up(frame.at)
        self._admit(frame)

    def catch_up(self, time: int) -> None:
        while self._next and self._next.at <= time:
            self._admit(self._next)
            self._next = next(self._others)

    def _earliest(self, time: int, duration: int) -> int:
        return time

    def _admit(self, frame: Frame) -> None:
        while self._starts and self._starts[0] <= frame.at + TIE_TICKS:
            self._starts.popleft()
        start = self._earliest(max(frame.at, self._free), frame.duration)
        if start > frame.at + TIE_TICKS:
            if len(self._starts) >= self._limit:
                if frame.done:
                    frame.done(frame.at, "the queue was full")
                return
            self._starts.append(start)
            self.peak = max(self.peak, len(self._starts))
        self._free = start + frame.duration
        self.meter.add(frame.at, start, self._free)
        if frame.done:
            frame.done(start, None)


class SlottedPort(Port):
    """A TDMA station. It sends as many whole frames as fit in its slot."""

    def __init__(
        self, limit: int | None, others: Iterator[Frame], slot: float, turn: int, turns: int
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
    """A node's queue on a medium that it must contend for."""

    def __init__(self, medium: Contended, limit: int | None, others: Iterator[Frame]) -> None:
        self.meter, self.peak = medium.meter, 0
        self.frames: deque[Frame] = deque()
        self.collisions = 0
        self.backoff: int | None = None
        self._medium, self._limit = medium, math.inf if limit is None else limit
        medium.stations.append(self)
        medium.env.process(self._offer(others))

    def _offer(self, frames: Iterator[Frame]) -> Process:
        for frame in frames:
            yield until(self._medium.env, frame.at)
            self.send(frame)

    def catch_up(self, time: int) -> None:
        """Nothing to do: the background traffic has a process of its own."""

    def send(self, frame: Frame) -> None:
        # The frame at the front is in the transmitter, not in the queue.
        if len(self.frames) > self._limit:
            if frame.done:
                frame.done(frame.at, "the queue was full")
            return
        self.peak = max(self.peak, len(self.frames))
        self.frames.append(frame)
        if not self._medium.wake.triggered:
            self._medium.wake.succeed()

    def finish(self, time: int, why: str | None) -> None:
        frame = self.frames.popleft()
        self.collisions, self.backoff = 0, None
        if frame.done:
            frame.done(max(time, frame.at), why)


class Contended:
    def __init__(self, env: simpy.Environment) -> None:
        self.env, self.meter, self.wake = env, Meter(), env.event()
        self.stations: list[Station] = []
        env.process(self._run())

    def _run(self) -> Process:
        free = 0
        while True:
            if not any(station.frames for station in self.stations):
                self.wake = self.env.event()
                yield self.wake
            earliest = min(station.frames[0].at for station in self.stations if station.frames)
            start = self._opening(max(free, earliest))
            yield until(self.env, start + MEDIUM_WAIT)
            ready = [s for s in self.stations if s.frames and s.frames[0].at <= start + MEDIUM_WAIT]
            free = self._contend(ready, start)

    def _opening(self, time: int) -> int:
        return time

    def _contend(self, ready: list[Station], start: int) -> int:
        """Decide among the ready stations. Returns when the medium is next free."""
        raise NotImplementedError

    def _transmit(self, station: Station, start: int) -> int:
        stop = start + station.frames[0].duration
        self.meter.add(start, start, stop)
        station.finish(start, None)
        return stop


class PriorityBus(Contended):
    def _contend(self, ready: list[Station], start: int) -> int:
        return self._transmit(ready[0], start)


class CarrierSense(Contended):
    """Each frame waits a random number of idle slots, from a window that collisions double."""

    def __init__(self, env: simpy.Environment, settings: Csma, stream: int) -> None:
        super().__init__(env)
        self._settings, self._stream = settings, stream
        self._slot = max(ticks(settings.slot), 4 * MEDIUM_WAIT)

    def _opening(self, time: int) -> int:
        return -((TIE_TICKS - time) // self._slot) * self._slot

    def _contend(self, ready: list[Station], start: int) -> int:
        for station in ready:
            if station.backoff is None:
                draw = draws.uniform(
                    draws.key(self._stream, station.collisions), station.frames[0].identity
                )
                station.backoff = int(draw * (self._settings.window << min(station.collisions, 10)))
        senders = [station for station in ready if station.backoff == 0]
        if not senders:
            for station in ready:
                station.backoff = (station.backoff or 0) - 1
            return start + self._slot
        if len(senders) == 1:
            return max(self._transmit(senders[0], start), start + self._slot)
        stop = start + max(station.frames[0].duration for station in senders)
        self.meter.add(start, start, stop)
        for station in senders:
            station.collisions, station.backoff = station.collisions + 1, None
            if station.collisions == self._settings.attempts:
                station.finish(start, f"it collided {station.collisions} time(s)")
        return max(stop, start + self._slot)
