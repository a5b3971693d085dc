"""Users' text in pictures: never mathematics, and never empty boxes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from netctl._base.errors import NoteWarning
from netctl._base.plain import printable

Nodes = Sequence[Any] | Mapping[int, Any]  # labels by number

_NOTE = "No installed font has the letters of some labels; #n is node number n, counted from 0."


@cache
def _has(path: str, letter: str) -> bool:
    with suppress(OSError, RuntimeError):
        return bool(_font(path).get_char_index(ord(letter)))
    return False


@cache
def _font(path: str) -> FT2Font:
    return FT2Font(path)


@cache
def _installed() -> list[str]:
    """Found anew, since matplotlib's own list misses fonts that came after it. Plain ones first."""
    paths = [p for p in font_manager.findSystemFonts() if not re.search("(?i)emoji|lastresort", p)]
    return sorted(paths, key=lambda p: (bool(re.search("(?i)bold|italic|oblique|serif", p)), p))


@cache
def family_with(letter: str) -> str | None:
    for path in _installed():
        if _has(path, letter):
            with suppress(OSError, RuntimeError, NotImplementedError):  # a font of bitmaps
                font_manager.fontManager.addfont(path)
                return _font(path).family_name
    return None


class _Lettering:
    def __init__(self, nodes: Nodes) -> None:
        self.families: dict[str, None] = {}
        self.replaced = False
        self._nodes = nodes
        self._usual = font_manager.findfont(font_manager.FontProperties())

    def _can_draw(self, letter: str) -> bool:
        if letter.isascii() or _has(self._usual, letter):
            return True
        if family := family_with(letter):
            self.families[family] = None
        return family is not None

    def legible(self, text: str) -> str:
        missing = {letter for letter in text if not self._can_draw(letter)}
        if not missing:
            return text
        self.replaced = True
        each = self._nodes.items() if isinstance(self._nodes, Mapping) else enumerate(self._nodes)
        labels = {str(node): i for i, node in each if str(node) in text}
        for label in sorted(labels, key=len, reverse=True):
            if missing.intersection(label):
                text = text.replace(label, f"#{labels[label]}")
        return "".join(f"<{ord(one):X}>" if one in missing else one for one in text)


_current: ContextVar[_Lettering | None] = ContextVar("lettering", default=None)


def literal(text: object, most: int = 200) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    text = printable(str(text))
    text = lettering.legible(text) if (lettering := _current.get()) else text
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


@contextmanager
def lettered(target: Any, nodes: Nodes = ()) -> Iterator[None]:
    """What is drawn on these axes, or this figure, gets fonts that have its letters, or ids."""
    token = _current.set(lettering := _Lettering(nodes))
    try:
        yield
    finally:
        _current.reset(token)
    for text in target.findobj(Text) if lettering.families else ():
        text.set_fontfamily([*rcParams["font.family"], *lettering.families])
    if lettering.replaced:
        target.figure.supxlabel(_NOTE, fontsize="x-small", color="0.35")
        warnings.warn(f"{_NOTE} Install a font such as Noto Sans CJK.", NoteWarning, stacklevel=1)
