"""A study's finished runs, appended as they come, so that the same command can resume."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from netctl._errors import InputError
from netctl._formats.files import check_version, parsing, write_text, writing

NAME = "journal.jsonl"
VERSION = 1

Rows = dict[tuple[int, int], dict[str, Any]]  # by point and seed
Save = Callable[[int, list[dict[str, Any]]], None]


def read_rows(path: Path, fingerprint: str) -> tuple[Rows, int]:
    """The rows, and how many bytes are whole. A kill can tear only the last line."""
    raw, rows = path.read_bytes(), Rows()
    whole = raw.rfind(b"\n") + 1
    with parsing(path, "a study's journal"):
        header, *entries = (json.loads(line) for line in raw[:whole].splitlines())
        check_version(header["format_version"], VERSION, path)
        if header["fingerprint"] != fingerprint:
            raise InputError(
                f"{path.parent}: holds a study of a different scenario, grid or seeds, and results "
                "are never mixed. Choose another folder, or start afresh with --overwrite."
            )
        for entry in entries:
            rows |= {(entry["point"], row["seed"]): row for row in entry["rows"]}
    return rows, whole


@contextmanager
def journal(folder: Path, fingerprint: str, overwrite: bool) -> Iterator[tuple[Rows, Save]]:
    path = folder / NAME
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"{folder}: another study is running there. Wait, or choose another folder."
            ) from None
    with lock:
        if overwrite or not path.exists():
            header = {
                "netctl_format": "journal",
                "format_version": VERSION,
                "fingerprint": fingerprint,
            }
            write_text(path, json.dumps(header) + "\n")
        with writing(path):
            rows, whole = read_rows(path, fingerprint)
            os.truncate(path, whole)

        def save(point: int, finished: list[dict[str, Any]]) -> None:
            with writing(path), path.open("a", encoding="utf-8") as file:
                file.write(json.dumps({"point": point, "rows": finished}) + "\n")
                file.flush()
                os.fsync(file.fileno())

        yield rows, save
