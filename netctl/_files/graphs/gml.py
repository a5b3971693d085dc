"""GML, respelled where networkx's parser is stricter than the programs that write it."""

from __future__ import annotations

import re
from pathlib import Path

import networkx as nx

from netctl._base.errors import InputError
from netctl._files.disk import parsing, read_text
from netctl._files.tables.cells import PLAIN_NUMBER

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]\n]|[^\s\[\]"]+|"')
_NOT_FINITE = {"inf": "+INF", "infinity": "+INF", "-inf": "-INF", "-infinity": "-INF", "nan": "NAN"}
_NAMES = ("id", "label", "source", "target")
# Files hold parallel links without saying so, and repeat their keys.
_RESERVED = {"key": "file_key", "multigraph": "file_multigraph"}


def read_gml(path: Path, notes: list[str], encoding: str | None) -> nx.Graph:
    lines, key, depth = [[""]], None, 0
    for token in _TOKEN.findall(read_text(path, notes, encoding)):
        words, line = lines[-1], len(lines)
        if token == '"':
            raise InputError(f"{path}: a quote on or before line {line} is not closed. Close it.")
        if token == "[":
            words.append("[ multigraph 1" if (key, depth) == ("graph", 0) else "[")
            key, depth = None, depth + 1
        elif token == "]":
            words.append(token)
            key, depth = None, depth - 1
        elif token == "\n" or token.startswith(("#", "```")):
            pass
        elif key is None:
            words.append(_RESERVED.get(token, token))
            key = token
        else:
            words.append(_value(key, token, f"{path}: line {line}"))
            key = None
        lines += [[""] for _ in range(token.count("\n"))]
    with parsing(path, "valid GML"):
        return nx.parse_gml([" ".join(words) for words in lines], label=None)


def _value(key: str, token: str, place: str) -> str:
    if token.startswith('"'):
        return re.sub(r"\s*\n\s*", " ", token)
    if re.fullmatch(r"[-+]?\d+", token, re.ASCII):
        return token
    if PLAIN_NUMBER.fullmatch(token):
        # networkx wants a decimal point: it would read 2e-05 as 2, and an attribute e of -5.
        return token if "." in token else re.sub("[eE]", ".e", token)
    if key in _NAMES:
        return f'"{token}"'
    if spelled := _NOT_FINITE.get(token.lower().lstrip("+").replace("-nan", "nan")):
        return spelled
    raise InputError(
        f"{place} gives {key} as {token[:40]}. Write a number with a decimal point, "
        "or put text in quotes."
    )
