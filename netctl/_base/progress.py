"""Long work reports its progress here; the command line decides whether to show it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]
Display = Callable[[str, int], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def progress(label: str, total: int) -> Iterator[Advance]:
    """Track one job. Jobs inside it stay quiet."""
    display = _display.get()
    bar = display(label, total) if display else nullcontext(lambda done: None)
    with bar as advance, shown_by(None):
        yield advance
