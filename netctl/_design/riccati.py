"""Dense LQR problems without a deadline, and the modes that inputs or weights miss."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from netctl._base.arrays import Array

NEGLIGIBLE = 1e-10  # a singular value, in natural units
_MARGINAL = 1e-7  # how near the unit circle a mode counts as on it


def span(columns: Array) -> Array:
    """An orthonormal basis."""
    if not columns.size:
        return np.zeros((len(columns), 0))
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > NEGLIGIBLE]


def complement(basis: Array) -> Array:
    if not basis.size:
        return np.eye(len(basis))
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def reached(A: Array, B: Array) -> Array:
    """A basis of the states that the inputs reach."""
    sizes = np.linalg.norm(B, axis=0)
    basis = newest = span(B[:, sizes > 0] / sizes[sizes > 0])
    while newest.size and basis.shape[1] < len(A):
        newest = A @ newest
        for _ in range(2):
            newest = newest - basis @ (basis.T @ newest)
        newest = span(newest)
        basis = np.hstack([basis, newest])
    return basis


def _modes_outside(A: Array, basis: Array, low: float, high: float) -> Array:
    """A basis of the left eigenvectors that vanish on an invariant space, by their modes' size."""
    rest = complement(basis)
    if not rest.size:
        return rest

    def chosen(real: float, imaginary: float) -> bool:
        return low <= np.hypot(real, imaginary) <= high

    _, vectors, count = linalg.schur(rest.T @ A.T @ rest, sort=chosen)
    return rest @ vectors[:, :count]


def out_of_reach(A: Array, B: Array, least: float = 1 - _MARGINAL) -> Array:
    """The combinations of states that no input moves, and whose modes are at least this large."""
    return _modes_outside(A, reached(A, B), least, np.inf)


def seen(A: Array, Q: Array, up_to: float = 1 + _MARGINAL) -> Array:
    """A basis of all but the modes that never decay and that the weights do not see.

    Those that are larger than `up_to` stay in, so that a controller must still stabilize them.
    """
    sizes, vectors = np.linalg.eigh(Q)
    weighed = vectors[:, sizes > 1e-13 * sizes.max(initial=0.0)]
    return complement(_modes_outside(A.T, reached(A.T, weighed), 1 - _MARGINAL, up_to))


class Optimum(NamedTuple):
    """`x' P x` is the cost to go, and `u = −K x`. The state decays within the space `seen`."""

    P: Array
    K: Array
    seen: Array


def optimum(A: Array, B: Array, Q: Array, R: Array, up_to: float = 1 + _MARGINAL) -> Optimum | None:
    """None if no input makes it decay."""
    basis = seen(A, Q, up_to)
    a, b, q = basis.T @ A @ basis, basis.T @ B, basis.T @ Q @ basis
    if not basis.size:
        return Optimum(0 * Q, 0 * B.T, basis)
    for solver in _by_doubling, _by_schur:
        try:
            P = solver(a, b, (q + q.T) / 2, R)
            if not np.abs(P).max() < 1e100:
                continue
            K = np.linalg.solve(R + b.T @ P @ b, b.T @ P @ a)
            closed = a - b @ K
            miss = np.abs(q + K.T @ R @ K + closed.T @ P @ closed - P).max()
            accurate = solver is _by_schur or miss <= 1e-11 * np.abs(P).max()
            if accurate and np.abs(np.linalg.eigvals(closed)).max() < 1 - 1e-12:
                return Optimum(basis @ P @ basis.T, K @ basis.T, basis)
        except (linalg.LinAlgError, ValueError):
            continue
    return None


def _by_doubling(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Each round doubles the horizon. It is several times quicker than the Schur method."""
    reach, identity = B @ np.linalg.solve(R, B.T), np.eye(len(A))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(45):
            ahead, spread = np.hsplit(
                np.linalg.solve(identity + reach @ Q, np.hstack([A, reach])), 2
            )
            added = A.T @ Q @ ahead
            A, reach, Q = A @ ahead, reach + A @ spread @ A.T, Q + (added + added.T) / 2
            if not np.abs(added).max() > 1e-17 * np.abs(Q).max():
                break
    return Q


def _by_schur(A: Array, B: Array, Q: Array, R: Array) -> Array:
    if not B.size:
        raise ValueError("there are no inputs")
    return linalg.solve_discrete_are(A, B, Q, R)
