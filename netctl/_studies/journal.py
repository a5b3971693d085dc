"""A study's finished runs, appended as they come, so that the same command can resume.

A study that is to replace earlier output keeps its journal under another name until it is done.
"""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netctl._base.errors import InputError
from netctl._files.disk import check_version, parsing, writing
from netctl._files.saved.folder import Folder
from netctl._files.saved.ownership import JOURNAL, NEXT_JOURNAL, files_of, kind_in

VERSION = 1

Rows = dict[tuple[int, int], dict[str, Any]]  # by point and seed
Judged = dict[int, dict[str, Any]]  # by point: its verdict, and what that rests on


def _read(path: Path, fingerprint: str) -> tuple[Rows, Judged] | None:
    """None if it is another study's. A kill can tear only the last line, which is cut off."""
    with writing(path):
        raw, rows, judged = path.read_bytes(), Rows(), Judged()
        whole = raw.rfind(b"\n") + 1
        with parsing(path, "a study's journal"):
            header, *entries = (json.loads(line) for line in raw[:whole].splitlines())
            check_version(header["format_version"], VERSION, path)
            if header["fingerprint"] != fingerprint:
                return None
            for entry in entries:
                rows |= {(entry["point"], row["seed"]): row for row in entry["rows"]}
                if "judged" in entry:
                    judged[entry["point"]] = entry["judged"]
        if whole < len(raw):
            os.truncate(path, whole)
    return rows, judged


class Journal:
    """Nothing is written until the first runs have finished."""

    def __init__(
        self, folder: Folder, fingerprint: str, copies: Mapping[str, bytes], overwrite: bool
    ) -> None:
        self._folder, self._fingerprint = folder, fingerprint
        earlier = folder.record().names
        resumed = None if overwrite else self._resumed(earlier)
        self._begun = resumed is not None
        fresh = NEXT_JOURNAL if earlier else JOURNAL, Rows(), Judged()
        self._name, self.rows, self.judged = resumed or fresh
        folder.check(files_of("study") | {self._name}, copies, overwrite or self._begun)

    def _resumed(self, earlier: set[str]) -> tuple[str, Rows, Judged] | None:
        path = self._folder.path
        names = [NEXT_JOURNAL, JOURNAL] if kind_in(path) in (None, "study") else [NEXT_JOURNAL]
        for name in names:
            if name in earlier and (done := _read(path / name, self._fingerprint)) is not None:
                return name, *done
        if earlier.intersection(names):
            raise InputError(
                f"{path}: holds a study of a different scenario, grid or seeds, and results "
                "are never mixed. Choose another folder, or start afresh with --overwrite."
            )
        return None

    @property
    def replaces(self) -> bool:
        """Whether the folder's earlier output is another study's, or no study's."""
        return self._name == NEXT_JOURNAL

    def append(
        self, point: int, finished: list[dict[str, Any]], judged: dict[str, Any] | None
    ) -> None:
        if not self._begun:
            header = {
                "netctl_format": "journal",
                "format_version": VERSION,
                "fingerprint": self._fingerprint,
            }
            with self._folder.staged(None) as stage:
                (stage / self._name).write_text(json.dumps(header) + "\n", "utf-8")
            self._begun = True
        path = self._folder.path / self._name
        with writing(path), path.open("a", encoding="utf-8") as file:
            entry = {"point": point, "rows": finished} | ({"judged": judged} if judged else {})
            file.write(json.dumps(entry) + "\n")
            file.flush()
            os.fsync(file.fileno())

    def copy_to(self, stage: Path) -> None:
        shutil.copyfile(self._folder.path / self._name, stage / JOURNAL)
