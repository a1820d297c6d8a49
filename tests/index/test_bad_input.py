"""Bad input is named, and writes nothing."""

import numpy as np
import pytest
from scipy import sparse

import nearhash
from nearhash import InputError, families
from nearhash.plan import textbook

GOOD = {"l2": [[1, 2]], "cosine": [[1, 2]], "hamming": [b"ab"], "jaccard": ["text"]}
PLAN = textbook(families.Gaussian(2, 4), 100, 1, 2)


def assert_refused(path, metric, call, cause):
    with nearhash.create(path, metric) as index:
        index.add(GOOD[metric])
        before = (path / "data.mdb").read_bytes()
        with pytest.raises(InputError, match=cause) as raised:
            call(index)
        assert isinstance(raised.value, ValueError)
        assert (path / "data.mdb").read_bytes() == before
        assert len(index.add(GOOD[metric])) == 1


@pytest.mark.parametrize("method", ["add", "search", "add_new"])
@pytest.mark.parametrize(
    ("metric", "items", "cause"),
    [
        ("l2", [[1, 2], [3, np.nan]], "row 1 holds NaN at coordinate 1"),
        ("l2", [[1, 2], [-np.inf, 3]], "row 1 holds infinity at coordinate 0"),
        ("l2", [[1, 2], [1e39, 3]], "row 1 overflows float32"),
        ("l2", [[1, 2], [3, 10**400]], "row 1 overflows float32"),
        ("l2", [[1, 2, 3]], "row 0 has 3 coordinates, but dim is 2"),
        ("l2", [[1, 2], [3]], "row 1 has 1 coordinates"),
        ("l2", [[]], "row 0 has 0 coordinates"),
        ("l2", [[1, 2], [3, "4"]], "row 1 holds '4'"),
        ("l2", [[1, 2], [3, None]], "row 1 holds None"),
        ("l2", np.array([[1, 2j]]), "row 0 .* not a real number"),
        ("l2", np.ma.masked_equal([[1, 2], [3, 4]], 4), "row 1 holds a masked value"),
        ("l2", np.zeros((2, 2, 2)), "3-D"),
        ("l2", "text", "items must be a vector"),
        ("l2", None, "items must be a vector"),
        ("l2", sparse.eye(2), "sparse"),
        ("cosine", [[1, 2], [0, -0.0]], "row 1 is a zero vector"),
        ("cosine", [[1e-60, 0]], "row 0 is a zero vector"),
        ("hamming", [0, 1] * 8, "ambiguous"),
        ("hamming", [b"ab", b"abc"], "row 1 has 24 bits, but dim is 16"),
        ("hamming", np.ones(16, np.uint8), "give single bits as bool"),
        ("hamming", np.ones((1, 15), bool), "row 0 has 15 bits"),
        ("hamming", np.ones((1, 2)), "float64"),
        ("hamming", [5, 2**16], "row 1 .* more than 16 bits"),
        ("hamming", -1, "row 0 .* negative"),
        ("hamming", "ab", "row 0 has 8 bits, but dim is 16"),
        ("hamming", "text", "row 0 must be bytes"),
        ("hamming", {b"ab"}, "items must be bytes"),
        ("hamming", [b"ab", None], "row 1 must be bytes"),
        ("jaccard", [{1}, {1.5}], "row 1 holds a token of type float"),
        ("jaccard", ["text", None], "row 1 is missing"),
        ("jaccard", ["text", b"bytes"], "row 1 is of type bytes"),
        ("jaccard", [1, 2, 3], "a list is a batch"),
        ("jaccard", b"bytes", "items must be a str"),
        ("jaccard", {"key": "text"}, "items must be a str"),
    ],
)
def test_items(path, method, metric, items, cause):
    options = {"radius": 0} if method == "add_new" else {}
    assert_refused(path, metric, lambda index: getattr(index, method)(items, **options), cause)


def test_the_first_bad_row_of_a_large_batch_is_named(path):
    items = np.ones((2_000_000, 2), np.float32)
    items[[700_001, 1_900_000], 1] = np.nan
    assert_refused(path, "l2", lambda index: index.add(items), "row 700001 ")


TWO = [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda index: index.add(TWO, [1, "b"]), "all int or all str, .* row 1"),
        (lambda index: index.add(TWO, ["a", "b"]), "this index has int keys"),
        (lambda index: index.add(TWO, [7, 7]), "key 7 is given twice, in rows 0 and 1"),
        (lambda index: index.add(TWO, [7]), "keys has 1 entries for 2 items"),
        (lambda index: index.add(TWO, "ab"), "keys has 1 entries for 2 items"),
        (lambda index: index.add(TWO, {1, 2}), "no order"),
        (lambda index: index.add(TWO, [1, 2.0]), "row 1 is 2.0"),
        (lambda index: index.add(TWO, [1, True]), "row 1 is True"),
        (lambda index: index.add(TWO, np.array([1, 2**63], "u8")), "int64, but row 1"),
        (lambda index: index.add(TWO, payloads=[1]), "payloads has 1 entries"),
        (lambda index: index.add(TWO, payloads={"a": 1, "b": 2}), "payloads must be a sequence"),
        (lambda index: index.add(TWO, payloads=[1, {2}]), "payload of row 1"),
        (lambda index: index.add(TWO, payloads=[1, np.nan]), "payload of row 1"),
        (lambda index: index.add(TWO, payloads=[[{1: 2}], 1]), "payload of row 0"),
        (lambda index: index.remove([0, "a"]), "all int or all str"),
        (lambda index: index.remove("a"), "this index has int keys"),
        (lambda index: index.search(TWO, 0), "k must"),
        (lambda index: index.search(TWO, 2.0), "k must"),
        (lambda index: index.search(TWO, guarantee="exact"), "guarantee must"),
        (lambda index: index.search(TWO, among=["a"]), "among"),
        *[
            (lambda index, r=r: index.search(TWO, recall=r), "recall must")
            for r in (0, 1.01, np.nan, "1", True)
        ],
        *[
            (lambda index, c=c: index.nearest(TWO, c), "c must")
            for c in (1, 0.5, np.nan, np.inf, None)
        ],
        (lambda index: index.near(TWO, 1, radius=1), "c must"),
        (lambda index: index.within(TWO), "give a radius"),
        (lambda index: index.pairs(), "give a radius"),
        (lambda index: index.clusters(), "give a radius"),
        (lambda index: index.add_new(TWO), "give a radius"),
        (lambda index: index.add_new(TWO, [7, 7], radius=9), "twice"),
        (lambda index: index.add_new(TWO, ["a", "b"], radius=9), "this index has int keys"),
        (lambda index: index.add_new(TWO, payloads=[1], radius=9), "payloads has 1 entries"),
        (lambda index: index.pairs(radius=1, max_pairs=-1), "max_pairs must"),
        (lambda index: index.clusters(radius=1, recall=0), "recall must"),
        (lambda index: index.within(TWO, radius=-1), "radius must"),
        (lambda index: index.within(TWO, radius=np.nan), "radius must"),
        (
            lambda index: index.within(TWO, threshold=0.5),
            "threshold is for jaccard, overlap, tanimoto and cosine",
        ),
        (lambda index: index.within(TWO, radius=1, threshold=0.5), "not both"),
    ],
)
def test_arguments(path, call, cause):
    assert_refused(path, "l2", call, cause)


def test_keys_are_required_where_none_can_be_counted():
    for key in ("name", 2**63 - 1):
        with nearhash.create(None, "l2") as index:
            index.add([1], key)
            with pytest.raises(InputError, match="keys are required"):
                index.add([2])


def test_bits_beyond_dim_are_refused():
    with (
        nearhash.create(None, "hamming", dim=12) as index,
        pytest.raises(InputError, match=r"row 1 .* beyond"),
    ):
        index.add(np.array([[0, 0xF0], [0, 0x08]], np.uint8))


@pytest.mark.parametrize(
    ("metric", "options", "cause"),
    [
        ("euclid", {}, "metric must be one of"),
        ("lp", {}, "p must"),
        ("lp", {"p": 0.5}, "p must"),
        ("l2", {"p": 2}, "p does not apply"),
        ("l2", {"dim": 0}, "dim must"),
        ("l2", {"recall": 95}, "recall must"),
        ("l2", {"radius": np.inf}, "finite"),
        ("l2", {"seed": -1}, "seed must"),
        ("l2", {"threads": 0}, "threads must"),
        ("l2", {"method": "hnsw"}, "method must"),
        ("l2", {"shingles": nearhash.words()}, "shingles does not apply"),
        ("l2", {"plan": "fast"}, "plan must"),
        ("l2", {"plan": PLAN, "dim": 3}, "plan is for dim 2"),
        ("l1", {"plan": PLAN}, "plan is for the metric l2"),
        ("linf", {"method": "tables"}, "serves"),
        ("lp", {"p": 3, "method": "tables"}, "serves"),
        ("dot", {"method": "tables"}, "serves"),
        ("jaccard", {"method": "cells"}, "serves"),
        ("dot", {"radius": 1}, "radius does not apply"),
        ("jaccard", {"dim": 3}, "dim does not apply"),
        ("jaccard", {"threshold": 80}, "threshold must"),
        ("jaccard", {"shingles": 5}, "shingles must"),
        ("jaccard", {"threshold": 0.8, "radius": 0.2}, "not both"),
    ],
)
def test_settings(path, metric, options, cause):
    with pytest.raises(InputError, match=cause):
        nearhash.create(path, metric, **options)
    assert not path.exists()
