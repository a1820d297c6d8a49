"""The types that users' checkers infer for the results of queries. mypy checks this file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import assert_type

from nearhash import Index, Neighbors, NeighborsBatch


def queries(index: Index, codes: list[int], array: NDArray[np.float32], column: object) -> None:
    vector, matrix = np.zeros(3, np.float32), np.zeros((2, 3))
    assert_type(index.search([0.5, 1.0], k=3, where={"a": 1}), Neighbors)
    assert_type(index.search(vector), Neighbors)
    assert_type(index.within("a text", threshold=0.8), Neighbors)
    assert_type(index.near({"a", "b"}, 2), Neighbors)
    assert_type(index.nearest(b"code", c=2), Neighbors)
    assert_type(index.search({"token": 0.5}), Neighbors)

    assert_type(index.search([[0.5, 1.0]], payloads=True), NeighborsBatch)
    assert_type(index.search(matrix), NeighborsBatch)
    assert_type(index.within(["a text", "another"]), NeighborsBatch)
    assert_type(index.near([{"a", "b"}], 2, radius=0.1), NeighborsBatch)
    assert_type(index.nearest([b"code"], 2), NeighborsBatch)

    # Their types do not tell what these are.
    assert_type(index.search(codes), Any)
    assert_type(index.search(array), Any)
    assert_type(index.search(column), Neighbors | NeighborsBatch)
