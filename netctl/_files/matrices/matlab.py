"""The numeric variables of a .mat file of any version. A struct's fields appear as `name.field`."""

from __future__ import annotations

import io
import subprocess
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from netctl._base import limits
from netctl._base.errors import InputError
from netctl._files.disk import read_bytes
from netctl._files.matrices import mat_process, octave


class Unreadable(NamedTuple):
    """Stands for a variable that is no matrix, so that asking for it gets an explanation."""

    name: str
    is_object: bool = True

    def __str__(self) -> str:
        if not self.is_object:
            return f"{self.name} holds text or a list, and no matrix. Name another."
        return f"{self.name} is an object, which is not read. Save its matrices by themselves."


def read_mat(path: Path, notes: list[str]) -> dict[str, Any]:
    raw = read_bytes(path)
    read = octave.read(path, notes) if octave.is_text(raw) else _binary(path, raw)
    variables, objects, others = read
    if objects:
        notes.append(f"{path.name}: left out the object(s) {', '.join(objects)}.")
    return variables | {name: Unreadable(name, name in objects) for name in objects + others}


def _binary(path: Path, raw: bytes) -> tuple[dict[str, Any], list[str], list[str]]:
    if raw.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError(f"{path}: is Octave's binary or zipped format. Save it with save -v7.")
    done = _convert(raw, limits.memory_limit() / 4)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(
            f"{path}: is not a readable .mat file ({cause or 'it is damaged'}). "
            "Save it with save(..., '-v7')."
        )
    stored = dict(np.load(io.BytesIO(done.stdout)))

    def named(part: str) -> list[str]:
        return [key.partition(":")[2] for key in stored if key.startswith(f"{part}:")]

    variables = {name: stored[f"dense:{name}"] for name in named("dense")}
    for name in named("shape"):
        at = stored[f"row:{name}"], stored[f"column:{name}"]
        shape = tuple(stored[f"shape:{name}"])
        variables[name] = sparse.coo_array((stored[f"value:{name}"], at), shape)
    return variables, named("object"), named("other")


@lru_cache(maxsize=2)
def _convert(raw: bytes, most_bytes: float) -> subprocess.CompletedProcess[bytes]:
    # -P keeps this folder, whose module names could shadow others, off the child's path.
    command = [sys.executable, "-P", mat_process.__file__, str(most_bytes)]
    return subprocess.run(command, input=raw, capture_output=True, check=False)
