"""Whatever a file holds is used, or named as unused."""

import json
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import close
from scipy.io import savemat

import netctl
from netctl._scenario.inspection import inspect

MODEL = {"A": [[0.5, 0.1], [0, 0.4]], "B": [[1, 0], [0, 1]], "K": [[0.1, 0], [0, 0.2]]}
CASE = """function mpc = two
mpc.baseMVA = 50;
mpc.bus = [0 3; 1 1];
mpc.branch = [0 1 0 0.5 0 0 0 0 0 0 1];
"""


def table(rows):
    def write(path, name, value):
        lines = [[*row, value if i else name] if name else row for i, row in enumerate(rows)]
        path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))

    return write


def extra(name, value):
    return {name: value} if name else {}


def workbook(path, name, value):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in (MODEL | extra(name, [[value]])).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def graph(save, on):
    def write(path, name, value):
        pair = nx.path_graph(2)
        {"node": pair.nodes[0], "link": pair.edges[0, 1], "all": pair.graph}[on].update(
            extra(name, value)
        )
        save(pair, path)

    return write


def as_json(pair, path):
    path.write_text(json.dumps(nx.node_link_data(pair, edges="edges")))


def as_matrices(file):
    return {"plant.A": file, "plant.B": file, "controller.K": file}


def as_plant(file):
    return {"plant": {"model": "diffusion", "graph": file}}


def as_machines(file):
    plant = {"model": "swing", "graph": {"edges": [[0, 1]]}, "machines": file}
    return {"plant": plant, "controller": {"kind": "open-loop"}}


INPUTS = {
    "model.mat": (lambda path, *one: savemat(path, MODEL | extra(*one)), as_matrices),
    "struct.mat": (lambda path, *one: savemat(path, {"sys": MODEL | extra(*one)}), as_matrices),
    "model.npz": (lambda path, *one: np.savez(path, **MODEL, **extra(*one)), as_matrices),
    "model.xlsx": (workbook, as_matrices),
    "load.csv": (
        table([["step", 0], [0, 1.5], [1, 2.5]]),
        lambda file: {"disturbance": [{"kind": "file", "file": file}]},
    ),
    "target.csv": (
        table([["step", "x[0]", "x[1]"], [0, 1.5, 1], [1, 2.5, 1]]),
        lambda file: {"setpoint": [{"signal": "x", "file": file}]},
    ),
    "trace.csv": (
        table([["delay"], [0.25], [0.5]]),
        lambda file: {"network.jitter": {"kind": "trace", "file": file}},
    ),
    "machines.csv": (table([["bus", "H", "xd"], [0, 5, 0.3], [1, 4, 0.2]]), as_machines),
    "edges.csv": (table([["source", "target"], [0, 1]]), as_plant),
    "links.csv": (table([["source", "target"], [0, 1]]), lambda file: {"network.graph": file}),
    "nodes.csv": (
        table([["id"], [0], [1]]),
        lambda file: as_plant({"file": file.replace("nodes.csv", "pair.csv"), "nodes": file}),
    ),
    "case.m": (
        lambda path, name, _: path.write_text(CASE + (f"mpc.{name} = [1 2];" if name else "")),
        as_plant,
    ),
    **{
        f"{on}.{suffix}": (graph(save, on), as_plant)
        for suffix, save in [
            ("gml", nx.write_gml),
            ("graphml", nx.write_graphml),
            ("json", as_json),
        ]
        for on in ("node", "link", "all")
    },
}


@pytest.mark.parametrize("kind", INPUTS)
def test_anything_added_to_a_valid_input_is_named_and_changes_nothing(kind):
    write, changes = INPUTS[kind]

    def run(name, value):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "pair.csv").write_text("source,target\n0,1\n")
            write(path := Path(folder, kind), name, value)
            scenario = {
                "plant": {"A": MODEL["A"], "B": MODEL["B"]},
                "controller": {"K": MODEL["K"]},
                "disturbance": [{"kind": "awgn"}],
                "run": {"steps": 3},
            }
            result = netctl.run(scenario, changes(str(path)))
        return result.x, " ".join(result.__wrapped__.facts.plant.notes)

    x, notes = run(None, None)
    assert "unused" not in notes

    names = st.from_regex(r"(spare|Rssi|q_)[a-z0-9]{1,6}", fullmatch=True)

    @settings(max_examples=3 if kind.endswith(".mat") else 6)
    @given(names, st.sampled_from([7, 0.125, "text"]))
    def check(name, value):
        with_more, said = run(name, value)
        close(with_more, x)
        assert name.casefold() in said.partition("unused")[2].casefold()

    check()


def model_warnings(tmp_path, variables, **plant):
    savemat(
        path := str(tmp_path / "m.mat"), {"A": [[0.5, 0], [1, 0.5]], "B": [[1], [0]]} | variables
    )
    scenario = {
        "plant": {"A": path, "B": path, **plant},
        "controller": {"kind": "open-loop"},
        "disturbance": [{"kind": "impulse", "node": 0}],
    }
    return " ".join(netctl.run(scenario).summary()["warnings"])


@pytest.mark.parametrize(
    ("variables", "said", "settled"),
    [
        ({"C": [[0, 1]]}, 'plant.C = "m.mat:C"', {"measured": "x"}),
        ({"Ts": 0.1}, "plant.sample_time is not set", {"sample_time": 0.1}),
        ({"Ts": 0}, "plant.continuous", {"continuous": True, "sample_time": 0.01}),
        ({"InputDelay": 0.2}, "network.actuation_delay", None),
    ],
)
def test_variables_that_could_change_the_answer_are_warned_of(tmp_path, variables, said, settled):
    assert said in model_warnings(tmp_path, variables)
    assert settled is None or not model_warnings(tmp_path, variables, **settled)


@pytest.mark.parametrize(
    ("column", "said", "plant", "keys"),
    [
        ("weight", 'plant.weight = "weight"', {"weight": "weight"}, {}),
        ("delay_ms", "network.links", {}, {"ignore": ["delay"]}),
        ("length", 'length = "length"', {}, {"length": "length"}),
    ],
)
def test_attributes_that_could_are_too(file, column, said, plant, keys):
    path = file("edges.csv", f"source,target,{column}\na,b,2\n")

    def warnings(plant, keys):
        notes = netctl.Plant.diffusion(netctl.read_graph(path, **keys), **plant).notes
        return " ".join(note for note in notes if note.startswith("Warning"))

    assert said in warnings({}, {}) and not warnings(plant, keys)


def test_lengths_in_metres(file):
    path = file("edges.csv", "source,target,distance (m)\na,b,250\n")
    assert 'length_unit = "m"' in " ".join(
        netctl.read_graph(path, length="distance").graph["netctl_notes"]
    )
    assert netctl.read_graph(path, length="distance", length_unit="m")["a"]["b"]["length"] == 0.25
    with pytest.raises(netctl.InputError, match="`length_unit` goes with a `length`"):
        netctl.read_graph(path, length_unit="m")


def test_nodes_that_differ_only_in_case_are_warned_of(file):
    found = inspect(str(file("edges.csv", "from,to\ninlet,tank\ntank,INLET\n")), {})
    assert found["nodes"] == 3 and "'inlet' and 'INLET' differ" in " ".join(found["assumptions"])


@pytest.mark.parametrize(
    "text",
    [
        "bus,MVA,H,xdp|0,200,2.5,0.4|1,25,4,0.2",
        "bus,Rating (kVA),H (s),x'd (%)|0,200000,2.5,40|1,25000,4,20",
        "bus,H,x'd %,status|0,10,10,1|0,99,1,0|1,2,40,1",
        "bus,MVA,H (system base),xdp|0,200,10,0.1|1,25,2,0.4",
    ],
)
def test_machines_are_converted_to_the_cases_base(file, text):
    case = netctl.read_graph(file("case.m", CASE))
    on_base = [{"bus": 0, "H": 10, "xd": 0.1}, {"bus": 1, "H": 2, "xd": 0.4}]
    plant = netctl.Plant.swing(case, machines=file("m.csv", text.replace("|", "\n")))
    close(plant.A.toarray(), netctl.Plant.swing(case, machines=on_base).A.toarray())
    assert not any(note.startswith("Warning") for note in plant.notes)


def test_a_base_or_a_unit_that_is_not_known_is_warned_of(file):
    def notes(text, **keys):
        machines = file("m.csv", text.replace("|", "\n"))
        return " ".join(netctl.Plant.swing(nx.path_graph(2), machines=machines, **keys).notes)

    assert "Set plant.base_MVA" in notes("bus,MVA,H,xd|0,900,6,0.3")
    assert "Warning" not in notes("bus,MVA,H,xd|0,900,6,0.3", base_MVA=100)
    assert "is in 'ohm', and was used as it stands" in notes("bus,H,xd (ohm)|0,6,0.3")
