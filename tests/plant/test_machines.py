"""Grids reduced to their machines, and platoons."""

import shutil

import networkx as nx
import numpy as np
import plants
import pytest
from oracles import close
from scipy import linalg

import netctl


def test_the_39_bus_grid():
    plant = plants.grid()[0]
    rates = linalg.logm(plant.A.toarray()) / 0.02
    close(-rates[1, :6:2] * 42 / 30, [14.6517, -0.9317, -1.1846], 5e-6)
    swings = np.sort(linalg.eigvals(rates).imag)[-9:] / (2 * np.pi)
    assert (round(swings[0], 2), round(swings[-1], 2)) == (0.68, 1.5)
    assert (list(plant.nodes), plant.node_of_actuator) == (list(range(30, 40)), [32, 35, 38])


def test_two_machines_on_one_line_swing_as_the_textbook_says():
    graph = nx.Graph(
        [("a", "between", {"b": 4.0}), ("between", "b", {"b": 4.0}), ("far", "off", {"b": 1})]
    )
    halves = [{"bus": "b", "H": 3, "xd": 0.4}] * 2
    machines = [{"bus": "a", "H": 4, "xd": 0.3}, *halves]
    plant = netctl.Plant.swing(
        graph, machines=machines, weight="b", damping=0, frequency=50, sample_time=0.01
    )
    speed = np.angle(linalg.eigvals(plant.A.toarray())).max() / 0.01
    assert speed**2 == pytest.approx(2 * np.pi * 50 / 2 * (1 / 4 + 1 / 6) / (0.3 + 0.5 + 0.2))


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("bus,H,xd,damping", ","),
        ("Bus;H (s);x'd [pu];D", ";"),
        ("bus no\tinertia\tXd′\tdamping", "\t"),
    ],
)
def test_a_table_of_machines_in_a_scenario(file, tmp_path, header, separator):
    rows = (separator.join(map(str, one.values())) for one in plants.MACHINES)
    text = "\n".join([header, *rows])
    file("machines.csv", text.replace(".", ",") if separator == ";" else text)
    shutil.copy(plants.CASES / "case39.m", tmp_path)
    scenario = file(
        "s.toml",
        '[plant]\nmodel = "swing"\ngraph = "case39.m"\nmachines = "machines.csv"\nsample_time = '
        "0.02\n"
        'actuators = [32, 35, 38]\n[controller]\nkind = "open-loop"\n'
        '[[disturbance]]\nkind = "impulse"\nnode = 30\nstate = "frequency"\n[run]\nsteps = 2',
    )
    result = netctl.run(scenario)
    close(result.x[2], plants.grid()[0].A.toarray()[:, 1])
    result.save(tmp_path / "out")
    close(netctl.run(tmp_path / "out").x, result.x)


def test_the_transient_reactance_is_not_mistaken_for_the_others(file):
    table = file("m.csv", "bus,xd,x''d,x'd,H\n0,1.8,0.2,0.3,5\n1,1.7,0.1,0.4,4\n")
    rows = {0: {"H": 5, "xd": 0.3}, 1: {"H": 4, "xd": 0.4}}
    from_file, given = (netctl.Plant.swing(nx.path_graph(2), machines=one) for one in (table, rows))
    close(from_file.A.toarray(), given.A.toarray())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"machines": [{"bus": 7, "H": 1, "xd": 1}]}, r"machines\[0\].bus: there is no node 7"),
        ({"machines": [{"bus": 0, "H": 0, "xd": 1}]}, r"machines\[0\].H: must be above 0"),
        ({"machines": "bus,H\n0,1\n"}, "has no column 'xd'"),
        ({"machines": "bus,H,xd\n0,1,\n"}, "line 2.*needs a bus, H, xd"),
        ({"actuators": [1]}, "there is no machine at bus 1"),
        ({"inertia": 3}, "has no place beside machines"),
        ({"machines": None, "frequency": 50}, "only for a grid with machines"),
    ],
)
def test_wrong_machines_say_what_to_do(file, keys, message):
    keys = {"machines": [{"bus": 0, "H": 1, "xd": 1}]} | keys
    if isinstance(keys["machines"], str):
        keys["machines"] = file("m.csv", keys["machines"])
    with pytest.raises(netctl.InputError, match=message):
        netctl.Plant.swing(nx.path_graph(2), **keys)


def test_a_platoon_follows_its_equations():
    plant = netctl.Plant.platoon(lag=[0.5, "250 ms"], headway=0.7, method="euler", sample_time=1)
    rates = [
        [0, 1, -0.7, 0, 0, 0],
        [0, 0, -1, 0, 0, 0],
        [0, 0, -2, 0, 0, 0],
        [0, 0, 0, 0, 1, -0.7],
        [0, 0, 1, 0, 0, -1],
        [0, 0, 0, 0, 0, -4],
    ]
    close(plant.A.toarray() - np.eye(6), rates)
    close(plant.B.toarray(), np.eye(6)[:, [2, 5]] * [2, 4])
    assert sorted(netctl.Plant.platoon(4).graph.edges) == [(0, 1), (1, 2), (2, 3)]
    with pytest.raises(netctl.InputError, match=r"plant\.lag: has 2 values"):
        netctl.Plant.platoon(3, lag=[1, 2])
