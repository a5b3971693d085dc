"""GML, GraphML and MATPOWER, in the corners of their specifications."""

import math

import numpy as np
import pytest
from scipy.io import savemat

import netctl
from netctl._files.graphs.arithmetic import elements, value_of


def notes(graph):
    return " ".join(graph.graph["netctl_notes"])


def gml(edge):
    return f'Creator "x"\ngraph[node[id 1]node[id 2]\nedge[source 1 target 2 {edge}]]'


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2e-05", 0.00002),
        ("-3E+2", -300),
        ("1.5e3", 1500),
        (".5", 0.5),
        ("+7", 7),
        ("Inf", math.inf),
        ("-Inf", -math.inf),
        ("NaN", math.nan),
        ('"2e-05 # Inf [key]"', "2e-05 # Inf [key]"),
        ('"two\n  lines"', "two lines"),
        ('"R&amp;D"', "R&D"),
    ],
)
def test_gml_values(file, text, value):
    graph = netctl.read_graph(file("g.gml", gml(f"weight {text} k 1")))
    np.testing.assert_equal(graph.edges[1, 2], {"weight": value, "k": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [("k 0,5", "line 3 gives k as 0,5"), ("k 12km 3", "gives k as 12km"), ('k "a', "not closed")],
)
def test_gml_that_is_no_number_is_refused(file, text, message):
    with pytest.raises(netctl.InputError, match=message):
        netctl.read_graph(file("g.gml", gml(text)))


def graphml(body, keys="", default="undirected", after=""):
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}'
        f'<graph edgedefault="{default}"><node id="a"/><node id="b"/>{body}</graph>'
        f"{after}</graphml>"
    )


def test_graphml_nested_graphs_keep_their_nodes_edges_and_directions(file):
    inner = '<node id="x"/><node id="y"><graph><node id="z"/></graph></node>'
    inner += '<edge source="x" target="z"/>'
    body = f'<node id="c"><graph edgedefault="directed">{inner}</graph></node>'
    graph = netctl.read_graph(file("g.graphml", graphml(body + '<edge source="a" target="x"/>')))
    assert set(graph) == set("abcxyz") and "2 nested" in notes(graph)
    assert set(graph.edges) == {("x", "z"), ("a", "x"), ("x", "a")}


def test_graphml_with_two_graphs_says_so(file):
    graph = netctl.read_graph(file("g.graphml", graphml("", after='<graph><node id="a"/></graph>')))
    assert list(graph) == ["a", "b"] and "holds 2 graphs" in notes(graph)


@pytest.mark.parametrize("scope", ['for="all"', ""])
def test_graphml_defaults_for_all(file, scope):
    keys = f'<key id="d" {scope} attr.name="k" attr.type="double"><default>2.5</default></key>'
    keys += '<key id="colour" for="edge"/>'
    body = '<edge source="a" target="b"/><node id="c"><data key="d"> 1e-3 </data></node>'
    body += '<edge source="b" target="c"><data key="d"/><data key="colour">red</data></edge>'
    graph = netctl.read_graph(file("g.graphml", graphml(body, keys)))
    assert dict(graph.nodes(data="k")) == {"a": 2.5, "b": 2.5, "c": 0.001}
    assert [data["k"] for *_, data in graph.edges(data=True)] == [2.5, 2.5]
    assert graph.edges["b", "c"]["colour"] == "red"


@pytest.mark.parametrize(
    ("default", "one", "other"),
    [("undirected", 'directed="true"', ""), ("directed", "", 'directed="0"')],
)
def test_graphml_with_both_kinds_of_edge(file, default, one, other):
    body = f'<node id="c"/><edge source="a" target="b" {one}/><edge source="b" target="c" {other}/>'
    path = file("g.graphml", graphml(body, default=default))
    assert set(netctl.read_graph(path).edges) == {("a", "b"), ("b", "c"), ("c", "b")}
    assert "parallel" not in notes(netctl.read_graph(path, directed=False))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<hyperedge><endpoint node="a"/></hyperedge>', "has a hyperedge"),
        ('<node id="c"><locator/></node>', "in another file"),
        ('<edge source="a" target="b" directed="yes"/>', "Give true or false"),
    ],
)
def test_graphml_that_is_no_network_is_refused(file, body, message):
    with pytest.raises(netctl.InputError, match=message):
        netctl.read_graph(file("g.graphml", graphml(body)))


def case(tap="0", kind=1, start="function mpc = tiny", prefix="mpc."):
    return f"""{start}
    {prefix}baseMVA = 100; name = "50% load";
    {prefix}bus = [1 3 0; 2 1 0; 3 {kind} 0];
    {prefix}branch = [1 2 0 0.5 0 0 0 0 {tap} -3 1; 2 3 0 0.25 0 0 0 0 0 0 1];
    """


def susceptances(graph):
    return {(u, v): value for u, v, value in graph.edges(data="susceptance")}


def test_an_isolated_bus_is_left_out_with_its_branches(file, tmp_path):
    tables = {"bus": [[1, 3], [2, 1], [3, 4]], "branch": np.eye(2, 11, 20)}
    tables["branch"][:, [0, 1, 3, 10]] = [[1, 2, 0.5, 1], [2, 3, 0.25, 1]]
    savemat(tmp_path / "c.mat", {"mpc": tables})
    for path in file("c.m", case(kind=4)), tmp_path / "c.mat":
        graph = netctl.read_graph(path)
        assert (list(graph), susceptances(graph)) == ([1, 2], {(1, 2): 2})
        assert "isolated bus(es) 3" in notes(graph)


@pytest.mark.parametrize("tap", ["220/230", "220 / 230", "(230 - 10)/230", "1 - 1/23"])
def test_a_tap_may_be_arithmetic(file, tap):
    found = susceptances(netctl.read_graph(file("c.m", case(tap))))
    assert found == pytest.approx({(1, 2): 2 * 230 / 220, (2, 3): 4})


def test_a_tap_is_never_code(file):
    with pytest.raises(netctl.InputError, match="plain arithmetic"):
        netctl.read_graph(file("c.m", case("system(1)")))


def test_arithmetic_follows_matlab():
    row = "1 -2, 1 - 2 -2^2 2^3^2 2^-1 12/sqrt(9) 1d-3 (1 +2)*3 2.*pi 1/0 2x"
    expected = [1, -2, -1, -4, 64, 0.5, 4, 0.001, 9, 2 * math.pi, math.nan, math.nan]
    np.testing.assert_equal([value_of(text) for text in elements(row)], expected)


def test_a_case_of_version_1(file):
    text = case(start="function [baseMVA, bus, gen, branch] = tiny", prefix="")
    assert susceptances(netctl.read_graph(file("c.m", text))) == {(1, 2): 2, (2, 3): 4}
