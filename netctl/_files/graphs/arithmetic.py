"""Plain arithmetic in MATLAB's notation, such as 220/230 or 12/sqrt(3). No code is run."""

from __future__ import annotations

import math
import re
from collections import deque

_TOKEN = re.compile(r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|\w+|\.?[*/^]|\S")
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf}
_FUNCTIONS = {"sqrt": math.sqrt, "abs": math.fabs}


def elements(row: str) -> list[str]:
    """The elements of one row of a matrix. `1 -2` is two of them, but `1 - 2` is one."""
    if not re.search(r"[*/^(]|[-+]\s", row):
        return row.replace(",", " ").split()
    row = re.sub(r"\s*(\.?[*/^])\s*", r"\1", row)
    row = re.sub(r"\s*([-+])\s+", r"\1", row)
    found, depth = list[str](), 0
    for word in row.replace(",", " ").split():
        if depth > 0:
            found[-1] += word
        else:
            found.append(word)
        depth += word.count("(") - word.count(")")
    return found


def value_of(text: str) -> float:
    """NaN for anything else, which is refused only where the value matters."""
    try:
        return float(text)
    except ValueError:
        tokens = deque([*_TOKEN.findall(text), ""])
    try:
        value = _sum(tokens)
    except (ArithmeticError, ValueError, IndexError, RecursionError):
        return math.nan
    return value if list(tokens) == [""] else math.nan


def _sum(tokens: deque[str]) -> float:
    value = _product(tokens)
    while tokens[0] in ("+", "-"):
        value += _product(tokens)  # which takes the sign
    return value


def _product(tokens: deque[str]) -> float:
    value = _sign(tokens) * _power(tokens)
    while tokens[0] in ("*", "/", ".*", "./"):
        divides = tokens.popleft().endswith("/")
        factor = _sign(tokens) * _power(tokens)
        value = value / factor if divides else value * factor
    return value


def _sign(tokens: deque[str]) -> int:
    sign = 1
    while tokens[0] in ("+", "-"):
        sign *= -1 if tokens.popleft() == "-" else 1
    return sign


def _power(tokens: deque[str]) -> float:
    """MATLAB takes powers from left to right."""
    value = _atom(tokens)
    while tokens[0] in ("^", ".^"):
        tokens.popleft()
        value = math.pow(value, _sign(tokens) * _atom(tokens))
    return value


def _atom(tokens: deque[str]) -> float:
    token = tokens.popleft()
    if token in _FUNCTIONS and tokens[0] == "(":
        return _FUNCTIONS[token](_atom(tokens))
    if token != "(":
        return _CONSTANTS[token] if token in _CONSTANTS else float(re.sub("[dD]", "e", token))
    value = _sum(tokens)
    if tokens.popleft() != ")":
        raise ValueError("a bracket is not closed")
    return value
