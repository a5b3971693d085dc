"""Second moments by brute force over every fate of every packet. It shares no code with netctl."""

import itertools
import math

import networkx as nx
import numpy as np
from oracles import dense

import netctl


def mesh(seed):
    """A few nodes with one or two states, on a meshed network whose shortest paths are unique."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 5))
    owner = rng.permutation([*range(count), *rng.integers(count, size=rng.integers(2))]).tolist()
    n = len(owner)
    A = rng.uniform(-0.7, 0.7, (n, n)) * (rng.random((n, n)) < 0.6) + 0.3 * np.eye(n)
    B = np.diag(rng.uniform(0.6, 1.4, n))
    links = nx.cycle_graph([*range(count), "relay"])
    links.add_edge(0, count // 2)
    for edge in links.edges.values():
        edge["length"] = rng.uniform(0.3, 1)
    root = rng.normal(size=(n, n))
    weights = {
        "state_weight": root @ root.T,
        "input_weight": np.diag(rng.uniform(0.5, 2, n)),
        "disturbance_variance": rng.uniform(0.1, 2, n),
    }
    timing = {"graph": links, "speed": 2, "actuation_delay": rng.choice([0, 0.4])}
    return netctl.Plant.from_matrices(A, B, node_of_state=owner), timing, weights, rng


def link_outcomes(time, loss=0.0, samples=(0.0,), retries=0, retry_after=0.0):
    """Each time that a link may take, with its chance."""
    found = {math.inf: loss ** (retries + 1)}
    for attempt, extra in itertools.product(range(retries + 1), samples):
        taken = time + attempt * retry_after + extra
        found[taken] = found.get(taken, 0) + loss**attempt * (1 - loss) / len(samples)
    return [(taken, chance) for taken, chance in found.items() if chance]


def fates_of(source, timing, outcomes):
    """Every way that one broadcast can go: its chance, and when it reaches each node."""
    graph = timing["graph"]
    paths = nx.single_source_dijkstra_path(graph, source, weight="length")
    paths.pop("relay")
    tree = sorted({hop for path in paths.values() for hop in itertools.pairwise(path)}, key=str)
    each = [outcomes(hop, graph.edges[hop]["length"] / timing["speed"]) for hop in tree]
    for fate in itertools.product(*each):
        taken = {hop: time for hop, (time, _) in zip(tree, fate, strict=True)}
        arrival = {v: sum(taken[hop] for hop in itertools.pairwise(p)) for v, p in paths.items()}
        yield math.prod(chance for _, chance in fate), arrival


def moments(fixed, by_source, noise, weight):
    """For `z' = (fixed + Σ random) [z; noise]`, whose last rows are outputs and not states."""
    order = len(fixed) - len(weight)
    mean, square = fixed.copy(), 0
    for fates in by_source:
        own = sum(chance * matrix for chance, matrix in fates)
        flat = np.array([np.sqrt(chance) * (matrix - own).ravel() for chance, matrix in fates])
        mean, square = mean + own, square + flat.T @ flat
    rows, columns = fixed.shape
    square = square.reshape(rows, columns, rows, columns) + np.multiply.outer(mean, mean)
    square = square.transpose(0, 2, 1, 3)
    loop = square[:order, :order, :order, :order].reshape(order**2, -1)
    if np.abs(np.linalg.eigvals(loop)).max() >= 1:
        return math.inf
    added = np.einsum("ijkk,k->ij", square[:, :, order:, order:], noise)
    state = np.linalg.solve(np.eye(order**2) - loop, added[:order, :order].ravel())
    outputs = added + square[:, :, :order, :order].reshape(rows, rows, -1) @ state
    return float((outputs[order:, order:] * weight).sum())


def _weight(weights):
    Q, R = weights["state_weight"], weights["input_weight"]
    return np.block([[Q, 0 * Q], [0 * Q, R]])


def cost_of_taps(plant, controller, timing, weights, outcomes, noise=0.0, gain=1.0):
    """The state is x, then the references and the inputs set aside for later steps."""
    A, B, n = plant.A.toarray(), plant.B.toarray(), plant.n_states
    R, M, T = dense(controller.R), gain * dense(controller.M), controller.horizon
    order, owner = n * (2 * T - 1), np.array(plant.node_of_state)
    x, *parts = np.split(np.eye(order + 2 * n), 2 * T + 1)
    references, inputs, (w, v) = parts[: T - 1], parts[T - 1 : -2], parts[-2:]
    estimate, zero = x + v - references[0], 0 * x
    later = [*references[1:], zero, *inputs[1:], zero]
    fixed = np.vstack([A @ x + B @ inputs[0] + w, *later, x, inputs[0]])
    by_source = []
    for source in plant.nodes:
        fates, sent = [], (owner == source)[:, None] * estimate
        for chance, arrival in fates_of(source, timing, outcomes):
            came = np.array([arrival[node] for node in owner])[:, None] - 1e-9
            to_x = [(came <= tap) * R[tap] @ sent for tap in range(1, T)]
            to_u = [(came + timing["actuation_delay"] <= tap) * M[tap] @ sent for tap in range(T)]
            fates.append((chance, np.vstack([B @ to_u[0], *to_x, *to_u[1:], zero, to_u[0]])))
        by_source.append(fates)
    variances = np.r_[weights["disturbance_variance"], np.full(n, noise**2)]
    return moments(fixed, by_source, variances, _weight(weights))


def cost_of_gain(plant, K, holds, timing, weights, outcomes):
    """Under loss alone. The state is x, the inputs set aside, and each entry's last sample."""
    A, B, n = plant.A.toarray(), plant.B.toarray(), plant.n_states
    owner, entries = plant.node_of_state, list(zip(*K.nonzero(), strict=True))
    way = dict(nx.all_pairs_dijkstra_path_length(timing["graph"], weight="length"))
    delays = (way[owner[j]][owner[a]] / timing["speed"] for a, j in entries)
    ages = [math.ceil(delay + timing["actuation_delay"] - 1e-9) for delay in delays]
    depth = max(ages, default=0) + 1
    first_held = n * (depth + 1)
    order = first_held + len(entries)
    unit = np.eye(order + n)
    fixed = np.zeros((order + 2 * n, order + n))
    fixed[:n] = A @ unit[:n] + B @ unit[n : 2 * n] + unit[order:]
    fixed[n : first_held - n], fixed[order:] = unit[2 * n : first_held], unit[: 2 * n]
    by_source = []
    for source in plant.nodes:
        by_source.append([])
        for chance, arrival in fates_of(source, timing, outcomes):
            matrix = 0 * fixed
            for i, ((a, j), age) in enumerate(zip(entries, ages, strict=True)):
                if owner[j] == source:
                    came = arrival[owner[a]] < math.inf
                    matrix[first_held + i] = value = (
                        unit[j] if came else holds * unit[first_held + i]
                    )
                    matrix[n * age + a if age else order + n + a] -= K[a, j] * value
            matrix[:n] = B @ matrix[order + n :]
            by_source[-1].append((chance, matrix))
    return moments(fixed, by_source, weights["disturbance_variance"], _weight(weights))


def jump_cost(follows, matrices, outputs):
    """Of `z' = matrices[mode] z + e₀ w`, with the cost |outputs[mode] z|²."""
    size, modes = len(matrices[0]), len(follows)
    values, vectors = np.linalg.eig(follows.T)
    share = vectors[:, np.abs(values - 1).argmin()].real
    squares = [np.kron(matrix, matrix) for matrix in matrices]
    loop = np.block([[follows[i, j] * squares[i] for i in range(modes)] for j in range(modes)])
    if np.abs(np.linalg.eigvals(loop)).max() >= 1:
        return math.inf
    added = np.kron(share / share.sum(), np.eye(size**2)[0])
    each = np.linalg.solve(np.eye(len(loop)) - loop, added).reshape(modes, size, size)
    return sum(np.trace(C @ P @ C.T) for C, P in zip(outputs, each, strict=True))
