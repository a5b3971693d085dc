"""A public object shows a little of an internal one, which it keeps as `__wrapped__`."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Facade(Generic[T]):
    def __init__(self, inner: T, /) -> None:
        self.__wrapped__ = inner

    def __repr__(self) -> str:
        return repr(self.__wrapped__)


def inner(value: Any) -> Any:
    """Anything else goes on as it is, so that the layer below can say what is wrong with it."""
    return value.__wrapped__ if isinstance(value, Facade) else value


def shown(name: str, doc: str | None = None) -> Any:
    """A read-only attribute that is the internal object's of this name."""
    return property(lambda self: getattr(self.__wrapped__, name), doc=doc)
