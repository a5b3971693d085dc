"""Versioned netCDF files."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from netctl._base import limits
from netctl._base.errors import InputError
from netctl._base.version import __version__
from netctl._files.disk import PathLike, atomic, check_version, existing, parsing

if TYPE_CHECKING:
    import xarray as xr

VERSIONS = {"trajectories": 1, "controller": 2, "study": 1, "comparison": 1}


def stamp(kind: str, version: int = 1) -> dict[str, Any]:
    return {"netctl_format": kind, "format_version": version, "netctl_version": __version__}


def dataset(variables: Any = None, coordinates: Any = None, attributes: Any = None) -> xr.Dataset:
    import xarray as xr

    return xr.Dataset(variables, coordinates, attributes)


def texts(values: Any) -> Any:
    """Not as objects, which pandas 3 turns into strings that older xarray cannot write."""
    return np.array(list(values), dtype=str)


def _encoding(array: xr.DataArray, compress: bool) -> dict[str, Any]:
    """With a checksum, a damaged number is an error instead of another number."""
    if array.dtype.kind not in "fib" or not array.size or not array.ndim:
        return {}
    gzip = {"compression": "gzip", "compression_opts": 1} if compress and array.size > 1000 else {}
    return {"fletcher32": True, **gzip}


def write(path: PathLike, groups: dict[str | None, xr.Dataset], overwrite: bool = True) -> None:
    with atomic(path, overwrite) as scratch:
        for i, (group, data) in enumerate(groups.items()):
            packed = {name: _encoding(array, bool(group)) for name, array in data.data_vars.items()}
            data.to_netcdf(
                scratch, mode="a" if i else "w", group=group, engine="h5netcdf", encoding=packed
            )


def kind_of(path: PathLike) -> str:
    import h5py

    # h5netcdf prints a traceback of its own when a file's root is damaged, so h5py looks first.
    with parsing(existing(path), "a netCDF file from netctl"), h5py.File(path) as file:
        attributes = dict(file.attrs)
        kind = attributes.get("netctl_format")
        if kind not in VERSIONS:
            raise InputError(f"{path}: was not written by netctl. Name a file that netctl saved.")
        check_version(np.asarray(attributes.get("format_version")).item(), VERSIONS[kind], path)
    return kind


def _open(path: PathLike, group: str | None) -> xr.Dataset:
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):
        return xr.open_dataset(path, engine="h5netcdf", group=group, decode_times=False)


def read(path: PathLike, group: str | None = None) -> xr.Dataset:
    with _open(path, group) as data:
        limits.check_memory(data.nbytes, f"{path}: loading it", "Open it with xarray instead.")
        return data.load()


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    if (found := kind_of(path)) != kind:
        raise InputError(f"{path}: holds netctl {found}, not a {kind}. Name the right file.")
    with parsing(path, f"a whole {kind} file"):
        yield
