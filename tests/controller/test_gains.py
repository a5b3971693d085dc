"""Gains, against direct recursions."""

import math

import control
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import everything, impairments
from oracles import close, irregular, seeds, statuses
from scipy import linalg

import netctl
from netctl._engines import chunks

engines, policies = st.sampled_from(["events", "compiled"]), st.sampled_from(["hold", "zero"])
more = settings(max_examples=2 * settings().max_examples)

PATH = netctl.Plant.from_matrices(
    [[1.1, 0.3, 0], [0.2, 0.9, 0.3], [0, -0.2, 1.05]], np.eye(3)[:, [0, 2]]
)
PATH_GAIN = [[0.80, 0.48, 0.14], [0.10, 0.11, 0.79]]


def with_gain(seed):
    case, rng = irregular(seed), np.random.default_rng([seed, 2])
    K = rng.normal(0, 0.15, case.B.T.shape) * (rng.random(case.B.T.shape) < 0.7)
    return case, K, [None, None, "relay", case.state_node[0]][rng.integers(4)]


def ages(case, network, at=None):
    length = dict(nx.all_pairs_dijkstra_path_length(case.links, weight="length"))
    way = np.array(
        [
            [length[j][a] if at is None else length[j][at] + length[at][a] for j in case.state_node]
            for a in case.actuator_node
        ]
    )
    delay = network.sensing_delay + way / network.speed + network.actuation_delay
    return np.ceil(delay - 1e-9).astype(int)


def recursion(A, B, K, age, w):
    x, u = np.zeros((len(w) + 1, len(A))), np.zeros((len(w), len(K)))
    for k in range(len(w)):
        u[k] = -(K * x[np.maximum(k - age, 0), np.arange(len(A))]).sum(axis=1)
        x[k + 1] = A @ x[k] + B @ u[k] + w[k]
    return x, u


def exact(A, B, K, age):
    """The spectral radius and the cost under unit noise, from the last samples as the state."""
    n, depth = len(A), age.max() + 1
    U = np.hstack([-K * (age == old) for old in range(depth)])
    F = np.eye(n * depth, k=-n)
    F[:n] = A @ np.eye(n, n * depth) + B @ U
    if (radius := np.abs(linalg.eigvals(F)).max()) >= 1:
        return radius, None
    P = linalg.solve_discrete_lyapunov(F, np.diag(np.arange(n * depth) < n).astype(float))
    return radius, np.trace(P[:n, :n]) + np.trace(U @ P @ U.T)


def check_against(result, case, K, age):
    x, u = recursion(case.A, case.B, K, age, result.w)
    close(result.x, x)
    close(result.u, u)
    radius, cost = exact(case.A, case.B, K, age)
    assert result.certificate.spectral_radius == pytest.approx(
        radius, abs=0.05 * (radius < 0.1) + 1e-6
    )
    assert result.certificate.awgn_cost == pytest.approx(cost)


@more
@given(seeds, engines, policies)
def test_each_entry_acts_at_its_age(seed, engine, policy):
    case, K, at = with_gain(seed)
    controller = netctl.gain(case.plant, case.network, K, on_missing=policy, at=at)
    result = netctl.simulate(
        case.plant, case.network, controller, netctl.AWGN(), steps=20, engine=engine
    )
    age = ages(case, case.network, at)
    check_against(result, case, K, age)
    assert statuses(result)["actuation_deadline"] == "pass"
    assert {statuses(result)[name] for name in ("reference_deadline", "estimate")} == {"skipped"}
    for tap in range(1, controller.horizon + 1):
        close(controller.M[tap].toarray(), -K * (age == tap - 1))
    system = controller.to_control(closed_loop=True)
    response = control.forced_response(system, None, result.w.T, squeeze=False).outputs.T
    close(response, np.hstack([result.x[:-1], result.u]))


@more
@given(seeds, engines, policies, st.sampled_from([0.3, 0.9, 20]))
def test_on_another_network_it_holds_the_newest_or_zeroes_the_late(seed, engine, policy, speed):
    (case, K, _), w = with_gain(seed), netctl.AWGN()
    real = case.network._replace(speed=speed)
    controller = netctl.gain(case.plant, case.network, K, on_missing=policy)
    result = netctl.simulate(case.plant, real, controller, w, steps=20, engine=engine)
    nominal, true = ages(case, case.network), ages(case, real)
    if policy == "hold":
        check_against(result, case, K, true)
    else:
        check_against(result, case, K * (true <= nominal), nominal)
    late = ((true > nominal) & (K != 0) & (nominal < len(result.u) - 1)).any()
    assert (statuses(result)["actuation_deadline"] == "fail") == late


@given(seeds, policies)
def test_under_loss_and_jitter_it_uses_what_the_trace_says_arrived(seed, policy):
    case, K, _ = with_gain(seed)
    real = case.network._replace(loss=0.2, jitter={"kind": "exponential", "mean": 0.7})
    controller, nominal = netctl.gain(case.plant, real, K, on_missing=policy), ages(case, real)
    result = netctl.simulate(case.plant, real, controller, netctl.AWGN(), steps=20, trace=True)
    came = {
        (row["sender"], row["receiver"], row["step"] + 1): row["arrived"] for row in result.trace
    }
    u = np.zeros_like(result.u)
    for k, (a, j) in ((k, entry) for k in range(len(u)) for entry in np.argwhere(K)):
        ends = str(case.state_node[j]), str(case.actuator_node[a])
        tried = range(1, k + 1) if policy == "hold" else [k - nominal[a, j]]
        own = {sample: sample + real.sensing_delay for sample in tried if ends[0] == ends[1]}
        times = {sample: own.get(sample) or came.get((*ends, sample)) for sample in tried}
        usable = [
            s
            for s, time in times.items()
            if s > 0 and time and time <= k - real.actuation_delay + 1e-9
        ]
        u[k, a] -= K[a, j] * result.x[max(usable, default=0), j]
    close(result.u, u)


@more
@given(seeds, policies, st.sampled_from([3, 256]), st.sampled_from([0, 0.3, 3000]))
def test_the_engines_agree(seed, policy, rows, error):
    case, K, at = with_gain(seed)
    controller = netctl.gain(case.plant, case.network, K, on_missing=policy, at=at)
    network = case.network._replace(**impairments(seed, case))
    keys = {"steps": 24, "seed": seed, "perturbation": netctl.Perturbation(kind="gain", size=error)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_MOST_ROWS", rows)
        events, compiled = (
            netctl.simulate(case.plant, network, controller, netctl.AWGN(), engine=name, **keys)
            for name in ("events", "compiled")
        )
    close(events.x, compiled.x)
    close(events.u, compiled.u)
    assert events.messages == compiled.messages
    one, other = (result.checks["actuation_deadline"] for result in (events, compiled))
    assert one.violations == other.violations
    assert not one.violations or one.first["text"][:40] == other.first["text"][:40]


@given(seeds, policies)
def test_every_message_is_accounted_for_on_any_network(seed, policy):
    case, K, at = with_gain(seed)
    controller = netctl.gain(case.plant, case.network, K, on_missing=policy, at=at)
    network = case.network._replace(**everything(seed, case))
    result = netctl.simulate(case.plant, network, controller, netctl.AWGN(), steps=25, trace=True)
    fates = [result.messages[fate] for fate in ("on_time", "late", "lost", "in_flight")]
    assert result.messages["sent"] == sum(fates) == len(result.trace)


@pytest.mark.parametrize(
    ("policy", "loss", "cost"), [("hold", 0.5, 10.401381), ("zero", 0.5, 10.040157)]
)
def test_the_costs_of_a_gain_on_a_path(policy, loss, cost):
    network = netctl.Network(speed=2, actuation_delay=0, loss=loss)
    controller = netctl.gain(PATH, network, PATH_GAIN, on_missing=policy)
    assert controller.cost == pytest.approx(8.946717, abs=1e-6)
    runs = netctl.simulate_many(
        PATH, network, controller, netctl.AWGN(), seeds=range(40), steps=20_000, engine="compiled"
    )
    means = [run.total_cost / 20_000 for run in runs]
    assert abs(np.mean(means) - cost) < 4 * np.std(means) / 40**0.5 < 0.1


@pytest.mark.parametrize("engine", ["events", "compiled"])
def test_lost_commands_are_held_or_zeroed(engine):
    plant = netctl.Plant.from_matrices([[1.2]], [[1.0]])
    down = {"kind": "link", "between": ["far", 0], "one_way": True, "start": 3, "stop": 5}
    network = netctl.Network(
        graph=nx.Graph([(0, "far")]), speed=math.inf, actuation_delay=0, faults=[down]
    )
    for policy in "hold", "zero":
        controller = netctl.gain(plant, network, 1.2, at="far", on_missing=policy)
        result = netctl.simulate(plant, network, controller, netctl.AWGN(), steps=8, engine=engine)
        expected = -1.2 * result.x[:-1, 0]
        expected[3:5] = expected[2] if policy == "hold" else 0
        close(result.u[:, 0], expected)
        assert result.checks["actuation_deadline"].violations == 2
        assert (
            result.checks["actuation_deadline"]
            .first["text"]
            .startswith(
                "the output 'command to 0' for step 3 of node far was due at node 0 at t = 3"
            )
        )


def test_a_held_sample_is_sent_again_only_when_it_has_moved():
    network = netctl.Network(speed=2, threshold=0.1)
    plant = netctl.Plant.chain(2, diagonal=0.0, upper=0.0, lower=1e-9)
    controller = netctl.gain(plant, network, [[0, 0], [0.01, 0]])
    result = netctl.simulate(plant, network, controller, netctl.Step(node=0, stop=6), steps=12)
    assert (
        result.messages["sent"] == 2 and result.u[:, 1].tolist() == [0] * 3 + [-0.01] * 6 + [0] * 3
    )


@given(seeds)
def test_lqr_is_the_riccati_gain_within_its_radius(seed):
    case = irregular(seed, actuated=1, weights="full")
    weights = {key: case.settings[key] for key in ("state_weight", "input_weight")}
    instant = case.network._replace(speed=math.inf, sensing_delay=0, actuation_delay=0)
    K, P, _ = control.dlqr(case.A, case.B, *weights.values())
    assert netctl.gain(case.plant, instant, "lqr", **weights).cost == pytest.approx(np.trace(P))
    neighbours = case.graph.to_undirected()
    for state, actuator in zip(*case.B.nonzero(), strict=True):
        neighbours.add_edge(case.state_node[state], case.actuator_node[actuator])
    hops = dict(nx.all_pairs_shortest_path_length(neighbours, 1))
    near = [[j in hops[a] for j in case.state_node] for a in case.actuator_node]
    close(netctl.gain(case.plant, instant, "lqr", radius=1, **weights).M[1].toarray(), -K * near)


def test_injected_errors():
    network, age = netctl.Network(speed=2, actuation_delay=0), np.array([[0, 1, 1], [1, 1, 0]])
    controller, A, B = (
        netctl.gain(PATH, network, PATH_GAIN, at=None),
        PATH.A.toarray(),
        PATH.B.toarray(),
    )
    for error, loop in [
        ({"kind": "gain", "size": 0.2}, (A, B, 1.2 * np.array(PATH_GAIN))),
        ({"kind": "model", "size": 0.1, "matrices": "A"}, (1.1 * A, B, np.array(PATH_GAIN))),
        ({"kind": "rounding", "bits": 1}, (A, B, np.array([[1, 0.5, 0.125], [0.125, 0.125, 1]]))),
    ]:
        certificate = netctl.certify(PATH, network, controller, netctl.Perturbation(**error))
        assert certificate.spectral_radius == pytest.approx(exact(*loop, age)[0])
    with pytest.raises(netctl.InputError, match="no meaning for a gain"):
        netctl.certify(PATH, network, controller, netctl.Perturbation(kind="random", size=1))


def test_a_large_gain_is_certified_from_its_taps():
    plant, network = netctl.Plant.chain(1500, diagonal=0.5, upper=0, lower=0.1), netctl.Network()
    small = netctl.Plant.chain(60, diagonal=0.5, upper=0, lower=0.1)
    costs = [netctl.gain(p, network, 0.05 * abs(p.A)).cost / p.n_states for p in (plant, small)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"K": np.eye(3)}, r"controller.K: the shape is \(3, 3\). Give it the shape \(2, 3\)"),
        ({"on_missing": "keep"}, "controller.on_missing: must be 'hold' or 'zero'"),
        ({"at": "plc"}, "controller.at: there is no node 'plc'"),
        ({"network": netctl.Network(graph=nx.DiGraph([(0, 1), (1, 2)]))}, "has no route"),
        ({"network": netctl.Network(speed=1e-6)}, "takes too many steps"),
        ({"network": netctl.Network(actuation="on_arrival")}, "needs a continuous-time plant"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(netctl.InputError, match=message):
        netctl.gain(PATH, **{"network": netctl.Network(), "K": PATH_GAIN} | keys)
