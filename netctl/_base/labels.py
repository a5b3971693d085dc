"""Finding nodes by the user's labels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from netctl._base.arrays import Array
from netctl._base.errors import InputError, nearest
from netctl._base.settings import label


class NodeIndex:
    """Matches a label, then its spelling as text, then the node's id in the file it came from."""

    def __init__(self, nodes: Sequence[Hashable], file_ids: Mapping[str, int]) -> None:
        self._nodes, self._file_ids = nodes, file_ids

    @cached_property
    def _exact(self) -> dict[Hashable, int]:
        return {node: index for index, node in enumerate(self._nodes)}

    @cached_property
    def _spelled(self) -> dict[str, int]:
        return {str(node): index for index, node in enumerate(self._nodes)}

    def get(self, node: Any) -> int | None:
        node = label(node)
        if isinstance(node, bool):
            return None
        if isinstance(self._nodes, range) and isinstance(node, int):
            return self._nodes.index(node) if node in self._nodes else None
        if node in self._exact:
            return self._exact[node]
        for text in str(node), re.sub(r"^(-?\d+)\.0+$", r"\1", str(node)):  # 2.0 is node 2
            if (index := self._spelled.get(text, self._file_ids.get(text))) is not None:
                return index
        return None

    def find(self, node: Any, place: str) -> int:
        index = self.get(node)
        if index is None:
            hint = nearest(node, self._nodes)
            if isinstance(self._nodes, range):
                hint = f"Choose from {self._nodes[0]} to {self._nodes[-1]}."
            raise InputError(f"{place}: there is no node {node!r}. {hint}")
        return index

    def find_all(self, nodes: Iterable[Any] | None, place: str) -> Array:
        """The named nodes, once each and in the order given; None means all."""
        if nodes is None:
            return np.arange(len(self._nodes))
        return np.array(list(dict.fromkeys(self.find(node, place) for node in nodes)), np.int64)
