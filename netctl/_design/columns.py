"""Solving many columns: which solver, and on which cores or workers."""

from __future__ import annotations

import numpy as np

from netctl._base.arrays import Array, members_of, offsets, ranges
from netctl._base.cluster import connect
from netctl._base.errors import import_extra
from netctl._base.native import in_threads, native, spans
from netctl._base.progress import progress
from netctl._controller.taps import Taps
from netctl._design import robust
from netctl._design.compiled import UNSOLVED, Output, solve_nodes
from netctl._design.problem import Local, Problem, local_problem

# Region entries times taps. Below this the robust solver finishes before the compiler would.
COMPILE_ABOVE = 300_000


def write(local: Local, z: Array, states: Array, out: Output) -> None:
    """Put a node's solutions in its states' blocks. R[1] stays as it is."""
    block, count = np.zeros(local.free.shape), local.n_region_states
    for column, state in enumerate(states):
        block[local.free] = z[:, column]
        out.R[out.R_start[state] : out.R_start[state] + count, 1:] = block[:count, 1:]
        out.M[out.M_start[state] : out.M_start[state] + len(block) - count] = block[count:]


def _suits_compiled(problem: Problem) -> bool:
    work = (len(problem.x_region.row) + len(problem.u_region.row)) * problem.horizon
    # A checked weight with one entry in each row is diagonal and positive.
    return work > COMPILE_ABOVE and all(
        (np.diff(weight.start) == 1).all()
        for weight in (problem.state_weight, problem.input_weight)
    )


def _states_of(problem: Problem, nodes: Array) -> Array:
    start, members = problem.states
    return members[ranges(start[nodes], start[nodes + 1])]


def _solve(problem: Problem, nodes: Array, out: Output, compiled: bool) -> int:
    states = _states_of(problem, nodes)
    out.residual[states] = UNSOLVED
    if compiled:
        native(solve_nodes)(problem, nodes, out)
    node_of = np.repeat(nodes, problem.states.start[nodes + 1] - problem.states.start[nodes])
    for node in np.unique(node_of[out.residual[states] == UNSOLVED]):
        local, own = local_problem(problem, node), members_of(problem.states, node)
        z, out.residual[own] = robust.solve(local)
        write(local, z, own, out)
    return len(nodes)


def solve_columns(
    problem: Problem, nodes: Array, R: Taps, M: Taps, scheduler: str | None = None
) -> Array:
    """Fill in the columns of these nodes' states. Returns each state's largest residual."""
    out = Output(R.start, R.values, M.start, M.values, np.zeros(R.shape[1]))
    compiled = _suits_compiled(problem)
    size = max(64, len(nodes) // 200) if compiled else 8
    pieces = [nodes[low:high] for low, high in spans(len(nodes), size)]
    with progress("Designing", len(nodes)) as advance:
        if scheduler is None:
            # Threads would only fight over the interpreter in the robust solver.
            spread = in_threads if compiled else map
            for done in spread(lambda piece: _solve(problem, piece, out, compiled), pieces):
                advance(done)
            return out.residual
        distributed = import_extra("distributed", "cluster")
        with connect(scheduler) as client:
            shared = client.submit(_identity, problem, pure=False)
            jobs = [client.submit(_solve_remotely, shared, piece, compiled) for piece in pieces]
            for job in distributed.as_completed(jobs, loop=client.loop):
                piece, r_values, m_values, residual = job.result()
                job.release()
                states = _states_of(problem, piece)
                R.values[ranges(R.start[states], R.start[states + 1]), 1:] = r_values[:, 1:]
                M.values[ranges(M.start[states], M.start[states + 1])] = m_values
                out.residual[states] = residual
                advance(len(piece))
    return out.residual


def _identity(problem: Problem) -> Problem:
    """As a task's result, unlike scattered data, the problem outlives the worker that holds it."""
    return problem


def _solve_remotely(problem: Problem, nodes: Array, compiled: bool) -> tuple[Array, ...]:
    states, count = _states_of(problem, nodes), len(problem.states.members)
    widths = problem.states.start[nodes + 1] - problem.states.start[nodes]
    blocks = []
    for region in problem.x_region, problem.u_region:
        packed = offsets(np.repeat(region.start[nodes + 1] - region.start[nodes], widths))
        start = np.zeros(count, np.int64)
        start[states] = packed[:-1]
        blocks += [start, np.zeros((packed[-1], problem.horizon))]
    out = Output(blocks[0], blocks[1], blocks[2], blocks[3], np.zeros(count))
    _solve(problem, nodes, out, compiled)
    return nodes, out.R, out.M, out.residual[states]
