"""No deadline, two-way regions, units, and comparisons that are fair."""

import math

import networkx as nx
import numpy as np
import plants
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import close, dense, designed, irregular, seeds, statuses
from scipy import linalg

import netctl

INSTANT = netctl.Network(speed=math.inf, actuation_delay=0)


def test_the_papers_chain_without_a_deadline(chain):
    network = netctl.Network(speed=1.5)
    controller = netctl.llqr(chain, network, radius=9, horizon=math.inf)
    assert controller.cost == pytest.approx(1032.0758834, abs=1e-7)
    kick = netctl.Impulse(node=29)
    result = netctl.simulate(chain, network, controller, kick, steps=controller.horizon + 5)
    assert set(statuses(result).values()) == {"pass"}
    assert result.certificate.awgn_cost == pytest.approx(controller.cost, rel=1e-10)


@pytest.mark.parametrize(("radius", "cost"), [(1, 27.43701256), (5, 27.28871142)])
def test_a_fully_actuated_chain_without_a_deadline(radius, cost):
    A = 1.25 * (0.2 * np.eye(20) + 0.4 * np.eye(20, k=1) + 0.4 * np.eye(20, k=-1))
    A[0, 0] = A[-1, -1] = 0.75
    plant = netctl.Plant.from_matrices(A, np.eye(20))
    assert netctl.llqr(plant, INSTANT, radius=radius, horizon=math.inf).cost == pytest.approx(
        cost, abs=1e-8
    )


@pytest.mark.parametrize(
    ("A", "B", "cost", "advice"),
    [
        ([[1, 0.1], [0, 1]], [[0.005], [0.1]], 35.691518, 'regions = "two-way" works'),
        (np.eye(3), [[1, -1, 0], [0, 1, -1], [0, 0, 1]], 5.493959, 'regions = "two-way" works'),
        (np.diag([1.1, 0.9]), [[1], [1]], 13.493277, 'regions = "two-way" works'),
        (
            [[0.9, 0.1], [0, 0.5]],
            [[1], [0]],
            2.828145,
            r"mode at 0.5, in the state\(s\) 1.*horizon = inf works",
        ),
    ],
)
def test_small_plants_get_their_lqr(A, B, cost, advice, tmp_path):
    plant = netctl.Plant.from_matrices(A, B)
    with pytest.raises(netctl.InfeasibleError, match=advice):
        netctl.llqr(plant, INSTANT, radius=3, horizon=10)
    assert advice.split(".*")[-1] in netctl.suggest(plant, INSTANT, radius=3, horizon=10).text
    controller = netctl.llqr(plant, INSTANT, radius=3, horizon="inf", regions="two-way")
    assert controller.cost == pytest.approx(cost, abs=1e-6)
    controller.save(tmp_path / "c.nc")
    again = netctl.redesign(plant, INSTANT, netctl.load(tmp_path / "c.nc"))
    assert netctl.certify(plant, INSTANT, again).awgn_cost == pytest.approx(cost, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=2 * settings().max_examples)
@given(seeds, st.sampled_from(["forward", "two-way"]))
def test_no_deadline_is_the_limit_of_long_ones(seed, regions):
    case = irregular(seed, weights="full")
    keys = case.settings | {"regions": regions}
    try:
        long = netctl.llqr(case.plant, case.network, **keys | {"horizon": 120})
    except netctl.InfeasibleError:
        long = None
    try:
        endless = netctl.llqr(case.plant, case.network, **keys | {"horizon": math.inf})
    except netctl.InfeasibleError:
        assert long is None
        return
    result = netctl.simulate(case.plant, case.network, endless, netctl.AWGN(), steps=10)
    assert "fail" not in statuses(result).values()
    assert result.certificate.awgn_cost == pytest.approx(endless.cost, rel=1e-8)
    if endless.horizon < 240:
        assert long.cost == pytest.approx(endless.cost, rel=1e-7)


def test_a_scenario_may_have_no_deadline(cli):
    summary = cli("run", "starter", "--set", "controller.horizon=inf", "--json").json
    assert (summary["verdict"]["outcome"], summary["design"]["horizon"]) == ("works", None)
    for change in "controller.approximate=true", "controller.kind=h2":
        assert (
            cli("design", "starter", "--set", "controller.horizon=inf", "--set", change).status == 2
        )


def rescaled(case, seed):
    rng, (n, m) = np.random.default_rng([seed, 5]), case.B.shape
    x, u = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-6, 6, m)
    A, B = x[:, None] * case.A / x, x[:, None] * case.B / u
    plant = netctl.Plant.from_matrices(A, B, node_of_state=case.state_node)
    weights = {
        "state_weight": case.settings["state_weight"] / np.outer(x, x),
        "input_weight": case.settings["input_weight"] / np.outer(u, u),
        "disturbance_variance": x**2,
    }
    return plant, weights, x, u


def _design(kind, plant, case, weights):
    keys = case.settings | weights
    try:
        if kind in ("distributed", "lqr"):
            weights = {
                key: value
                for key, value in keys.items()
                if "radius" not in key and key != "horizon"
            }
            return (netctl.gain if kind == "lqr" else netctl.baseline)(
                plant, case.network, kind, **weights
            )
        if kind == "tuned":
            return netctl.tune(plant, case.network, **keys | {"horizon": 3})
        extra = {"llqr": {}, "inf": {"horizon": math.inf}, "approximate": {"approximate": True}}
        return netctl.llqr(plant, case.network, **keys | extra[kind])
    except netctl.InfeasibleError as error:
        return error.states


@pytest.mark.parametrize("kind", ["llqr", "inf", "approximate", "tuned", "distributed", "lqr"])
@settings(max_examples=settings().max_examples // 3)
@given(seeds)
def test_no_answer_depends_on_units(kind, seed):
    case = irregular(seed, weights="diagonal" if seed % 2 else "full")
    if seed % 3 == 0 and seed % 2:  # a state that has no weight of its own
        driving = np.flatnonzero((case.A - np.diag(case.A.diagonal()))[0])
        case.settings["state_weight"][driving[:1], driving[:1]] = 0
    plant, weights, x, u = rescaled(case, seed)
    plain, scaled = _design(kind, case.plant, case, {}), _design(kind, plant, case, weights)
    if isinstance(plain, list):
        assert sorted(scaled) == sorted(plain)
        return
    taps = min(plain.horizon, scaled.horizon)
    close((dense(scaled.R) * x / x[:, None])[:taps], dense(plain.R)[:taps], 1e-6)
    close((dense(scaled.M) * x / u[:, None])[:taps], dense(plain.M)[:taps], 1e-6)
    assert scaled.cost == pytest.approx(plain.cost, rel=1e-7)
    assume(taps * len(x) < 400)
    w = np.random.default_rng(seed).normal(size=(3, len(x)))
    for network in case.network, case.network._replace(speed=1):
        one = netctl.simulate(case.plant, network, plain, w, steps=15)
        other = netctl.simulate(plant, network, scaled, w * x, steps=15)
        counts = ([check.violations for check in run.checks.values()] for run in (one, other))
        assert next(counts) == next(counts)
        assert one.verdict.outcome == other.verdict.outcome
        radius = one.certificate.spectral_radius
        assert other.certificate.spectral_radius == pytest.approx(
            radius, abs=1e-5 if radius > 0.5 else 0.1
        )


@pytest.mark.parametrize("factor", [1e5, 1e-5])
@pytest.mark.parametrize("weighted", [True, False])
def test_one_state_in_other_units_leaves_a_design_feasible(chain, paper, factor, weighted):
    x = np.where(np.arange(59) == 29, factor, 1)
    plant = netctl.Plant.from_matrices(
        x[:, None] * chain.A.toarray() / x, x[:, None] * chain.B.toarray()
    )
    keys = {"state_weight": x**-2, "disturbance_variance": x**2} if weighted else {}
    controller = netctl.llqr(plant, netctl.Network(speed=1.5), radius=9, horizon=29, **keys)
    assert netctl.certify(plant, netctl.Network(speed=1.5), controller).spectral_radius == 0
    assert not weighted or controller.cost == pytest.approx(paper.cost)


def test_redesign_keeps_to_the_users_units():
    case, _ = designed(4, weights="diagonal")
    plant, weights, x, u = rescaled(case, 4)
    first = netctl.llqr(plant, case.network, **case.settings | weights)
    again = netctl.redesign(plant, case.network, first)
    close(dense(again.M) * x / u[:, None], dense(first.M) * x / u[:, None])


def test_the_default_network_joins_nodes_that_only_an_actuator_couples():
    plant, network, *_ = plants.canal()
    result = netctl.simulate(
        plant, network, netctl.baseline(plant, network, "open-loop"), netctl.AWGN(), steps=1
    )
    links = result.to_xarray()
    assert {
        abs(int(a) - int(b))
        for a, b in zip(links.sender.values, links.receiver.values, strict=True)
    } == {1}
    assert len(links.sender) == 14


def test_an_approximate_design_is_picked_by_its_true_cost_and_owns_up():
    plant, network = netctl.Plant.chain(13), netctl.Network(speed=1.5)
    designs = [
        netctl.llqr(plant, network, radius=2, horizon=8, approximate=True, delta_penalty=price)
        for price in (None, *10.0 ** np.arange(-1, 6))
    ]
    picked, *others = (netctl.certify(plant, network, one).mean_square.cost for one in designs)
    assert picked <= min(others) * (1 + 1e-9)
    assert f"true cost is {picked:.6g}" in designs[0].notes[0]
    hopeless = netctl.Plant.from_matrices([[1.5, 0], [1, 0.5]], [[0], [1]])
    assert (
        "It is unstable"
        in netctl.llqr(hopeless, network, radius=1, horizon=4, approximate=True).notes[0]
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"network.speed": "inf", "network.actuation_delay": 2},
        {"compare.ideal_delay": 3},
        {"compare.delay": 0},
        {"controller.approximate": True, "controller.delta_penalty": 0.01, "network.speed": 0.7},
    ],
)
def test_nothing_is_shown_as_cheaper_than_its_ideal(changes):
    changes = {"plant.graph.nodes": 6, "disturbance": None} | changes
    found = netctl.compare("starter", changes).summary()["controllers"]
    assert min(one["relative"] for one in found.values() if one["cost"]) >= 1 - 1e-9
    for one in found.values():
        if one["cost"] and one["cost"] < found["ideal"]["cost"] * (1 - 1e-9):
            assert any("acts sooner than the ideal" in note for note in one["notes"])


def test_a_mode_that_the_weights_do_not_see_costs_nothing():
    L = nx.laplacian_matrix(nx.path_graph(4)).toarray()
    plant = netctl.Plant.from_matrices(np.eye(4) - 0.1 * L, np.eye(4))
    open_loop, ideal = (
        netctl.baseline(plant, INSTANT, kind, state_weight=L) for kind in ("open-loop", "ideal")
    )
    assert open_loop.cost == pytest.approx(16.735680, abs=1e-6)
    each = (
        linalg.solve_discrete_are([[1 - 0.1 * size]], [[1]], [[size]], [[1]])
        for size in linalg.eigvalsh(L)[1:]
    )
    assert ideal.cost == pytest.approx(sum(each).item())
    assert ideal.horizon < 100


def test_a_mode_out_of_reach_is_named():
    plant = netctl.Plant.from_matrices(
        np.diag([1.2, 1.2, 0.5]), [[1], [1], [1]], node_of_state="abc"
    )
    for design in (
        lambda: netctl.baseline(plant, INSTANT, "ideal"),
        lambda: netctl.gain(plant, INSTANT, "lqr"),
        lambda: netctl.llqr(plant, INSTANT, radius=2, horizon=5),
    ):
        with pytest.raises(
            netctl.InfeasibleError, match=r"the mode at 1.2, in the state\(s\) a, b\."
        ):
            design()


@pytest.mark.parametrize(
    ("network", "key", "most"),
    [
        ({"delay": 0.9}, "network.delay", 0.5),
        ({"compute_time": 1.7}, "network.compute_time", 1),
        ({"actuation_delay": 2.5}, "network.actuation_delay", 1),
        ({"links": [{"between": [3, 4], "delay": 4}]}, "network.links.delay", 1),
    ],
)
def test_suggest_names_the_delay_that_binds(network, key, most):
    plant, keys = netctl.Plant.chain(9), {"radius": 1, "horizon": 6}
    found = netctl.suggest(
        plant, netctl.Network(**{"speed": math.inf, "actuation_delay": 0} | network), **keys
    )
    assert found.delays == {key: most}
    assert f"{key} of at most {most:g}" in found.text
    assert "actuator is missing" not in found.text
    assert "tuned" in found.text
