"""The one table reader, through each kind of table. In these texts, `|` ends a line."""

import csv
import io
import math
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from oracles import close, seeds

import netctl
from netctl._base.graphs import attribute
from netctl._files.delays import read_delays
from netctl._files.matrices.reader import read_matrix
from netctl._files.recordings import read_disturbance

LOST = math.inf
PLANT = replace(netctl.Plant.chain(4).__wrapped__, sample_time=1 / 60)


def edges(path, notes):
    graph = netctl.read_graph(path, directed=True)
    notes += graph.graph["netctl_notes"]
    return {(u, v): data for u, v, data in graph.edges(data=True)}


def nodes(path, notes):
    path.with_name("ends.csv").write_text("source,target\na,b\n")
    graph = netctl.read_graph(path.with_name("ends.csv"), nodes=path)
    notes += graph.graph["netctl_notes"]
    return dict(graph.nodes(data=True))


def matrix(path, notes):
    return read_matrix(path, None, "B", notes).tolist()


def square(path, notes):
    return read_matrix(path, None, "A", notes).tolist()


def delays(path, notes):
    return read_delays(path, notes, order="replay").samples


def recording(path, notes):
    found = read_disturbance(path, PLANT, 0, 1.0, notes)
    values = found.rows.during(np.arange(found.rows.end))
    return dict(zip(found.states.tolist(), values.T.tolist(), strict=True))


WEIGHTED = {("a", "b"): {"weight": 0.5}, ("b", "c"): {"weight": 1.5}}
PATH = {("a", "b"): {}, ("b", "c"): {}}


@pytest.mark.parametrize(
    ("read", "text", "expected", "note"),
    [
        (edges, "source,target|1,2.0|2,3.0", {(1, 2): {}, (2, 3): {}}, "whole numbers"),
        (edges, "source,target|x,2.0|2,y", {("x", "2"): {}, ("2", "y"): {}}, "whole numbers"),
        (edges, "source,target|1.1,1.10|1.10,01", {("1.1", "1.10"): {}, ("1.10", "01"): {}}, ""),
        (edges, "1.0e+00 2.0e+00 5.0e-01", {(1, 2): {"weight": 0.5}}, "no header"),
        (edges, "a b 0.5|b c 1.5", WEIGHTED, "source, target, weight"),
        (edges, "source target weight|a b 0.5|b c 1.5", WEIGHTED, "spaces"),
        (edges, "# source target weight|a b 0.5|b c 1.5", WEIGHTED, "comment on line 1"),
        (edges, "% sym weighted|a b 0.5|b c 1.5", WEIGHTED, ""),
        (edges, "a b {'weight': 0.5}|b c {'weight': np.float64(1.5)}", WEIGHTED, ""),
        (edges, "a b {'k': 2, 'to': 'x, y'}", {("a", "b"): {"k": 2, "to": "x, y"}}, ""),
        (edges, "a b|b c", PATH, "no header"),
        (edges, "From Bus;To Bus|a;b|b;c", PATH, ""),
        (edges, ",source,target|0,a,b|1,b,c", PATH, ""),
        (edges, "source,target,weight|,,-|a,b,0.5|b,c,1.5|Total,,2", WEIGHTED, "as a total"),
        (edges, "source,target,weight|a,b,0.5|source,target,weight|b,c,1.5", WEIGHTED, "repeated"),
        (
            edges,
            "source,target|m,s|s,Total|Sum,m",
            {("m", "s"): {}, ("s", "Total"): {}, ("Sum", "m"): {}},
            "",
        ),
        (
            edges,
            "source,target,note|a,b,main|b,c,old; to be replaced; soon",
            {("a", "b"): {"note": "main"}, ("b", "c"): {"note": "old; to be replaced; soon"}},
            "",
        ),
        (
            edges,
            'source,target,k,price|a,b,0.5,"1,200"',
            {("a", "b"): {"k": 0.5, "price": "1,200"}},
            "",
        ),
        (
            edges,
            'source,target,note|a,b,"one|two, three"',
            {("a", "b"): {"note": "one\ntwo, three"}},
            "",
        ),
        (edges, 'source,target,note|a,b,12" pipe', {("a", "b"): {"note": '12" pipe'}}, ""),
        (edges, "source,target,R (ohm)|a,b,2", {("a", "b"): {"r (ohm)": 2, "r": 2}}, "in ohm"),
        (nodes, "Sites, 2024|id m|a 1,5|b 2|Total 3,5", {"a": {"m": 1.5}, "b": {"m": 2}}, "total"),
        (nodes, "id|a|b|New York", {"a": {}, "b": {}, "New York": {}}, ""),
        (matrix, "b|1,25|0,5", [[1.25], [0.5]], "decimal marks"),
        (matrix, "1,05|0,5", [[1.05], [0.5]], "decimal marks"),
        (matrix, "u1,u2|1,5|0,5", [[1, 5], [0, 5]], ""),
        (matrix, "1,5|0,5", [[1, 5], [0, 5]], "two columns"),
        (square, "Matrix A|1,5|0,5", [[1, 5], [0, 5]], "above the table"),
        (matrix, "row,u1,u2|1,1.0,0.0|2,0.0,1.0", [[1, 0], [0, 1]], "names of the rows"),
        (matrix, "bus,u1|10,1.0|20,0.5", [[1], [0.5]], "names of the rows"),
        (matrix, "u1,u2|1,1.0|2,0.5", [[1, 1], [2, 0.5]], ""),
        (matrix, "state,1,2|x1,0.5,0|x2,0,3", [[0.5, 0], [0, 3]], "names of the rows"),
        (matrix, ",u1,Total|a,1,1|b,2,2|Total,3,3", [[1], [2]], "unused column(s): 'Total'"),
        (square, "0,1|0.5,1.5|2.5,3.5", [[0.5, 1.5], [2.5, 3.5]], "as the header"),
        (square, ",b,a|a,1,2|b,3,4", [[2, 1], [4, 3]], "order of its rows"),
        (matrix, "u2,u1|1,2|3,4", [[1, 2], [3, 4]], "not by their names"),
        (delays, 'seq,note,delay|1,"one|two",5', [5], ""),
        (matrix, "# note|1,0|0,1", [[1, 0], [0, 1]], ""),
        (matrix, "0,1|0.5,1.5", [[0, 1], [0.5, 1.5]], "not as a header"),
        (square, "id,iq|0,1|1,0", [[0, 1], [1, 0]], ""),
        (square, "0,1|-2.0,-3.0", [[0, 1], [-2, -3]], ""),
        (square, '"V1" "V2"|"1" 0.5 1|"2" 2 3', [[0.5, 1], [2, 3]], "names of the rows"),
        (matrix, "Model v1.2, run 7|1,5 2,5 0|3 4 5", [[1.5, 2.5, 0], [3, 4, 5]], "decimal"),
        (matrix, "a;b|1.234,5;1.000|0,5;2", [[1234.5, 1000], [0.5, 2]], ""),
        (delays, "seq,delay|1,12.5|2,14.0|Total,26.5", [12.5, 14], "line 4 as a total"),
        (delays, "seq,delay|1,12.5|2,14.5|,27", [12.5, 14.5], "line 4 as a total"),
        (delays, "seq,delay|1,12|2,14|Mean,13|Max:,14", [12, 14], "as a total"),
        (delays, "host,delay|min,12|max,14", [12, 14], ""),
        (delays, "Delay log|delay|12,5|14,25", [12.5, 14.25], "decimal marks"),
        (delays, "Delay log, May|12.5|14", [12.5, 14], ""),
        (delays, ",0|0,12.5|1,14.0", [12.5, 14], "column '0'"),
        (delays, "t(ms) delay(ms) cell x(m)|17 29 5C42 0.5|18 24 5C42 n/a", [29, 24], "spaces"),
        (delays, "seq delay (ms)|1 29|2|3 inf", [29, LOST, LOST], "2 of its 3"),
        (delays, "seq;latency|1;|2;NaN|3;Infinity|4;1,5", [LOST, LOST, LOST, 1.5], "lost"),
        (delays, 'delay|""|1|2|""', [LOST, 1, 2, LOST], "lost"),
        (delays, "delay|1||2|4||", [1, LOST, 2, 4], "empty line 3"),
        (recording, "# 2,3|1,0|0.5,0", {2: [1, 0.5], 3: [0, 0]}, "comment on line 1"),
        (recording, "# kicks, May|2,3|1,0", {2: [1], 3: [0]}, "numbers on line 2"),
        (recording, "2|1,5|0,5", {2: [1.5, 0.5]}, "decimal marks"),
        (recording, ",2|0,1.5|1,0.5", {2: [1.5, 0.5]}, "unused column(s): 0"),
        (recording, "time,1|0,1|0.0167,2|0.0333,3|0.05,4", {1: [1, 2, 3, 4]}, "rounded"),
        (recording, "Time [ms],1 (kW),Remarks|0,1,ok|50,4,ok", {1: [1, 0, 0, 4]}, "Remarks"),
        (recording, "t,1|ms,kW|0,1|50,4|Total,5", {1: [1, 0, 0, 4]}, "units"),
    ],
)
def test_ordinary_tables(file, read, text, expected, note):
    notes = []
    assert read(file("table.csv", text.replace("|", "\n") + "\n"), notes) == expected
    assert note in " ".join(notes)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (edges, 'source,target,note|a,b,"12 inch|b,c,main|c,d,spur', "line 2 opens a quote"),
        (edges, 'source,target,note|a,b,x|b,c,"12 inch|c,d,8"', "line 3 opens a quote"),
        (edges, 'source target|"a b|b c', "line 2 opens a quote"),
        (delays, 'delay,note|1,"slow' + "|2,ok" * 30_000, "line 2 opens a quote"),
        (edges, "left right|a b", "either another header or an edge"),
        (edges, "source,target|999,1.000", "either 1 or 1000"),
        (edges, "source target k m|a b 2", "spaces do not show which are empty"),
        (edges, "a b {'k': [1, 2]}", "other than numbers and text"),
        (nodes, "id|a|b|2|2.0", "listed twice"),
        (matrix, "b|1,5|0,5", "either one number with a decimal comma or two columns"),
        (matrix, "k,u1,u2|1,1.0,0.0|2,0.0,1.0", "either numbers the rows or belongs"),
        (matrix, "0,1,2|0.5,1.5,2.5", "either a header or a row"),
        (matrix, ",u1|a,1|b,2|,3", "either a row or a total"),
        (matrix, "#N/A,1|2,3", "line 1 has '#N/A'"),
        (matrix, "x1,1|x2,1,2|x3,1,2", "cell"),
        (delays, "12,5|14,25", "either one delay with a decimal comma or two columns"),
        (delays, "delay|900|1,200", "decimals or thousands: 1.2 or 1200"),
        (delays, "up_delay,down_delay|1.5,2", "any of the columns 'up_delay', 'down_delay'"),
        (delays, "seq,time|1,0.5|2,0.7", "any of the columns"),
        (delays, "seq,delay|1,2|End of log", "either a remark or a lost packet"),
        (delays, "delay|12 ms|14", "line 2 has '12 ms'"),
        (delays, "12 ms|14", "line 1 has '12 ms'"),
        (delays, "delay|1|-1", "line 3 has the delay -1"),
        (delays, "delay|1e999", "too large"),
        (recording, "# 2,9|1,0|0.5,0", "there is no node '9'"),
        (recording, "pump,valve|1,0|0.5,0", "either a header with unknown nodes, such as 'pump'"),
        (recording, "time,1|0.02,1|0.02,2", "line 3 is before time 0, or not after"),
        (recording, "time (m),1|0,1", "Give ns, us, ms, s, min, h or d"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_doubts_and_damage_name_their_cause(file, read, text, message):
    with pytest.raises(netctl.InputError, match=f"table.csv.*{message}"):
        read(file("table.csv", text.replace("|", "\n") + "\n"), [])


@pytest.mark.parametrize("text", ["source;target;k\nx;y;1.234\n", 'source,target,k\nx,y,"1,234"\n'])
def test_an_unclear_number_is_refused_once_it_is_used(file, text):
    graph = netctl.read_graph(file("e.csv", text))
    with pytest.raises(netctl.InputError, match=r"e\.csv has .* 1\.234 or 1234"):
        netctl.Plant.diffusion(graph, weight="k")


def test_tables_as_libraries_write_them(tmp_path):
    values, path = np.array([[0.5, -1.25, 1000.125], [2e-5, 3.0, 1.234]]), tmp_path / "t.csv"
    for write in (
        lambda: np.savetxt(path, values, header="u1 u2 u3"),
        lambda: np.savetxt(path, values, delimiter=",", header="gains, May", footer="end"),
        lambda: pd.DataFrame(values).to_csv(path),
        lambda: pd.DataFrame(values, columns=list("abc")).to_csv(path, sep=";", decimal=","),
        lambda: pd.DataFrame(values).rename_axis("state").to_csv(path, sep="\t"),
    ):
        write()
        close(matrix(path, []), values)
    for index in True, False:
        pd.Series([1.5, np.nan, 2.0], name="delay").to_csv(path, index=index)
        assert read_delays(path, []).samples == [1.5, LOST, 2]
    for write in nx.write_edgelist, nx.write_weighted_edgelist:
        write(nx.DiGraph([(*ends, data) for ends, data in WEIGHTED.items()]), path)
        assert edges(path, []) == WEIGHTED


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_holds_a_whole_scenario(cli, tmp_path):
    path = workbook(
        tmp_path / "site.xlsx",
        About=[["Our site"]],
        A=[[0.5, 1.234], [0, 0.25]],
        B=[[None, "Inputs"], [], [None, 1, 0], [None, 0, 1]],
        Links=[["source", "target"], [0, 1.0]],
        Log=[["seq", "Delay (ms)"], [1, 20], [2, None], [3, 40], ["Total", "=SUM(B2:B4)"]],
        Kicks=[["step", 1], [2, 0.5]],
    )
    scenario = {
        "plant": {"A": path, "B": path, "sample_time": 0.1},
        "network": {
            "graph": path,
            "speed": math.inf,
            "jitter": {"kind": "trace", "file": f"{path}:log", "order": "replay", "start": 0},
        },
        "controller": {"radius": 1, "horizon": 4},
        "disturbance": [{"kind": "file", "file": f"{path}:Kicks"}],
        "run": {"steps": 5, "trace": True},
    }
    result = netctl.run(scenario)
    assert result.x[4, 0] == pytest.approx(1.234 * 0.5)
    assert [row["jitter"] for row in result.trace[:3]] == [0.2, 0, 0.4]
    assert result.trace[1]["status"] == "lost"
    assert cli("inspect", f"{path}:A", "--json").json["spectral_radius"] == 0.5
    with pytest.raises(netctl.InputError, match=r"no filled sheet 'Link'. Did you mean 'Links'"):
        netctl.read_graph(f"{path}:Link")


def test_a_formula_without_a_value_is_no_lost_packet(tmp_path):
    with pytest.raises(netctl.InputError, match=r"line 3 has '=A2\*2'.*Open the workbook"):
        delays(workbook(tmp_path / "t.xlsx", Log=[["delay"], [1], ["=A2*2"]]), [])


class Style(NamedTuple):
    separator: str
    comma: bool
    spelling: str
    title: str
    index: str | None
    total: bool
    remarks: bool
    quoting: int


def random_style(rng):
    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    return Style(
        one_of(",", ",", ";", "\t", " ", "|", "xlsx"),
        one_of(False, False, True),
        one_of("{!r}", "{:.3f}", "{:.6e}", "{:g}"),
        one_of("", "", "Export", "Site data, May 2024", "Run 7; north", "# made by hand"),
        one_of(None, None, "", "row"),
        one_of(False, False, True),
        one_of(False, False, True),
        one_of(csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )


def write(folder, style, header, rows):
    header, rows = list(header), [list(row) for row in rows]
    if style.remarks:
        header, rows = [*header, "Remarks"], [[*row, "old; see 4, 5"] for row in rows]
    if style.index is not None:
        header, rows = [style.index, *header], [[i, *row] for i, row in enumerate(rows)]
    if style.total and not isinstance(rows[0][0], float):
        sums = [
            sum(column) if isinstance(column[0], float) else ""
            for column in zip(*rows, strict=True)
        ]
        rows.append(["Total", *sums[1:]])
    if style.separator == "xlsx":
        return workbook(folder / "t.xlsx", Data=[[style.title], header, *rows])

    def spelled(cell):
        if not isinstance(cell, float):
            return cell
        return style.spelling.format(cell).replace(".", "," if style.comma else ".")

    text = io.StringIO()
    quoting = csv.QUOTE_ALL if style.index == "" and style.separator == " " else style.quoting
    writer = csv.writer(text, delimiter=style.separator, quoting=quoting)
    writer.writerows([header, *(map(spelled, row) for row in rows)])
    (folder / "t.csv").write_text(style.title + "\n" + text.getvalue(), newline="")
    return folder / "t.csv"


@pytest.mark.parametrize("read", [edges, nodes, matrix, square, delays, recording])
def test_random_tables_read_back_equal_or_are_refused_with_the_cause(tmp_path, read):
    outcomes = []

    @settings(max_examples=settings().max_examples * 8)
    @given(seeds)
    def attempt(seed):
        rng = np.random.default_rng(seed)
        count, width = rng.integers(2, 6), rng.integers(1, 4)
        scale = rng.choice([1, 8, 1000])
        values = (
            rng.integers(1, 400, (count, count if read is square else width)) / scale
        ).tolist()
        labels = ["a", "b", "Zürich", "São Paulo", "x-1", "y"]
        if read is edges:
            header, rows = (
                ["source", "target", "k"],
                [[*labels[i : i + 2], v[0]] for i, v in enumerate(values)],
            )
            expected = {(u, v): k for u, v, k in rows}
        elif read is nodes:
            header, rows = ["id", "k"], [[labels[i], v[0]] for i, v in enumerate(values)]
            expected = dict(rows)
        elif read is delays:
            header, rows = ["delay (ms)", "rssi", "snr"][:width], values
            expected = [row[0] for row in rows]
        elif read is recording:
            header, rows = ["3", "0", "2"][:width], values
            expected = dict(zip(map(int, header), np.transpose(rows).tolist(), strict=True))
        else:
            header, rows, expected = [f"u{i}" for i in range(len(values[0]))], values, values
        try:
            found = read(write(tmp_path, random_style(rng), header, rows), [])
            if read in (edges, nodes):
                found = {key: attribute(data, "k", "", "") for key, data in found.items()}
        except netctl.InputError as error:
            assert "either" in str(error) or "decimals or thousands" in str(error)
            outcomes.append(False)
        else:
            assert found == expected
            outcomes.append(True)

    attempt()
    assert np.mean(outcomes) > 0.85
