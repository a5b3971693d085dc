"""A program that turns a binary .mat file into plain arrays, from standard input to its output.

The libraries can crash the interpreter on a damaged file, so they run in a process of their own.
"""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

# Under "dense:name", "object:name", "other:name", or a sparse one's parts.
Arrays = Iterator[tuple[str, Any]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _check_size(name: str, shape: tuple[int, ...]) -> None:
    if 8 * np.prod(shape, dtype=float) > float(sys.argv[1]):
        sys.exit(f"{name} of shape {shape} is too large; make it sparse")


def _sparse(name: str, matrix: Any) -> Arrays:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    entries = matrix.tocoo()
    yield f"shape:{name}", entries.shape
    yield f"row:{name}", entries.row
    yield f"column:{name}", entries.col
    yield f"value:{name}", entries.data


def _flatten(name: str, value: Any) -> Arrays:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if hasattr(value, "tocoo"):
        yield from _sparse(name, value)
    elif isinstance(value, MatlabOpaque | MatlabFunction):
        yield f"object:{name}", 0
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        if isinstance(value, MatlabObject):
            yield f"object:{name}", 0
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value.flat[0][field])
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield f"dense:{name}", value
    else:
        yield f"other:{name}", 0


def _up_to_v7(raw: bytes) -> Arrays:
    """One variable at a time, because scipy cannot list a file that holds an object."""
    from scipy.io.matlab import MatlabOpaque, loadmat, matfile_version, varmats_from_mat, whosmat

    files = [("", io.BytesIO(raw))]
    if matfile_version(files[0][1])[0] == 1:
        files = varmats_from_mat(io.BytesIO(raw))
    for stated, file in files:
        if stated != "None":  # scipy's name for any object
            for name, shape, kind in whosmat(file):
                if kind != "sparse":
                    _check_size(name, shape)
        for name, value in loadmat(file).items():
            if isinstance(value, MatlabOpaque) and name == "None":
                name = value.flat[0][0].decode(errors="replace")
            if not name.startswith("__"):
                yield from _flatten(name, value)


def _numbers(name: str, dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        sys.exit(f"{name} lies in another file")
    _check_size(name, dataset.shape)
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _v7_3(group: Any, prefix: str = "") -> Arrays:
    """HDF5, in which MATLAB's columns are the rows."""
    import h5py
    from scipy import sparse

    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        name, item = prefix + key, group[key]
        kind = item.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_sparse" in item.attrs:
            start = _numbers(name, item["jc"]).astype(np.int64)
            values, rows = (
                _numbers(name, item[part]) if part in item else np.zeros(0)
                for part in ("data", "ir")
            )
            shape = int(item.attrs["MATLAB_sparse"]), len(start) - 1
            matrix = sparse.csc_array((values, rows.astype(np.int64), start), shape)
            yield from _sparse(name, matrix)
        elif kind == "struct" and isinstance(item, h5py.Group):
            yield from _v7_3(item, f"{name}.")
        elif kind in _NUMERIC and item.attrs.get("MATLAB_empty"):
            yield f"dense:{name}", np.zeros(0).reshape(_numbers(name, item).astype(int).ravel())
        elif kind in _NUMERIC:
            yield f"dense:{name}", np.atleast_2d(_numbers(name, item)).T
        elif kind not in ("char", "cell", "struct", ""):
            yield f"object:{name}", 0
        else:
            yield f"other:{name}", 0


def _main() -> None:
    raw = sys.stdin.buffer.read()
    if raw.startswith(_HDF5):
        sys.exit("it is HDF5, but not MATLAB's")
    if raw[512:520] == _HDF5:
        import h5py

        arrays = dict(_v7_3(h5py.File(io.BytesIO(raw))))
    else:
        arrays = dict(_up_to_v7(raw))
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    _main()
