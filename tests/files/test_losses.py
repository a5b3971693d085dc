"""What a trace says of its lost packets, and of its own time."""

import math

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loops import remote

import netctl
from netctl._base.notes import warnings_in
from netctl._files.delays import TraceKeys, read_delays
from netctl._files.losses import places_of

LOST = math.inf


def read(file, text, **keys):
    notes = []
    content = text.replace("|", "\n") if isinstance(text, str) else text
    found = read_delays(file("trace.txt", content), notes, TraceKeys(**keys))
    return found.samples, " ".join(warnings_in(notes))


@pytest.mark.parametrize(
    ("text", "keys", "expected", "warned"),
    [
        ("delay,lost|2,0|0,1|3,0", {}, [2, LOST, 3], ""),
        ("Dropped,delay|FALSE,2|TRUE,-1|FALSE,3", {}, [2, LOST, 3], ""),
        ("delay;received|2;yes|timeout;no|3;yes", {}, [2, LOST, 3], ""),
        ("delay,status|2,OK|0,Timeout|3,ok", {}, [2, LOST, 3], ""),
        ("delay,status|2,0|0,1", {}, [2, 0], "Name a column of 0 and 1"),
        ("delay,status|2,0|0,1", {"lost": "status"}, [2, LOST], ""),
        ("delay,status|2,0|0,1", {"received": 1}, [LOST, 0], ""),
        ("delay,loss|2,0.1|4,0.3", {}, [2, 4], "lost = false"),
        ("delay,lost|2,0|0,1", {"lost": False}, [2, 0], ""),
        ("sent,received,delay|10,12,2|20,23,3", {}, [2, 3], ""),
        ("seq,delay|7,2|8,3|11,4", {}, [2, 3, LOST, LOST, 4], ""),
        ("Packet No.,delay|1,2|3,4|2,3|3,9|5,1", {}, [2, 3, 4, LOST, 1], ""),
        ("seq,delay|254,1|255,2|1,3|2,4", {}, [1, 2, LOST, 3, 4], ""),
        ("seq,delay|11,1|13,2|15,3", {}, [1, 2, 3], "sequence_step = 1"),
        ("seq,delay|11,1|13,2|15,3", {"sequence_step": 1}, [1, LOST, 2, LOST, 3], ""),
        ("seq,delay|11,1|13,2|17,3", {"sequence_step": 2}, [1, 2, LOST, 3], ""),
        ("seq,delay|1,1|3,2|4,3", {"sequence": False}, [1, 2, 3], ""),
        ("seq,delay|1,1|1,2|2,3|2,4|4,5|4,6", {}, [1, 2, 3, 4, 5, 6], "more than once"),
        ("seq,delay|1,1|2,2|99999999,3", {}, [1, 2, 3], "numbers are missing"),
        ("index,delay|0,1|1,2|3,3", {}, [1, 2, 3], "sequence = 'index'"),
        ("index,delay|0,1|1,2|3,3", {"sequence": "index"}, [1, 2, LOST, 3], ""),
        ("delay (ticks)|1|2", {}, [1, 2], "Set `unit`"),
        ("sent(ms) delay(ms) signal|100 21 -80 5.5|150 24 -81 5.6 x", {}, [21, 24], ""),
        ("seq,delay|1,2.5,slow|2,3.5", {}, [2.5, 3.5], ""),
    ],
)
def test_lost_packets_in_a_table(file, text, keys, expected, warned):
    samples, warning = read(file, text, **keys)
    assert samples == expected
    assert warned in warning and bool(warned) == bool(warning)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("delay,lost|2,0|3,7", {"lost": "lost"}, "line 3 has '7' as a mark"),
        ("delay,lost|2,0", {"lost": "lots"}, "no column 'lots' for `lost`. Did you mean 'lost'"),
        ("n,delay|1,2|1.5,3", {"sequence": "n"}, "'1.5' is no whole number"),
        ("seq,delay|1,2,5|2,3,5", {}, "has 3 cells"),
        ("node delay|fan 20|fan 20|pump 1 21", {}, "has 3 cells"),
    ],
)
def test_what_cannot_be_read_so(file, text, keys, message):
    with pytest.raises(netctl.InputError, match=message):
        read(file, text, **keys)


@given(st.lists(st.integers(1, 2), min_size=3, max_size=400), st.sampled_from([256, 65536]))
def test_a_counter_that_wraps_gives_the_same_places(gaps, size):
    places = np.cumsum([0, 1, *gaps])
    assert places_of((places + size - 3) % size, None).places.tolist() == places.tolist()


PINGS = {
    "linux": "PING host (192.0.2.1) 56(84) bytes of data.|"
    "From 192.0.2.9 icmp_seq=1 Destination Host Unreachable|"
    "64 bytes from 192.0.2.1: icmp_seq=2 ttl=60 time=11.0 ms|"
    "64 bytes from 192.0.2.1: icmp_seq=2 ttl=60 time=19.0 ms (DUP!)|"
    "64 bytes from 192.0.2.1: icmp_seq=4 ttl=60 time=1.00 ms||--- host ping statistics ---|"
    "5 packets transmitted, 2 received, 60% packet loss, time 4004ms|"
    "rtt min/avg/max/mdev = 1.0/6.0/11.0/5.0 ms",
    "stamped": "PING host (192.0.2.1) 56(84) bytes of data.|"
    "[1767571201.10] no answer yet for icmp_seq=2|"
    "[1767571201.20] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=60 time=11,0 ms|"
    "[1767571203.20] 64 bytes from 192.0.2.1: icmp_seq=4 ttl=60 time=1,00 ms|"
    "[1767571205.10] no answer yet for icmp_seq=5",
    "macos": "PING host (192.0.2.1): 56 data bytes|Request timeout for icmp_seq 0|"
    "64 bytes from 192.0.2.1: icmp_seq=1 ttl=60 time=11.000 ms|Request timeout for icmp_seq 2|"
    "64 bytes from 192.0.2.1: icmp_seq=3 ttl=60 time=1.000 ms|^C|--- host ping statistics ---|"
    "5 packets transmitted, 2 packets received, 60.0% packet loss",
    "windows": "|Pinging 192.0.2.1 with 32 bytes of data:|Request timed out.|"
    "Reply from 192.0.2.1: bytes=32 time=11ms TTL=60|"
    "Reply from 192.0.2.9: Destination host unreachable.|"
    "Reply from 192.0.2.1: bytes=32 time<1ms TTL=60|General failure.||"
    "Ping statistics for 192.0.2.1:|    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),|"
    "Approximate round trip times in milli-seconds:|    Minimum = 0ms, Maximum = 11ms",
    "german": "Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:|Zeitüberschreitung.|"
    "Antwort von 192.0.2.1: Bytes=32 Zeit=11ms TTL=60|Zeitüberschreitung.|"
    "Antwort von 192.0.2.1: Bytes=32 Zeit<1ms TTL=60|Zeitüberschreitung.||Ping-Statistik:",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp850"])
@pytest.mark.parametrize("system", PINGS)
def test_the_output_of_ping_is_a_trace(cli, file, system, encoding):
    raw = PINGS[system].replace("|", "\r\n").encode(encoding)
    assert read(file, raw) == ([LOST, 11, LOST, 1, LOST], "")
    found = cli("inspect", file("ping.log", raw), "--json").json
    assert (found["samples"], found["lost"], found["unit"]) == (5, 3, "ms")


def test_two_runs_of_ping_are_not_mixed(file):
    with pytest.raises(netctl.InputError, match="several runs of ping"):
        read(file, PINGS["linux"] + "|" + PINGS["linux"])


def test_a_file_is_read_as_what_it_is_whatever_its_name(file, tmp_path):
    book = openpyxl.Workbook()
    for row in ["delay"], [12.5], [14]:
        book.active.append(row)
    book.save(tmp_path / "book.csv")
    assert read_delays(tmp_path / "book.csv", []).samples == [12.5, 14]
    assert read_delays(file("text.xlsx", "delay\n12.5\n"), []).samples == [12.5]


def over(path, a=1.05, **keys):
    jitter = {"kind": "trace", "file": path, **keys}
    scenario = remote(a, 0.3, {"jitter": jitter}, [{"kind": "step", "node": "s"}], 300, peak=15)
    return netctl.run(scenario, {"plant.sample_time": "10 ms", "controller.on_missing": "zero"})


def test_marked_losses_make_the_loop_unstable(file):
    path = file("trace.csv", "delay_ms,lost\n1,0\n0,1\n0,1\n")
    assert over(path, a=1.15).verdict.outcome == "unstable"
    assert over(path, a=1.15, lost=False).verdict.outcome == "works"


@pytest.mark.parametrize("engine", ["events", "compiled"])
def test_a_timed_trace_is_the_replay_of_its_samples_held(file, engine):
    def states(**jitter):
        scenario = remote(0.9, 0.3, {"jitter": {"kind": "trace", "start": 0, **jitter}}, steps=40)
        changes = {"plant.sample_time": 0.1, "disturbance.kind": "step", "run.engine": engine}
        return netctl.run(scenario, changes).x.tolist()

    path = file("trace.csv", "timestamp,delay\n12:00:00.0,0\n12:00:00.3,inf\n12:00:00.6,1\n")
    held = states(order="replay", samples=np.repeat([0, LOST, 1], 3).tolist())
    assert states(order="timed", file=path) == held != states(order="replay", file=path)
    assert states(order="timed", samples=[0, LOST, 1], interval="0.3 s") == held
    with pytest.raises(netctl.InputError, match='"timed" needs one of'):
        states(order="timed", file=file("bare.csv", "delay\n1\n"))


def test_an_outage_lasts_as_long_as_the_traces_clock_says(file):
    path = file("trace.csv", "time_s,delay_ms\n0,1\n1,inf\n2,1\n3,1\n")
    brief = over(path, order="replay", start=0)
    assert brief.verdict.outcome == "works" and 'order = "timed"' in brief.summary()["warnings"][0]
    assert not over(path, order="replay", start=0, clock=False).summary()["warnings"]
    assert over(path, order="timed", start=0).verdict.outcome == "unstable"
