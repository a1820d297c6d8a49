"""The forms that items, keys and payloads may take."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import nearhash
from nearhash.plan import Scan

GRID = np.arange(1, 13).reshape(3, 4)
BITS = np.array([[1, 0, 0, 0, 0, 0, 0, 1] * 7 + [0, 0, 0, 0, 0, 0, 1, row] for row in (0, 1)], bool)
PACKED = np.packbits(BITS, axis=1)
INTS = [0x8181_8181_8181_8102, 0x8181_8181_8181_8103]


def round_trip(metric, items, **options):
    with nearhash.create(None, metric, **options) as index:
        return [index.get(key).tolist() for key in index.add(items)]


@pytest.mark.parametrize(
    "items",
    [
        *(GRID.astype(dtype) for dtype in ("u1", "i8", "f2", "f4", "f8", ">f4", "g", object)),
        np.asfortranarray(GRID, np.float32),
        np.repeat(GRID.astype("f4"), 2, axis=1)[:, ::2],
        GRID[::-1].astype("f4")[::-1],
        np.frombuffer(b"x" + GRID.astype("f4").tobytes(), "f4", offset=1).reshape(3, 4),
        GRID.tolist(),
        tuple(GRID),
        iter(GRID),
    ],
)
def test_vectors(items):
    assert round_trip("l2", items) == GRID.tolist()


def test_a_flat_list_is_one_vector_and_cosine_keeps_its_length():
    assert round_trip("cosine", [3, 4]) == [[3, 4]]


def test_contiguous_float32_is_not_copied(rng):
    items = rng.random((20_000, 64), dtype=np.float32)
    items.flags.writeable = False
    with nearhash.create(None, "linf", plan=Scan()) as index:
        tracemalloc.start()
        index.add(items)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < items.nbytes / 10


@pytest.mark.parametrize(
    "items",
    [
        BITS,
        np.asfortranarray(BITS),
        PACKED,
        np.asfortranarray(PACKED),
        list(BITS),
        BITS.tolist(),
        list(PACKED),
        [row.tobytes() for row in PACKED],
        INTS,
        np.array(INTS, np.uint64),
        np.array(INTS, np.uint64)[:, None],
        [INTS[0], PACKED[1].tobytes()],
    ],
)
def test_bit_batches(items):
    assert round_trip("hamming", items) == PACKED.tolist()


@pytest.mark.parametrize(
    "item", [BITS[0], PACKED[0], PACKED[0].tobytes(), INTS[0], np.uint64(INTS[0])]
)
def test_one_code(item):
    assert round_trip("hamming", item) == [PACKED[0].tolist()]


@pytest.mark.parametrize(
    "item",
    [0b1000_0000_0011, np.array([0x803], "u8"), b"\x80\x30", np.array([1, *[0] * 9, 1, 1], bool)],
)
def test_codes_that_do_not_fill_their_bytes(item):
    assert round_trip("hamming", item, dim=12) == [[0x80, 0x30]]


def test_an_int_takes_the_dimension_of_the_first_items():
    with nearhash.create(None, "hamming") as index:
        index.add(b"\x00" * 15 + b"\x07")
        assert list(index.search(2**127 + 7)) == [(0, 1)]


@pytest.mark.parametrize(
    "items",
    [
        [[1, 3, 3], []],
        ({3, 1}, frozenset()),
        [np.array([1, 3]), np.array([], int)],
        [np.array([3, 0, 1], "u8")[::2], range(0)],
        sparse.csr_matrix([[0, 2.5, 0, -1], [0, 0, 0, 0]]),
        sparse.coo_array(([1, 1, 0, 1, -1], ([0, 0, 1, 1, 1], [1, 3, 0, 2, 2])), shape=(2, 4)),
    ],
)
def test_set_batches(items):
    assert round_trip("jaccard", items) == round_trip("jaccard", [{1, 3}, set()])


def test_a_list_of_words_is_a_batch_and_a_set_is_one_item():
    assert [len(item) for item in round_trip("jaccard", ["the", "cat"])] == [1, 1]
    assert [len(item) for item in round_trip("jaccard", {"the", "cat"})] == [2]


@pytest.mark.parametrize(
    "keys",
    [
        [-(2**63), 2**63 - 1, 0],
        np.array([7, 5, 6], "u1"),
        ["", "a\0", "\ud800"],
        ["é" * 5000 + end for end in "abc"],
        np.array(["x", "yy", "z"]),
    ],
)
def test_keys_survive_replacing_and_optimizing(keys):
    with nearhash.create(None, "l2") as index:
        index.add(-GRID, keys)
        assert index.add(GRID, keys, payloads=[0, 1, 2]).tolist() == list(keys)
        index.optimize()
        assert list(index) == index.search(GRID, 1).keys.tolist() == list(keys)
        assert [index.payload(key) for key in keys] == [0, 1, 2]
        assert index.remove(keys[0]) == 1


def test_one_item_takes_one_key_and_one_payload():
    with nearhash.create(None, "jaccard") as index:
        assert index.add("a text", "name", payloads=[1, {"n": np.int64(2)}]).tolist() == ["name"]
        assert index.payload("name") == [1, {"n": 2}]
        index.add("another", "name")
        assert index.payload("name") is None
        assert index.search("another", among="name").keys.tolist() == ["name"]


def test_counted_keys_never_collide_or_recur(path):
    with nearhash.create(path, "l2") as index:
        assert index.add(GRID).tolist() == [0, 1, 2]
        index.add(GRID, [-4, 10, 5])
        index.remove(index.keys())
        index.optimize()
    with nearhash.open(path) as index:
        assert index.add(GRID).tolist() == [11, 12, 13]


@pytest.mark.parametrize("key", [1, "0", 2**70, None, 0.5, [1]])
def test_a_missing_key(key):
    with nearhash.create(None, "l2") as index:
        index.add([1.0])
        assert key not in index
        for lookup in (index.get, index.payload):
            with pytest.raises(KeyError):
                lookup(key)
