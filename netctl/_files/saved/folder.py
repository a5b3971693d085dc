"""An output folder, held by one command. New output comes whole, and only then does the old go."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from netctl._base.errors import InputError
from netctl._files.disk import PathLike, same_file, writing
from netctl._files.saved.ownership import SUMMARY, Record, files_of, fingerprint

_LOCK, _STAGE = ".netctl-lock", ".netctl-stage"


@contextmanager
def hold(path: PathLike, inputs: Iterable[Path] = ()) -> Iterator[Folder]:
    """`inputs` are the files that the command reads. A new folder that stays empty is removed."""
    from filelock import FileLock, Timeout

    path = Path(path)
    lock = FileLock(path / _LOCK)
    with writing(path):
        ancestry = [path.absolute(), *path.absolute().parents]
        missing = [folder for folder in ancestry if not folder.exists()]
        if not (nearest := ancestry[len(missing)]).is_dir():
            raise InputError(f"{nearest}: is a file, not a folder. Choose another place.")
        path.mkdir(parents=True, exist_ok=True)
        for own in path / _LOCK, path / _STAGE, path / _STAGE / "old", path / _STAGE / "new":
            if own.is_symlink():
                raise InputError(f"{own}: is a link, where netctl keeps its own files. Remove it.")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"{path}: another netctl command is running there. Wait, or choose another folder."
            ) from None
    try:
        with writing(path):
            _finish_swap(path)
        yield Folder(path, inputs)
    finally:
        with suppress(OSError):  # Windows removes it on release instead
            (path / _LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for folder in missing:
                folder.rmdir()


def put_right(path: Path) -> None:
    """For readers: if a command was killed there during its last renames, finish or undo them."""
    if (path / _STAGE / "old").is_dir() and not (path / SUMMARY).exists():
        with hold(path):
            pass


def _finish_swap(path: Path) -> None:
    """The record is written once all old files are out, and before any new one is in. So it
    names either the new files or the old, and those come back from the stage."""
    stage = path / _STAGE
    if not stage.is_dir():
        return
    new, old = (_files_in(stage / part) for part in ("new", "old"))
    listed = Record.listed(path).written
    # An input's copy that was there already is not recorded anew.
    recorded = {name: file for name, file in new.items() if listed.get(name) == fingerprint(file)}
    has_begun = (stage / "old").is_dir()
    is_recorded = all(name in recorded for name in new if "/" not in name)
    wanted = recorded if has_begun and is_recorded else old
    for name in sorted(wanted, key=lambda name: name == SUMMARY):
        there = path / name
        if not (os.path.lexists(there) or there.parent.is_symlink()):
            there.parent.mkdir(exist_ok=True)
            wanted[name].replace(there)
    shutil.rmtree(stage)


def _files_in(folder: Path) -> dict[str, Path]:
    inputs = [] if (folder / "inputs").is_symlink() else folder.glob("inputs/*")
    files = (file for file in (*folder.glob("*"), *inputs) if file.is_file())
    return {file.relative_to(folder).as_posix(): file for file in files if not file.is_symlink()}


class Folder:
    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self.path, self._inputs = path, list(inputs)

    def record(self) -> Record:
        with writing(self.path):
            return Record.read(self.path)

    def check(self, names: Iterable[str], copies: Mapping[str, bytes], overwrite: bool) -> None:
        """Refuse now what would be refused once these files, and these copies, are ready."""
        record = self.record()
        with writing(self.path):
            changed = [name for name, content in copies.items() if not self._holds(name, content)]
            for name in sorted([*names, *changed]):
                self._check_name(name, record)
        # The copy of an input is not output by itself.
        if not overwrite and any("/" not in name for name in record.names):
            raise InputError(
                f"{self.path}: already holds earlier output. Choose another folder, "
                "or overwrite it (--overwrite)."
            )

    def _holds(self, name: str, content: bytes) -> bool:
        there = self.path / name
        return (
            there.is_file()
            and there.stat().st_size == len(content)
            and there.read_bytes() == content
        )

    def _is_input(self, name: str) -> bool:
        return any(same_file(self.path / name, path) for path in self._inputs)

    def _check_name(self, name: str, record: Record) -> None:
        there = self.path / name
        if self._is_input(name):
            raise InputError(
                f"{there}: is an input of the scenario, and the output would replace it. "
                "Choose another folder, or rename the file."
            )
        if "/" in name and (there.parent.is_symlink() or there.parent.is_file()):
            there = there.parent
        elif name in record.names or not os.path.lexists(there):
            return
        raise InputError(
            f"{self.path}: holds {there.relative_to(self.path)}, which netctl did not write, or "
            "which has changed since. Move that file, or choose another folder."
        )

    @contextmanager
    def staged(self, replacing: str | None) -> Iterator[Path]:
        """Yields an empty folder, whose files then move in.

        `replacing` is their kind of output, if earlier output is to go; None only adds to it.
        """
        stage = self.path / _STAGE
        with writing(self.path):
            try:
                (stage / "new").mkdir(parents=True)
                yield stage / "new"
                self._publish(stage, replacing)
            finally:
                shutil.rmtree(stage, ignore_errors=True)

    def _publish(self, stage: Path, replacing: str | None) -> None:
        new, before = stage / "new", self.record()
        names = {file.relative_to(new).as_posix() for file in new.rglob("*") if file.is_file()}
        # A copy that is there already stays as it is, and stays whose it is.
        present = {n for n in names if "/" in n and self._holds(n, (new / n).read_bytes())}
        coming = names - present
        for name in sorted(coming):
            self._check_name(name, before)
        going = coming & before.names
        if replacing:
            stale = before.written.keys() | (before.presumed.keys() & files_of(replacing))
            going |= {name for name in stale - present if not self._is_input(name)}
        after = before.without(going)
        after.written |= {name: str(fingerprint(new / name)) for name in coming}
        self._swap(stage, going, coming, before, after)
        if any("/" in name for name in going):
            with suppress(OSError):
                (self.path / "inputs").rmdir()

    def _swap(
        self, stage: Path, going: set[str], coming: set[str], before: Record, after: Record
    ) -> None:
        """The summary leaves first and comes last, so that a mixture never passes for a result."""
        moved: list[tuple[Path, Path]] = []

        def move(source: Path, target: Path) -> None:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            moved.append((source, target))

        (stage / "old").mkdir()
        try:
            for name in sorted(going, key=lambda name: name != SUMMARY):
                move(self.path / name, stage / "old" / name)
            after.write(self.path)
            for name in sorted(coming, key=lambda name: name == SUMMARY):
                move(stage / "new" / name, self.path / name)
        except BaseException:
            for source, target in reversed(moved):
                target.replace(source)
            if moved:
                before.write(self.path)
            raise
