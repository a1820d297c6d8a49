"""`dtype`: distances and guarantees refer to the rows as they are stored."""

import numpy as np
import pytest

import nearhash
from nearhash import InputError
from support import METRICS, assert_rate_at_least, clustered, distances

DTYPES = ["float16", "int8", "uint8"]
CASES = [
    *((name, "cells") for name in ("l2", "cosine", "dot", "l1", "l3", "linf")),
    *(("l2", "tables"), ("cosine", "tables"), ("l1", "covering")),
]


def fitting(vectors, dtype):
    """As they can be given, and as they are then stored."""
    if dtype != "float16":
        vectors = np.clip(np.round(30 * vectors), -128, 127) + 128 * (dtype == "uint8")
    return vectors, vectors.astype(dtype).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "method", "dtype"), [(*case, DTYPES[at % 3]) for at, case in enumerate(CASES)]
)
def test_answers_equal_brute_force_on_the_stored_rows(name, method, dtype, path, rng):
    given, stored = fitting(clustered(name, rng, 2500, dim=37), dtype)
    queries = stored[::50] + rng.random((50, 37), np.float32) / 10
    truth = np.sort([distances(name, query, stored) for query in queries])[:, :5]
    radius = None if name == "dot" else float(np.median(truth[:, 1]))
    with nearhash.create(path, **METRICS[name], dtype=dtype, method=method, radius=radius) as index:
        index.add(given[:2400])
        index.optimize()
        index.add(given[2400:])
    with nearhash.open(path) as index:
        index.check()
        assert (index.info()["dtype"], index.get(7).dtype) == (dtype, np.float32)
        assert np.array_equal(index.get(range(2500)), stored)
        assert index.search(queries, 5, recall=1).to_dense()[1] == pytest.approx(truth, abs=1e-9)
        assert index.search(queries[0], 5, recall=1).distances == pytest.approx(truth[0], abs=1e-9)
        found = index.search(queries, 5).to_dense()[1]
        assert_rate_at_least((found <= truth[:, -1:] + 1e-9).sum(), found.size, 0.95)
        if radius is not None:
            pairs = index.pairs(radius=0.5 * radius)
            expected = [distances(name, stored[a], [stored[b]])[0] for a, b, _ in pairs]
            assert pairs.distances == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("dtype", "share"), [("float16", 0.55), ("uint8", 0.3)])
def test_the_file_shrinks(dtype, share, tmp_path, rng):
    items, sizes = rng.integers(0, 100, (3000, 1024)), []
    for it in ("float32", dtype):
        with nearhash.create(tmp_path / it, "l2", dtype=it, plan=nearhash.plan.Scan()) as index:
            index.add(items)
            sizes.append(index.info()["file_bytes"])
    assert sizes[1] < share * sizes[0]


@pytest.mark.parametrize(
    ("dtype", "value"),
    [
        *(("float16", it) for it in (65_520, -1e9, np.nan, np.inf)),
        *(("int8", it) for it in (128, -129, 0.5, 1 + 1e-12, np.nan)),
        *(("uint8", it) for it in (256, -1, 2**64 + 1)),
    ],
)
def test_a_value_that_the_type_cannot_hold_is_refused(dtype, value):
    with nearhash.create(None, "l2", dtype=dtype, radius=1) as index:
        for call in (index.add, index.add_new):
            with pytest.raises(InputError, match=r"row 1 holds .* at coordinate 0"):
                call([[1, 2], [value, 2]])
        assert len(index) == 0


def test_add_new_compares_the_rounded_rows():
    with nearhash.create(None, "l2", dtype="float16", radius=0) as index:
        assert index.add_new([[0.1], [0.100001]]).added.tolist() == [True, False]
        assert not index.add_new([0.1]).added.any()
        assert not index.add_new(np.float32([0.1])).added.any()


def test_a_vector_that_rounds_to_zero_has_no_cosine():
    with (
        nearhash.create(None, "cosine", dtype="float16") as index,
        pytest.raises(InputError, match="row 0"),
    ):
        index.add([[1e-9, 1e-9]])


def test_the_type_is_a_setting_like_any_other(path):
    with (
        nearhash.create(path, "l2", dtype=np.float16) as index,
        nearhash.create(None, "l2") as wide,
    ):
        wide.add([0.1])
        with pytest.raises(InputError, match="dtype"):
            index.merge(wide)
    with pytest.raises(InputError, match="dtype"):
        nearhash.create(path, "l2", dtype="int8", exist_ok=True)
    for metric, dtype in (("l2", "float64"), ("jaccard", "int8"), ("l2", object())):
        with pytest.raises(InputError, match="dtype"):
            nearhash.create(None, metric, dtype=dtype)
