"""Notes say what was assumed. One that could change the answer is a warning.

They are plain text, so that they are saved and passed on with whatever they are about.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from netctl._base.errors import listing

WARNING = "Warning: "

_MOST_NAMES = 40


def warning(text: str) -> str:
    """The note for it. The text should name the key that settles it."""
    return WARNING + text


def warnings_in(notes: Iterable[str]) -> list[str]:
    found = (note.removeprefix(WARNING) for note in notes if note.startswith(WARNING))
    return list(dict.fromkeys(found))


def without_warnings(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if not note.startswith(WARNING)]


def unused(file: str, kind: str, names: Sequence[object]) -> list[str]:
    """The note, if one is due, that names what a file holds beyond what was taken from it."""
    if not names:
        return []
    return [f"{file}: unused {kind}(s): {listing([repr(name) for name in names], _MOST_NAMES)}."]
