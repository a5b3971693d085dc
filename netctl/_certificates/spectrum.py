"""The spectral radius of the recursion `w_e[k] = w[k] + Σ Δ[τ] w_e[k−τ]`."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netctl._base.arrays import offsets, owners

DENSE_ORDER = 2_500
_SPARSE_ORDER = 200_000
_MARGINAL = 1e-9
_POWER = 32


class Spectrum(NamedTuple):
    """`radius` is None when it was not found, and `stable` when that cannot be proved."""

    radius: float | None
    stable: bool | None


def companion(delta: list[sparse.csr_array]) -> sparse.csr_array:
    """The recursion in first-order form. Each estimate is remembered only while a tap uses it."""
    count = delta[0].shape[0]
    memory = np.ones(count, np.int64)
    for tap, matrix in enumerate(delta, 1):
        memory[matrix.indices] = tap
    start = offsets(memory)
    older = np.flatnonzero(np.arange(start[-1]) != start[owners(start)])
    rows, columns, values = [older], [older - 1], [np.ones(len(older))]
    for tap, matrix in enumerate(delta):
        entries = matrix.tocoo()
        rows.append(start[entries.row])
        columns.append(start[entries.col] + tap)
        values.append(entries.data)
    at = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), at), shape=(start[-1],) * 2)


def spectrum(matrix: Any) -> Spectrum:
    """One strongly connected part at a time, so that parts without feedback give an exact 0."""
    matrix = sparse.csr_array(matrix)
    _, part = csgraph.connected_components(matrix, connection="strong")
    sizes = np.bincount(part)
    found = [_verdict(float(np.abs(matrix.diagonal()[sizes[part] == 1]).max(initial=0.0)))]
    order, start = np.argsort(part, kind="stable"), offsets(sizes)
    matrix = matrix[order][:, order]
    for i in np.flatnonzero(sizes > 1):
        block = matrix[start[i] : start[i + 1], start[i] : start[i + 1]]
        if sizes[i] <= DENSE_ORDER:
            found.append(_verdict(float(np.abs(np.linalg.eigvals(block.toarray())).max())))
        else:
            found.append(_large(block))
    radii, verdicts = [one.radius for one in found], [one.stable for one in found]
    return Spectrum(
        None if None in radii else max(radius or 0.0 for radius in radii),
        False if False in verdicts else None if None in verdicts else True,
    )


def quick_radius(matrix: sparse.csr_array) -> float | None:
    """Arnoldi's estimate, for counting unstable draws, where no single one needs proof.

    It is taken of a power, which sets the largest eigenvalues apart from the many just below.
    """
    from scipy.sparse.linalg import ArpackError, aslinearoperator, eigs

    size = matrix.shape[0]
    if 300 < size <= _SPARSE_ORDER and abs(matrix).sum(axis=1).max() < 1e6:
        start, power = (
            np.random.default_rng(0).standard_normal(size),
            aslinearoperator(matrix) ** _POWER,
        )
        with suppress(ArpackError):
            values = eigs(
                power, k=1, ncv=24, tol=1e-5, maxiter=20, v0=start, return_eigenvectors=False
            )
            if (largest := float(np.abs(values).max())) > 1e-10:  # above the rounding
                return largest ** (1 / _POWER)
    return spectrum(matrix).radius


def _verdict(radius: float) -> Spectrum:
    return Spectrum(radius, None if abs(radius - 1) <= _MARGINAL else radius < 1)


def _large(matrix: sparse.csr_array) -> Spectrum:
    """An eigenvalue that Arnoldi finds can prove instability. Only a bound proves stability."""
    from scipy.sparse.linalg import ArpackError, eigs

    bounded = True if contracts(abs(matrix)) else None
    size = matrix.shape[0]
    if size > _SPARSE_ORDER:
        return Spectrum(None, bounded)
    try:
        values = eigs(
            matrix,
            k=4,
            ncv=60,
            tol=1e-9,
            maxiter=max(5, 1_000_000 // size),
            v0=np.random.default_rng(0).standard_normal(size),
            return_eigenvectors=False,
        )
    except ArpackError as error:
        outside = np.abs(getattr(error, "eigenvalues", [])).max(initial=0.0) > 1 + 1e-6
        return Spectrum(None, bounded or (False if outside else None))
    radius = float(np.abs(values).max())
    return Spectrum(radius, bounded or (False if radius > 1 + 1e-6 else None))


def contracts(magnitudes: Any) -> bool:
    """Whether some power of this nonnegative matrix has all its row sums below 1."""
    sums = np.ones(magnitudes.shape[0])
    for _ in range(300):
        sums = magnitudes @ sums
        if not 1 - _MARGINAL <= sums.max() < 1e12:
            break
    return bool(sums.max() < 1 - _MARGINAL)
