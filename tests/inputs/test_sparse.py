"""Sparse vectors are read in every form in which people hold them."""

from collections import Counter
from types import MappingProxyType

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import nearhash
from nearhash import InputError

DENSE = np.array([[0, 2, 0, -1], [3, 0, 0, 0], [0, 1, 1, 0]])
STORED = [{1: 2, 3: -1}, {0: 3}, {1: 1, 2: 1}]
LAYOUTS = ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"]
FORMS = {
    **{
        f"{it}_{kind}": getattr(sparse, f"{it}_{kind}")(DENSE)
        for it in LAYOUTS
        for kind in ("array", "matrix")
    },
    "unsorted, repeated and zero": sparse.csr_array(
        ([-1, 1, 1, 0, 3, 5, -5, 1, 1], [3, 1, 1, 2, 0, 1, 1, 2, 1], [0, 4, 7, 9]), (3, 4)
    ),
    "bytes": sparse.csr_array(DENSE.astype(np.int8)),
    "dictionaries": [{3: -1, 1: 2.0, 2: 0}, Counter([0, 0, 0]), MappingProxyType({2: True, 1: 1})],
    "NumPy's numbers": [{np.int32(k): np.float32(v) for k, v in it.items()} for it in STORED],
    "a series": pd.Series(STORED),
    "a generator's rows": list(sparse.csr_matrix(DENSE)),
    "rows and dictionaries": [sparse.csr_matrix(DENSE[:1]), STORED[1], sparse.coo_array(DENSE[2])],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_vectors(form):
    with nearhash.create(None, "dot") as index:
        index.add(FORMS[form])
        assert index.get([0, 1, 2]) == STORED
        assert (index.info()["sparse"], index.info()["dim"]) == (True, None)
        assert (
            index.search(FORMS[form], 3).to_dense()[1].tolist()
            == np.sort(-DENSE @ DENSE.T).tolist()
        )


def test_the_matrix_is_left_as_it_was():
    matrix = FORMS["unsorted, repeated and zero"]
    with nearhash.create(None, "cosine") as index:
        index.add(matrix)
    assert matrix.indices.tolist() == [3, 1, 1, 2, 0, 1, 1, 2, 1]


def test_one_vector_gives_one_answer():
    with nearhash.create(None, "cosine") as index:
        index.add(STORED)
        for query in (STORED[1], sparse.coo_array(DENSE[1])):
            assert list(index.search(query, 1)) == [(1, 0)]
        assert isinstance(index.search(sparse.csr_matrix(DENSE[1]), 1), nearhash.NeighborsBatch)


def test_four_billion_columns_are_not_made_dense():
    columns = np.array([0, 2**31, 2**32 - 1, 2**32 - 1])
    matrix = sparse.coo_array(([1.0, 2, 3, 4], ([0, 0, 0, 1], columns)), (2, 2**32))
    with nearhash.create(None, "dot") as index:
        index.add(matrix)
        assert index.get(0) == {0: 1, 2**31: 2, 2**32 - 1: 3}
        assert list(index.search({2**32 - 1: 1})) == [(1, -4), (0, -3)]


def test_tokens_of_any_kind_are_told_apart():
    tokens = ["1", b"1", 1, -1, 2**64 - 1, 2**70, "", "é"]
    with nearhash.create(None, "dot") as index:
        index.add([{token: 1} for token in tokens])
        for key, token in enumerate(tokens):
            assert list(index.search({token: 2}, 2).distances) == [-2, 0]
            assert index.search(index.get(key), 1).keys == [key]


@pytest.mark.parametrize("empty", [{}, {4: 0}, sparse.csr_array((1, 5))])
def test_an_empty_row_is_a_zero_vector(empty):
    with nearhash.create(None, "cosine") as dense, pytest.raises(InputError) as refused:
        dense.add([[1, 0], [0, 0]])
    with nearhash.create(None, "cosine") as index, pytest.raises(InputError) as alike:
        index.add([{1: 1}, empty])
    assert str(alike.value) == str(refused.value)
    with nearhash.create(None, "dot") as index:
        index.add([{1: 1}, empty])
        assert list(index.search({1: -1})) == [(1, 0), (0, 1)]


def late(value):
    """A matrix with `value` in a row beyond the first piece that is converted."""
    return sparse.csr_array(np.r_[np.ones(20_000), value][:, None])


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([{1: 1}, {2: np.nan}], "row 1 holds NaN"),
        ([{1: 1}, {"a": -np.inf}], "row 1 holds infinity"),
        ([{1: 1e300}], "row 0 overflows float32"),
        (late(np.nan), "row 20000 holds NaN"),
        (late(np.inf), "row 20000 holds infinity"),
        ([{1: 1}, late(np.nan)[[-1]]], "row 1 holds NaN"),
        ([{1: 1}, [1.0, 2.0]], "row 1 is dense"),
        ([[1.0, 2.0], {1: 1}], "row 1 is sparse"),
        ([np.ones(2), sparse.csr_array([[1, 2]])], "row 1 is sparse"),
        ([{1: 1}, None], "row 1 is missing"),
        ([{1: 1}, {1: "2"}], "row 1"),
        ([{1: 1}, {1: None}], "row 1"),
        ([{1: 1}, {1.5: 1}], "row 1"),
        ([{1: 1}, sparse.eye_array(2)], "row 1 is a matrix of 2 rows"),
        (sparse.csr_array([[1j]]), "row 0 holds complex"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_added(items, message):
    with nearhash.create(None, "cosine") as index:
        with pytest.raises(InputError, match=message):
            index.add(items)
        assert index.add([[1.0, 2.0]]).tolist() == [0]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [([[1, 2]], [{0: 1}], "row 0 is sparse"), ([{0: 1}], [[1, 2]], "row 0 is dense")],
)
def test_the_first_items_decide(first, second, message, path):
    with nearhash.create(path, "cosine", threshold=0.5) as index:
        assert len(index.search(second)[0]) == 0
        index.add(first)
    with nearhash.open(path) as index, nearhash.create(None, "cosine") as other:
        for call in (index.add, index.search, index.within, index.add_new):
            with pytest.raises(InputError, match=message):
                call(second)
        with pytest.raises(InputError, match=message):
            index.search(np.array(second[0], np.float32) if "dense" in message else second[0])
        other.add(second, [5])
        with pytest.raises(InputError, match="sparse"):
            index.merge(other)
        assert len(index) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "l2"}, "cosine"),
        ({"metric": "cosine", "method": "cells"}, "method 'cells'"),
        ({"metric": "cosine", "dtype": "float16"}, "dtype"),
        ({"metric": "cosine", "dim": 5}, "4 columns, but dim is 5"),
    ],
)
def test_settings_that_cannot_serve_them_say_so(options, message):
    with nearhash.create(None, **options) as index, pytest.raises(InputError, match=message):
        index.add(sparse.csr_array(DENSE))


@pytest.mark.parametrize(
    "column", [pa.array, lambda it: pa.chunked_array([it]), pl.Series, pa.Array.to_pandas]
)
@pytest.mark.parametrize("form", ["struct", "map"])
def test_sparse_vectors_in_a_column(column, form):
    rows = [{3: 0.5, 9: 2.0}, {}, {1: 1.0, 2: 1.0}]
    structs = pa.array([{"indices": [*it], "values": [*it.values()]} for it in rows])
    maps = pa.array([[*it.items()] for it in rows], pa.map_(pa.int32(), pa.float32()))
    with nearhash.create(None, "dot") as index:
        index.add(column(structs if form == "struct" else maps))
        assert index.get(range(3)) == rows
