"""Recordings and set-points find their clock, and are resampled to the plant's step."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import close

import netctl
from netctl._base.series import Series


def rooms(step=1.0, steps=6, **tables):
    """Each state is its set-point of the step before, plus the disturbance."""
    return {
        "plant": {
            "A": np.eye(2),
            "B": np.eye(2),
            "node_of_state": ["east", "west"],
            "sample_time": step,
        },
        "network": {"speed": "inf", "actuation_delay": 0},
        "controller": {"K": np.eye(2)},
        "run": {"steps": steps},
        **tables,
    }


def loaded(file, text, step=1.0, steps=6, **keys):
    path = text if hasattr(text, "suffix") else file("load.csv", text.replace("|", "\n"))
    return netctl.run(rooms(step, steps, disturbance=[{"kind": "file", "file": path, **keys}]))


def following(file, text, step=1.0, steps=4, **keys):
    path = file("target.csv", text.replace("|", "\n"))
    return netctl.run(rooms(step, steps, setpoint=[{"signal": "x", "file": path, **keys}]))


def warnings(result):
    return " ".join(result.summary()["warnings"])


def notes(result):
    return " ".join(result.summary()["plant"]["notes"])


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time (h)", ["0", "1", "2"]),
        ("time_h", ["0", "1", "2"]),
        ("hours", ["0", "1", "2"]),
        ("Elapsed Time [min]", ["0", "60", "120"]),
        ("Test Time (secs)", ["0", "3600", "7200"]),
        ("timestamp", ["2026-01-05 00:00:00", "2026-01-05 01:00:00", "2026-01-05 02:00:00"]),
        ("when", ["2026-03-29T00:30Z", "2026-03-29T03:30+02:00", "2026-03-29T04:30:00.000+02:00"]),
        ("Datum", ["31.12.2025 23:00", "01.01.2026 00:00", "01.01.2026 01:00"]),
        ("date", ["1/31/26 11:00 PM", "2/1/26 12:00 AM", "2/1/26 1:00 AM"]),
        ("date", ["5 Jan 2026 10:00 UTC", "5 Jan 2026 11:00 UTC", "5 Jan 2026 12:00 UTC"]),
        ("Date/Time", ["01/01  23:00:00", "01/01  24:00:00", "01/02  01:00:00"]),
        ("time", ["23:00:00", "00:00:00", "01:00:00"]),
        ("", ["0 days 23:00:00", "1 days 00:00:00", "1 days 01:00:00"]),
        ("time", ["1767571200", "1767574800", "1767578400"]),
        ("ts", ["1767571200000", "1767574800000", "1767578400000"]),
        ("stamp", ["1767571200000000001", "1767574800000000001", "1767578400000000001"]),
        ("date", ["46027.25", "46027.2916666667", "46027.3333333333"]),
        ("uptime", ["0 min", "60 min", "120 min"]),
    ],
)
def test_every_kind_of_clock_places_the_rows(file, heading, times):
    rows = "|".join(f"{time},{value}" for time, value in zip(times, (1, 2, 3), strict=True))
    load = loaded(file, f"{heading},west|{rows}", 1800, 8, between="hold")
    assert load.w[:, 1].tolist() == [1, 1, 2, 2, 3, 3, 0, 0] and not warnings(load)
    target = following(file, f"{heading},target|{rows}", 1800, 7)
    assert target.x[1:, 0].tolist() == [1, 1, 2, 2, 3, 3, 3]


def test_dates_and_times_may_have_a_column_each_and_the_newest_may_come_first(file):
    text = "Time,Date,west|00:00,2026-01-06,3|23:00,2026-01-05,2|22:00,2026-01-05,1"
    assert loaded(file, text, 3600, 4).w[:, 1].tolist() == [1, 2, 3, 0]


def test_dates_that_a_spreadsheet_wrote_as_numbers(file):
    text = "date,time,west|46027,08:00:00,1|46028,20:00:00,2"
    assert loaded(file, text, 43200, between="zero").w[:4, 1].tolist() == [1, 0, 0, 2]
    guessed = loaded(file, "timestamp,west|46027.25,1|46027.75,2", 43200)
    assert guessed.w[:2, 1].tolist() == [1, 2] and "clock_unit" in warnings(guessed)


def test_a_workbooks_dates(file, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["logged", "west"])
    for minute in 0, 2, 4:
        book.active.append([datetime.datetime(2026, 1, 5, 8, minute), minute + 1])
    book.save(tmp_path / "load.xlsx")
    assert loaded(file, tmp_path / "load.xlsx", 60).w[:, 1].tolist() == [1, 1, 3, 3, 5, 5]


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        (None, [2, 0, 4, 0, 0, 0]),
        ("zero", [2, 0, 4, 0, 0, 0]),
        ("hold", [2, 2, 4, 4, 0, 0]),
        ("interpolate", [2, 3, 4, 4, 0, 0]),
    ],
)
def test_what_lies_between_coarse_rows(file, between, expected):
    result = loaded(file, "time,west|0,2|2,4", **{"between": between} if between else {})
    assert result.w[:, 1].tolist() == expected
    assert ("Set between" in warnings(result)) == (between is None)


def test_holding_a_coarse_load_breaks_the_limit_that_its_samples_keep(file):
    path = file("load.csv", "time,west\n0,0.5\n10,0.5\n20,0.5\n")
    slow = {"controller.K": 0.2 * np.eye(2), "require": [{"signal": "x", "peak": 1}]}
    scenario = rooms(1.0, 60, disturbance=[{"kind": "file", "file": path}])
    assert netctl.run(scenario, slow).verdict.outcome == "works"
    assert netctl.run(scenario, slow | {"disturbance.between": "hold"}).verdict.outcome == "fails"


def test_rows_within_a_step_are_averaged(file):
    result = loaded(file, "time,west|0,0|0.25,8|0.5,0|0.75,0|1,1|1.25,1|1.5,1|1.75,1", steps=3)
    close(result.w[:, 1], [2, 1, 0])


@given(
    st.lists(st.integers(1, 25), min_size=2, max_size=8),
    st.sampled_from(["hold", "interpolate"]),
    st.integers(0, 99),
)
def test_a_step_takes_the_mean_of_the_signal_over_it(gaps, between, seed):
    times = np.cumsum([0, 1, *gaps]) / 8
    values, end = np.random.default_rng(seed).normal(size=(len(times), 1)), times[-1] + 1.5
    fine = (np.arange(8 * 30) + 0.5) / 8
    held = values[np.searchsorted(times, fine) - 1, 0]
    signal = (held if between == "hold" else np.interp(fine, times, values[:, 0])) * (fine < end)
    found = Series(times, values, between, end).during(np.arange(30))
    close(found[:, 0], signal.reshape(30, 8).mean(axis=1))


def test_two_readings_of_a_clock_are_warned_of_until_a_key_settles_them(file):
    dates = "date,west|01/02/2026,1|02/02/2026,2"
    guessed = loaded(file, dates, 86400, 3)
    assert guessed.w[:, 1].tolist() == [1, 2, 0] and "day_first" in warnings(guessed)
    monthly = loaded(file, dates, 86400, 70, day_first=False, between="zero")
    assert monthly.w[31, 1] == 2 and not warnings(monthly)
    times = "clock,west|00:00,1|00:02,2"
    assert "clock_unit" in warnings(loaded(file, times, 60))
    assert loaded(file, times, clock_unit="min").w[:, 1].tolist() == [1, 1, 2, 2, 0, 0]


def test_stamps_that_cannot_place_the_rows_leave_them_one_a_step(file):
    text = "day,west|2026-01-05,1|2026-01-05,2"
    result = loaded(file, text)
    assert result.w[:2, 1].tolist() == [1, 2] and "clock = false" in warnings(result)
    assert not warnings(loaded(file, text, clock=False))
    with pytest.raises(netctl.InputError, match="line 3 is before time 0, or not after"):
        loaded(file, text, clock="day")
    with pytest.raises(netctl.InputError, match="line 4 has '2026-02-30', which is no date"):
        following(file, "date,target|2026-02-27,1|2026-02-28,1|2026-02-30,2")


@pytest.mark.parametrize(
    ("text", "keys", "expected", "said"),
    [
        ("time,West,East|0,5,1", {}, [1, 5], ""),
        ("time,x[west],grade,EAST (m)|0,5,9,1", {}, [1, 5], "unused column(s): 'grade'"),
        ("time,grade,target,wind,remark|0,9,5,3,flat", {}, [5, 5], "'grade', 'wind', 'remark'"),
        ("time,left,right|0,5,1", {}, [5, 1], "List the right ones in `columns`"),
        ("time,left,right|0,5,1", {"columns": ["right", 1]}, [1, 5], ""),
        ("time gap (s)|2|3", {}, [2, 2], "whatever their unit (s)"),
    ],
)
def test_which_column_is_whose_set_point(file, text, keys, expected, said):
    result = following(file, text, **keys)
    assert result.x[1].tolist() == expected
    assert said in notes(result) and bool(said) == bool(notes(result))


def test_a_set_point_may_ramp(file):
    result = following(file, "time,target|0,0|4,8", steps=6, between="interpolate")
    assert result.x[1:, 0].tolist() == [0, 2, 4, 6, 8, 8]
    with pytest.raises(netctl.InputError, match="between: is only for a set-point from a file"):
        netctl.run(rooms(setpoint=[{"signal": "x", "value": 1, "between": "hold"}]))


def test_numbers_that_name_no_node_are_warned_of_unless_they_nearly_do(file):
    assert "'outside' name no node" in warnings(loaded(file, "west,outside|1,20"))
    settled = loaded(file, "west,outside|1,20", columns="west")
    assert not warnings(settled) and "unused column(s): 'outside'" in notes(settled)
    with pytest.raises(netctl.InputError, match="Did you mean 'east'"):
        loaded(file, "west,eastt|1,20")


@pytest.mark.parametrize("key", ["setpoint", "disturbance"])
def test_rows_after_the_run_never_work_and_cost_nothing(file, monkeypatch, key):
    monkeypatch.setenv("NETCTL_MEMORY_GB", "0.01")
    path = file("late.csv", "time,east,west\n90000000,5,5\n90000001,6,6\n")
    given = {"file": path} | ({"signal": "x"} if key == "setpoint" else {"kind": "file"})
    result = netctl.run(rooms(**{key: [given]}, require=[{"signal": "x", "high": 3}]))
    assert result.verdict.outcome == "undecided"
    assert f"{key}[0] first acts at step 90,000,000" in result.verdict.text
    assert "past the run's end" in warnings(result)


@pytest.mark.parametrize(
    "command",
    [("run",), ("compare",), ("sweep", "--seeds", 2), ("margin", "--vary", "network.loss=0:0.1")],
)
def test_every_command_prints_a_files_warning_once(cli, file, command):
    file("load.csv", "step,0\n0,1\n5,1\n")
    file(
        "s.toml",
        "plant = { A = [[0.5]], B = [[1]] }\ncontroller = { K = [[0.1]] }\nrun = { steps = 30 }\n"
        'disturbance = [{ kind = "file", file = "load.csv" }]',
    )
    lines = cli(command[0], "s.toml", *command[1:]).out.splitlines()
    assert lines[1].startswith("Warning: load.csv: its rows are up to 5 steps apart")
    assert sum("steps apart" in line for line in lines) == 1
