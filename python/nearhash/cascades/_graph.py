"""Who hears from whom."""

from __future__ import annotations

import functools
import os
import reprlib
from collections.abc import Hashable, Iterable, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._errors import InputError
from .._files.tables.list_layout import Hints
from .._inputs.items.batch import is_sparse
from .._naming import public
from . import _edge_lists, _names

MOST_NODES = 2**32 - 1


@public
class Graph:
    """A directed graph, in which a post can go from an edge's source to its target.

    Loops and repeated edges are dropped, and there are no weights. Its length is its number of
    nodes. Make one with a class method.
    """

    def __init__(self, names: NDArray[Any], sources: NDArray[Any], targets: NDArray[Any]) -> None:
        if len(names) > MOST_NODES:
            raise InputError(f"a graph may have {MOST_NODES:,} nodes, not {len(names):,}")
        self._names = names
        self._names.flags.writeable = False
        self._core = _core.Graph(len(names), sources.astype(np.uint32), targets.astype(np.uint32))

    @classmethod
    def from_edges(
        cls,
        sources: Iterable[Hashable],
        targets: Iterable[Hashable],
        *,
        nodes: Iterable[Hashable] = (),
    ) -> Graph:
        """From the names of each edge's ends. `nodes` may name further ones, which have no edge."""
        nodes = list(nodes) if isinstance(nodes, Set) else nodes
        given = {"sources": sources, "targets": targets, "nodes": nodes}
        parts = [_names.require_all(name, _names.sequence(name, it)) for name, it in given.items()]
        if (count := len(parts[0])) != len(parts[1]):
            raise InputError(f"there are {count:,} sources, but {len(parts[1]):,} targets")
        names, numbers = _names.numbered(*parts)
        return cls(names, numbers[:count], numbers[count : 2 * count])

    @classmethod
    def from_sparse(cls, matrix: Any) -> Graph:
        """From a square SciPy matrix, with an edge from i to j where `matrix[i, j]` is not zero."""
        if not is_sparse(matrix):
            raise InputError(f"matrix must be a SciPy sparse matrix, not {type(matrix).__name__}")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"matrix must be square, but has the shape {matrix.shape}")
        return cls(np.arange(matrix.shape[0]), *matrix.nonzero())

    @classmethod
    def from_networkx(cls, graph: Any) -> Graph:
        """From a NetworkX graph. An undirected edge goes both ways."""
        if not hasattr(graph, "adjacency"):
            raise InputError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
        edges = [(node, other) for node, others in graph.adjacency() for other in others]
        return cls.from_edges((it[0] for it in edges), (it[1] for it in edges), nodes=list(graph))

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        reverse: bool = False,
        directed: bool | None = None,
        columns: Sequence[str | int] | None = None,
        delimiter: str | None = None,
        header: bool | None = None,
        encoding: str | None = None,
    ) -> Graph:
        """From a file with an edge on each line. Names are `int` if all are, and otherwise `str`.

        An argument that is `None` is found out from the file, which may be packed:

        - Fields are split at tabs, semicolons, bars, commas or white space.
        - The edge is in the columns named like `source` and `target`, `from` and `to`, or
          `followee` and `follower`, and otherwise in the first two after any of row numbers.
        - Edges go both ways if a comment says so as SNAP's and KONECT's do.
        - Any other first row is a header if it has no number and stands above a column of numbers.
          If all names are words, say `header=True`.
        - A line that begins with `#`, `%` or `//` is a comment. Below the header of a table, the
          sign must be followed by a space, so that `#cats` can be a name.

        Args:
            reverse: Swap the sources and the targets.
            directed: If not, each edge goes both ways.
            columns: The names of the columns of sources and targets, or their positions from 0.
            delimiter: The sign between fields. A space stands for any white space.
            header: Whether the first row names the columns.
        """
        sources, targets, is_directed = _edge_lists.read(
            path, Hints(columns, delimiter, header, encoding)
        )
        if not (is_directed if directed is None else directed):
            return cls.from_edges(np.append(sources, targets), np.append(targets, sources))
        return cls.from_edges(targets, sources) if reverse else cls.from_edges(sources, targets)

    @property
    def nodes(self) -> NDArray[Any]:
        """Their names."""
        return self._names

    def edges(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The names of the sources, and those of the targets."""
        edges = self._core.edges()
        return self._names[edges.sources], self._names[edges.targets]

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, node: object) -> bool:
        return self._find(node) is not None

    def __repr__(self) -> str:
        return f"<Graph: {len(self):,} nodes, {len(self._core):,} edges>"

    def __reduce__(self) -> tuple[Any, ...]:
        edges = self._core.edges()
        return Graph, (self._names, edges.sources, edges.targets)

    def _number(self, node: object) -> int:
        if (number := self._find(node)) is None:
            example = f"; its nodes are like {reprlib.repr(self._names.item(0))}" if self else ""
            raise InputError(f"the graph has no node {reprlib.repr(node)}{example}")
        return number

    def _find(self, node: object) -> int | None:
        if self._names.dtype == object:
            try:
                return self._numbers.get(node)
            except TypeError:
                return None
        if not isinstance(node, int | np.integer) or not -(2**63) <= int(node) < 2**63:
            return None
        at = int(np.searchsorted(self._names, int(node)))
        return at if at < len(self) and self._names[at] == int(node) else None

    @functools.cached_property
    def _numbers(self) -> dict[object, int]:
        return {name: number for number, name in enumerate(self._names)}


def checked(graph: object) -> Graph:
    if not isinstance(graph, Graph):
        raise InputError(f"graph must be a nearhash.cascades.Graph, not {type(graph).__name__}")
    if not graph:
        raise InputError("the graph has no nodes")
    return graph
