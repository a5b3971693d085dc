"""The text files that Octave's `save` writes by default."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from netctl._base import limits
from netctl._base.arrays import Array
from netctl._files.disk import marked_encoding, parsing, read_text

_START = re.compile(r"^[#%] *name: *(\S+)\s*\n\s*[#%] *type: *(.+?) *$", re.MULTILINE)
_PROPERTY = re.compile(r"\s*[#%] *(\w+): *(\S+) *$", re.MULTILINE)
_NOT_NUMBERS = ("string", "sq_string", "null_string", "null_sq_string")


def is_text(raw: bytes) -> bool:
    text = raw[:4000].decode(marked_encoding(raw) or "latin-1", errors="replace")
    return _START.search(text.replace("\r", "\n")) is not None


def read(path: Path, notes: list[str]) -> tuple[dict[str, Any], list[str], list[str]]:
    """The numeric variables, the names of the objects, and those of all else."""
    reader = _Reader(read_text(path, notes))
    with parsing(path, "a whole Octave text file"):
        while _START.search(reader.text, reader.at):
            reader.variable("")
    return reader.found, reader.objects, reader.others


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.found: dict[str, Any] = {}
        self.objects: list[str] = []
        self.others: list[str] = []

    def variable(self, prefix: str | None) -> None:
        """Read the next one. With no `prefix`, it lies inside something that is not kept."""
        start = _START.search(self.text, self.at)
        if start is None:
            raise ValueError("it ends early")
        self.at, kind = start.end(), start[2].removeprefix("global ")
        name = None if prefix is None else prefix + start[1]
        if name and kind in (*_NOT_NUMBERS, "struct", "cell"):
            self.others.append(name)
        if kind in _NOT_NUMBERS:
            return self._skip_text()
        following = _START.search(self.text, self.at)
        body = self.text[self.at : following.start() if following else None]
        about = dict(_PROPERTY.findall(body))
        words = re.sub(r"(?m)^\s*[#%].*", "", body).split()
        if kind in ("scalar struct", "struct", "cell", "class", "function handle"):
            count = math.prod(_shape(about, words)) if kind == "cell" else about.get("length", 0)
            for _ in range(int(count)):
                self.variable(f"{name}." if name and kind == "scalar struct" else None)
        if name and re.search(r"matrix|scalar$|range|bool", kind):
            self.found[name] = _value(name, kind, about, words)
        elif name and kind not in ("scalar struct", "struct", "cell"):
            self.objects.append(name)

    def _skip_text(self) -> None:
        """Text may look like the start of a variable, so its stated length is skipped."""
        while stated := _PROPERTY.match(self.text, self.at):
            self.at = stated.end()
            if stated[1] == "length":
                size = int(stated[2])  # in bytes
                rest = self.text[self.at + 1 : self.at + 1 + size].encode()[:size]
                self.at += len(rest.decode(errors="ignore"))


def _shape(about: dict[str, str], words: list[str]) -> tuple[int, ...]:
    if "ndims" in about:
        return tuple(map(int, words[: int(about["ndims"])]))
    return int(about.get("rows", 1)), int(about.get("columns", 1))


def _number(word: str) -> complex | float:
    if word.startswith("("):
        return complex(*(_number(part).real for part in word.strip("()").split(",")))
    return math.nan if word == "NA" else float(word)


def _value(name: str, kind: str, about: dict[str, str], words: list[str]) -> Any:
    shape = _shape(about, words)
    limits.check_states(max(shape), name)
    values: Array = np.array([_number(word) for word in words[int(about.get("ndims", 0)) :]])
    if "sparse" in kind:
        row, column, entries = values.reshape(int(about["nnz"]), 3).T
        at = row.real.astype(int) - 1, column.real.astype(int) - 1
        return sparse.coo_array((entries, at), shape)
    if "diagonal" in kind:
        each = np.arange(min(shape))
        return sparse.coo_array((values, (each, each)), shape)
    if "permutation" in kind:
        size = int(about["size"])
        matrix = sparse.coo_array((np.ones(size), (values.astype(int) - 1, np.arange(size))))
        return matrix if about["orient"] == "c" else matrix.T
    if "range" in kind:
        first, last, step = values[:3]
        count = max(math.floor((last - first) / step + 1e-10) + 1, 0) if step else int(last)
        limits.check_states(count, name)
        return first + step * np.arange(count)[None]
    if "float" in kind and values.dtype.kind == "f":
        values = values.astype(np.float32)
    return values.reshape(shape, order="F" if "ndims" in about else "C")
