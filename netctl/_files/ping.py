"""What `ping` prints on Linux, macOS and Windows, as a trace of round trips."""

from __future__ import annotations

import math
import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from netctl._base.errors import InputError
from netctl._files.disk import marked_encoding, read_bytes

_NUMBERED = re.compile(r"\b(?:icmp_)?[sr]eq[= ](\d{1,9})\b")
_ROUND_TRIP = re.compile(r"[=<] ?(\d{1,9}(?:[.,]\d+)?) ?ms\b")
_REPLY = re.compile(r"(?m)^(\[[\d.]+\] )?\d+ bytes from .*[sr]eq=\d|^PING \S+ ?\(.*bytes")
_STAMP = re.compile(r"\[(\d+\.\d+)\]")
_SENT = re.compile(r"(\d{1,9}) packets transmitted(?:.*, time (\d+) ?ms)?")
# Windows translates all but these.
_WINDOWS_REPLY = re.compile(r": .*?[=<] ?(\d{1,9})(?: ?ms|[^\d\s]{1,4})(?: +TTL=\d+)? *$")
_WINDOWS = re.compile(r"(?m)=\d+ \S+ ?[=<] ?\d+ ?\S+ +TTL=\d|^Pinging \S+ .*bytes of data")


class Pings(NamedTuple):
    """Round trips in ms, infinite if unanswered. `sent` is the range of `numbers` that the
    summary speaks of, and `interval` is in seconds, if the output shows it."""

    numbers: list[int]
    round_trips: list[float]
    sent: int | None = None
    first_number: int | None = None
    interval: float | None = None


def _text(raw: bytes) -> str:
    """Windows writes in its console's code page, of which only the ASCII matters here."""
    text = raw.decode(marked_encoding(raw) or "utf-8", errors="replace")
    text = re.sub(r"\x1b\[[\d;]*m|[\0\ufeff]", "", text.replace("\xa0", " "))
    return re.sub(r"\r\n?", "\n", text)


def is_ping(path: Path) -> bool:
    start = _text(read_bytes(path, 20_000))
    return bool(_REPLY.search(start) or _WINDOWS.search(start))


def read_ping(path: Path) -> Pings:
    text = _text(read_bytes(path))
    if len(re.findall(r"(?m)^(PING6?|Pinging)\b", text)) > 1:
        raise InputError(f"{path}: holds the output of several runs of ping. Keep one.")
    pings = _numbered(text) if _REPLY.search(text) else _unnumbered(text)
    if not pings.numbers:
        raise InputError(f"{path}: is the output of ping, but lists no packet. Leave out -q.")
    return pings


def _numbered(text: str) -> Pings:
    """Linux counts from 1 and says `bytes of data`. The others count from 0."""
    numbers, round_trips, stamps = [], [], {}
    for line in text.split("\n"):
        if number := _NUMBERED.search(line):
            time = _ROUND_TRIP.search(line, number.end())
            numbers.append(int(number[1]))
            round_trips.append(float(time[1].replace(",", ".")) if time else math.inf)
            if time and (stamp := _STAMP.match(line)):
                stamps[numbers[-1]] = float(stamp[1]) - round_trips[-1] / 1000
    summary = _SENT.search(text)
    sent, first, interval = int(summary[1]) if summary else None, None, None
    if header := re.search(r"(?m)^PING.*", text):
        first = 0 if 0 in numbers[:5] or re.search(r"\): \d+ data bytes|^PING6\(", header[0]) else 1
    if summary and summary[2] and sent and sent > 1:
        interval = int(summary[2]) / 1000 / (sent - 1)
    elif len(stamps) > 1:
        low, high = min(stamps), max(stamps)
        interval = (stamps[high] - stamps[low]) / (high - low)
    return Pings(numbers, round_trips, sent, first, interval if (interval or 0) > 0 else None)


def _unnumbered(text: str) -> Pings:
    """Windows gives each packet a line, between a heading and statistics that end in a colon."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    first_reply = next((i for i, line in enumerate(lines) if _WINDOWS_REPLY.search(line)), 1)
    headings = [i for i, line in enumerate(lines[:first_reply]) if line.endswith(":")]
    lines = lines[headings[-1] + 1 :] if headings else lines
    packets = takewhile(lambda line: not re.search(r":$|^Control-C|^\^C", line), lines)
    replies = map(_WINDOWS_REPLY.search, packets)
    round_trips = [float(reply[1]) if reply else math.inf for reply in replies]
    return Pings(list(range(len(round_trips))), round_trips)
