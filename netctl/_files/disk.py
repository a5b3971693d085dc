"""The one place that reads users' bytes and decodes their text, and that writes atomically."""

from __future__ import annotations

import codecs
import errno
import json
import os
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from netctl._base import limits
from netctl._base.errors import InputError, nearest

PathLike = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def split_part(reference: str) -> tuple[str, str | None]:
    """`"model.mat:Ad"` names one variable in a file, and `"book.xlsx:Links"` one sheet."""
    match = re.fullmatch(r"(.*\.(?:mat|npz|xls[xm])):([^:/\\]+)", reference, re.IGNORECASE)
    return (match[1], match[2]) if match else (reference, None)


def existing(path: PathLike) -> Path:
    path = Path(path)
    try:
        if not path.is_file():
            if path.exists():
                raise InputError(f"{path}: is not a file. Name a file.")
            beside = sorted(p.name for p in path.parent.iterdir()) if path.parent.is_dir() else []
            hint = nearest(path.name, beside)
            raise InputError(
                f"{path}: no such file. {hint if hint.startswith('Did') else 'Check the path.'}"
            )
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{path}: {size / 1e9:.3g} GB is past the limit of {limits.FILE_BYTES / 1e9:g} GB. "
            "Use a smaller file, or a sparse format."
        )
    if size == 0:
        raise InputError(f"{path}: the file is empty. Save it again.")
    return path


def read_bytes(path: PathLike, most: int = -1) -> bytes:
    try:
        with existing(path).open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check its permissions."
        ) from None


def marked_encoding(raw: bytes) -> str | None:
    """What a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: PathLike, notes: list[str], encoding: str | None = None) -> str:
    """With plain line ends and composed accents. A guess at the encoding is added to `notes`."""
    raw = read_bytes(path)
    chosen = marked_encoding(raw) or encoding
    try:
        try:
            text = raw.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            # Valid accents beside a stray byte mean damaged UTF-8, not another code page.
            if chosen or not raw.decode(errors="ignore").isascii():
                raise
            text = raw.decode("cp1252")
            notes.append(f"{Path(path).name} is not UTF-8, so it was read as Windows-1252.")
    except LookupError:
        raise InputError(
            f"{path}: unknown encoding {encoding!r}. Try 'utf-8' or 'cp1250'."
        ) from None
    except UnicodeError:
        raise InputError(f"{path}: is not text in a known encoding. Save it as UTF-8.") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    return unicodedata.normalize("NFC", text)


@contextmanager
def parsing(path: PathLike, what: str) -> Iterator[None]:
    """Libraries fail on damaged files in every way there is. Users get one message."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) and str(error).startswith(str(path)):
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: is not {what} ({cause}). Check it, or save it again.") from None


def check_version(found: Any, newest: int, path: PathLike) -> None:
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path}: has format version {found}, and this netctl reads up to {newest}. "
            "Upgrade netctl."
        )


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some space, or choose another place." if is_full else "Choose another place."
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). {advice}"
        ) from None


def same_file(one: PathLike, other: PathLike) -> bool:
    """Through links too, and whatever the letter case where that does not matter."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return False


def check_free(path: PathLike, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path}: already exists. Choose another name, or overwrite it (--overwrite)."
        )


@contextmanager
def atomic(path: PathLike, overwrite: bool = True) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` only once it is whole."""
    path = Path(path)
    check_free(path, overwrite)
    scratch = path.parent / f".{secrets.token_hex(6)}{path.suffix}"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, overwrite: bool = True) -> None:
    with atomic(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"
