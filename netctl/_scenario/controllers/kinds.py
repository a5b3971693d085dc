"""Choosing among all the kinds that this folder defines."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Union

from pydantic import BeforeValidator

from netctl._base.settings import one_of
from netctl._scenario.controllers.table import ControllerTable


def _descendants(table: type[ControllerTable]) -> Iterator[type[ControllerTable]]:
    for child in table.__subclasses__():
        yield child
        yield from _descendants(child)


def _with_kind(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return {"kind": "blocks" if "blocks" in value else "gain" if "K" in value else "llqr", **value}


for _module in pkgutil.iter_modules([str(Path(__file__).parent)]):
    importlib.import_module(f"{__package__}.{_module.name}")
_KINDS = tuple(_descendants(ControllerTable))

ControllerKey = Annotated[
    ControllerTable,
    one_of(*_KINDS),
    BeforeValidator(_with_kind, json_schema_input_type=Union[_KINDS]),  # noqa: UP007
]
