"""State-space forms of transfer functions. scipy's own drop every coefficient under 1e-14."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from netctl._base.arrays import Array

_RANK_TOLERANCE = 1e-9


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array

    def then(self, other: StateSpace) -> StateSpace:
        """In series."""
        corner = np.zeros((len(self.A), len(other.A)))
        return StateSpace(
            np.block([[self.A, corner], [other.B @ self.C, other.A]]),
            np.vstack([self.B, other.B @ self.D]),
            np.hstack([other.D @ self.C, other.C]),
            other.D @ self.D,
        )

    def transposed(self) -> StateSpace:
        return StateSpace(self.A.T, self.C.T, self.B.T, self.D.T)

    def response(self, point: complex) -> Array:
        return self.C @ np.linalg.solve(point * np.eye(len(self.A)) - self.A, self.B) + self.D


def of_polynomials(numerators: Sequence[Array], denominator: Array) -> StateSpace:
    """One input, and an output for each numerator. Coefficients are of falling powers."""
    bottom = np.trim_zeros(np.asarray(denominator, float), "f")
    tops = [np.trim_zeros(np.asarray(top, float), "f") for top in numerators]
    if not len(bottom) or max(map(len, tops)) > len(bottom):
        raise ValueError("has more zeros than poles, so it would need the future. Add a filter.")
    top = np.array([np.pad(top, (len(bottom) - len(top), 0)) for top in tops]) / bottom[0]
    lower, order = bottom[1:] / bottom[0], len(bottom) - 1
    A = np.eye(order, k=-1)
    A[:1] = -lower
    return StateSpace(A, np.eye(order, 1), top[:, 1:] - top[:, :1] * lower, top[:, :1])


def of_roots(zeros: Array, poles: Array, gain: float) -> StateSpace:
    """Sections of second order in series. One polynomial would move roots that lie close."""
    if len(zeros) > len(poles):
        raise ValueError("has more zeros than poles, so it would need the future. Add a filter.")
    tops, bottoms = _factors(zeros), _factors(poles)
    tops += [np.ones(1)] * (len(bottoms) - len(tops))
    # Each section takes a share of the gain, so that no state is far larger than the next.
    share = abs(gain) ** (1 / len(bottoms)) if bottoms else 1.0
    sections = [of_polynomials([share * t], b) for t, b in zip(tops, bottoms, strict=True)]
    rest = of_polynomials([np.array([np.sign(gain) if bottoms else gain])], np.ones(1))
    return reduce(StateSpace.then, sections, rest)


def _factors(roots: Array) -> list[Array]:
    """Real polynomials of degree 2, and then perhaps one of degree 1."""
    roots = np.asarray(roots, complex)
    is_real = np.abs(roots.imag) <= 1e-12 * np.abs(roots)
    upper, lower = (np.sort(some[~is_real & (some.imag > 0)]) for some in (roots, roots.conj()))
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=1e-8, atol=0):
        raise ValueError("has a complex root without its conjugate. Give a real system.")
    real = np.sort(roots[is_real].real)
    pairs = [np.array([1.0, -2 * root.real, abs(root) ** 2]) for root in upper]
    return pairs + [np.poly(real[i : i + 2]) for i in range(0, len(real), 2)]


def of_matrix(
    numerators: Sequence[Sequence[Array]], denominators: Sequence[Sequence[Array]]
) -> StateSpace:
    """Both are by output and then by input."""
    outputs, inputs = len(numerators), len(numerators[0])
    parts = []
    for column in range(inputs):
        sharing = defaultdict(list)
        for row in range(outputs):
            if np.any(numerators[row][column]):
                sharing[tuple(denominators[row][column])].append(row)
        for bottom, rows in sharing.items():
            part = of_polynomials([numerators[row][column] for row in rows], np.array(bottom))
            parts.append((part, rows, column))
    return added_up(parts, outputs, inputs)


def added_up(
    parts: list[tuple[StateSpace, list[int], int]], outputs: int, inputs: int
) -> StateSpace:
    """Each part leads from one input to some outputs."""
    order = sum(len(part.A) for part, *_ in parts)
    shapes = (order, order), (order, inputs), (outputs, order), (outputs, inputs)
    whole, first = StateSpace(*map(np.zeros, shapes)), 0
    for part, rows, column in parts:
        own = slice(first, first := first + len(part.A))
        whole.A[own, own], whole.B[own, column] = part.A, part.B[:, 0]
        whole.C[rows, own], whole.D[rows, column] = part.C, part.D[:, 0]
    return _minimal(whole) if len(parts) > 1 and order else whole


def _minimal(system: StateSpace) -> StateSpace:
    """A pole that two parts share would be a hidden mode, and an integrator would never decay."""
    from scipy.linalg import matrix_balance

    _, (scale, _) = matrix_balance(system.A, permute=False, separate=True)
    A, B, C, D = system
    balanced = StateSpace(A * scale / scale[:, None], B / scale[:, None], C * scale, D)
    less = _reachable(_reachable(balanced).transposed()).transposed()
    # Rounding must not have cost a mode that matters, however slow or faint.
    sizes = np.abs(np.linalg.eigvals(A))
    for point in np.r_[sizes[sizes > 1e-9 * sizes.max()], 1.0] * np.exp(1.1j):
        wanted = balanced.response(point)
        allowed = 1e-7 * np.abs(wanted) + 1e-12 * np.abs(wanted).max()
        if (np.abs(less.response(point) - wanted) > allowed).any():
            return system
    return less if len(less.A) < len(A) else system


def _reachable(system: StateSpace) -> StateSpace:
    """The part that the inputs can move, in an orthonormal basis."""
    A, B, C, D = system
    basis = np.zeros((len(A), 0))
    waiting = [(column, np.linalg.norm(column)) for column in B.T]
    while waiting and basis.shape[1] < len(A):
        direction, size = waiting.pop(0)
        for _ in range(2):
            direction = direction - basis @ (basis.T @ direction)
        if (left := np.linalg.norm(direction)) > _RANK_TOLERANCE * size:
            basis = np.column_stack([basis, direction / left])
            waiting.append((A @ basis[:, -1], np.linalg.norm(A)))
    return StateSpace(basis.T @ A @ basis, basis.T @ B, C @ basis, D)
