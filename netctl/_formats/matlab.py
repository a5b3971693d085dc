"""The numeric variables of a .mat file. A struct's fields appear as `name.field`.

scipy's reader can crash the interpreter on a damaged file, so it runs in a process of its own:
this file is also that program.
"""

from __future__ import annotations

import io
import subprocess
import sys
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np


def read_mat(path: Path) -> dict[str, Any]:
    from scipy import sparse

    from netctl._errors import InputError
    from netctl._formats.files import read_bytes
    from netctl._model import limits

    raw = read_bytes(path)
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: is in MATLAB's v7.3 format. Save it with save(..., '-v7').")
    done = _convert(raw, limits.memory_limit() / 4)
    if done.returncode:
        cause = (
            done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
            or "it is damaged"
        )
        raise InputError(
            f"{path}: is not a readable .mat file ({cause}). Save it with save(..., '-v7')."
        )
    stored = dict(np.load(io.BytesIO(done.stdout)))
    variables = {name[6:]: value for name, value in stored.items() if name.startswith("dense:")}
    for name in [name[6:] for name in stored if name.startswith("shape:")]:
        at = stored[f"row:{name}"], stored[f"column:{name}"]
        variables[name] = sparse.coo_array(
            (stored[f"value:{name}"], at), tuple(stored[f"shape:{name}"])
        )
    return variables


@lru_cache(maxsize=2)
def _convert(raw: bytes, most_bytes: float) -> subprocess.CompletedProcess[bytes]:
    # -P keeps this folder, whose module names could shadow others, off the child's path.
    command = [sys.executable, "-P", __file__, str(most_bytes)]
    return subprocess.run(command, input=raw, capture_output=True, check=False)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "tocoo"):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        entries = value.tocoo()
        parts = {
            "shape": entries.shape,
            "row": entries.row,
            "column": entries.col,
            "value": entries.data,
        }
        yield from ((f"{part}:{name}", array) for part, array in parts.items())
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value.flat[0][field])
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield f"dense:{name}", value


def _main() -> None:
    from scipy.io import loadmat, whosmat

    raw = sys.stdin.buffer.read()
    for name, shape, kind in whosmat(io.BytesIO(raw)):
        if kind != "sparse" and 8 * np.prod(shape, dtype=float) > float(sys.argv[1]):
            sys.exit(f"{name} of shape {shape} is too large; make it sparse")
    variables = loadmat(io.BytesIO(raw))
    arrays = dict(
        pair
        for name, value in variables.items()
        if name[:2] != "__"
        for pair in _flatten(name, value)
    )
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    _main()
