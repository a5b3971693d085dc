"""Connecting to a Dask scheduler."""

from __future__ import annotations

from typing import Any

from netctl._base.errors import InputError, import_extra


def connect(address: str) -> Any:
    distributed = import_extra("distributed", "cluster")
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: cannot reach a Dask scheduler at {address!r} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
