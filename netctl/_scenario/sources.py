"""The files that a scenario names, and which of their variables it has used."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from netctl._base.notes import unused
from netctl._files.disk import split_part
from netctl._files.matrices import reader
from netctl._files.matrices.matlab import Unreadable


@dataclass
class Sources:
    """One file may serve several keys, so what is left of it is known only at the end."""

    folder: Path
    notes: list[str] = field(default_factory=list)
    held: dict[Path, list[str]] = field(default_factory=dict)
    used: set[tuple[Path, str]] = field(default_factory=set)

    def matrix(self, value: Any, usual_name: str) -> Any:
        """A key that holds numbers, or names a file that does."""
        if not isinstance(value, str):
            return value
        variables = self.beside(value, usual_name)
        return variables.take(variables.own)

    def beside(self, value: Any, usual_name: str) -> Neighbours:
        """The other variables in the file that this key names, if it names one."""
        if not isinstance(value, str):
            return Neighbours(self, self.folder, {}, "")
        file, found = self._opened(value, usual_name)
        name = reader.chosen(found, split_part(value)[1], usual_name, file)
        return Neighbours(self, file, found, name)

    def _opened(self, value: str, usual_name: str) -> tuple[Path, dict[str, Any]]:
        file = self.folder / split_part(value)[0]
        found = reader.read_matrices(file, self.notes, usual_name)
        self.held[file.resolve()] = [name for name in found if name]
        return file, found

    def use(self, file: Path, name: str) -> None:
        self.used.add((file.resolve(), name))


def left_over_in(each: list[Sources]) -> Iterator[str]:
    """The notes that name the variables which none of these has used."""
    used = {pair for sources in each for pair in sources.used}
    for file, names in {k: v for sources in each for k, v in sources.held.items()}.items():
        yield from unused(file.name, "variable", [one for one in names if (file, one) not in used])


@dataclass
class Neighbours:
    """The variables of a file, seen from the one called `own`."""

    sources: Sources
    file: Path
    variables: dict[str, Any]
    own: str

    def like_own(self, letter: str) -> str | None:
        """For the letter E: `sys.Ed` beside `sys.Ad`, or `e` beside `a`."""
        prefix, dot, name = self.own.rpartition(".")
        letter = letter.lower() if name[:1].islower() else letter
        wanted = prefix + dot + letter + name[1:]
        return wanted if name and wanted != self.own and self._has_numbers(wanted) else None

    def called(self, *names: str) -> str | None:
        """The first of these, in any letter case, that is in the same struct or in none."""
        prefix = "".join(self.own.rpartition(".")[:2])
        folded = {name.casefold(): name for name in self.variables}
        wanted = ((start + name).casefold() for name in names for start in (prefix, ""))
        found = (folded[name] for name in wanted if name in folded)
        return next((name for name in found if self._has_numbers(name)), None)

    def _has_numbers(self, name: str) -> bool:
        return name in self.variables and not isinstance(self.variables[name], Unreadable)

    def value(self, name: str) -> Any:
        """As it was stored, to look at."""
        value = reader.loaded(self.variables[name], self.file)
        return value if hasattr(value, "toarray") else np.atleast_2d(value)

    def take(self, name: str) -> Any:
        self.sources.use(self.file, name)
        return reader.checked(self.variables, name, self.file)
