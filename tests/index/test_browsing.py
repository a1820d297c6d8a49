"""Pages, and changes to single fields of payloads."""

import datetime
from pathlib import Path

import numpy as np
import pytest

import nearhash
from nearhash import InputError
from support import scattered


def pages(index, **options):
    after = None
    while True:
        yield (page := index.page(after=after, **options))
        if (after := page.next) is None:
            return


@pytest.mark.parametrize("where", [None, {"n": {"$lt": 2}}])
@pytest.mark.parametrize("limit", [1, 30, 90, 10**30])
def test_pages_follow_the_keys(where, limit):
    with nearhash.create(None, "l2") as index:
        assert (len(empty := index.page()), empty.next) == (0, None)
        keys = [f"k{row}" for row in range(100)]
        index.add(np.arange(100)[:, None], keys, payloads=[{"n": row % 5} for row in range(100)])
        index.remove(keys[::10])
        index.add([7], "k7", payloads={"n": 0})
        expected, found = (
            index.keys(where=where).tolist(),
            list(pages(index, where=where, limit=limit)),
        )
        assert [key for page in found for key, _ in page] == expected
        assert len(found) == -(-len(expected) // limit)
        page = index.page(where=where, limit=limit, offset=11)
        assert page.keys.tolist() == expected[11:][:limit]
        assert page.payloads == index.payload(page.keys)
        assert np.array_equal(page.items, index.get(page.keys))
        assert list(page.to_pandas()) == page.to_arrow().column_names == ["key", "item", "payload"]


@pytest.mark.parametrize(
    ("metric", "item"), [("jaccard", "a text"), ("hamming", b"ab"), ("dot", {"a": 1.0, "b": 2.0})]
)
def test_a_page_of_any_kind_of_item_is_a_table(metric, item):
    with nearhash.create(None, metric) as index:
        index.add([item])
        assert len(index.page().to_arrow()) == len(index.page().to_pandas()) == 1
        assert index.search(index.page().items[0]).keys.tolist() == [0]


def test_the_next_page_outlasts_every_write_but_a_renumbering(rng):
    with nearhash.create(None, "l2") as index, nearhash.create(None, "l2") as other:
        index.add(scattered("l2", rng, 300, 64))
        after = index.page(limit=100).next
        index.remove([*range(50), 99, 100])
        index.add(scattered("l2", rng, 12_000, 64))
        assert index.plan.method != "scan"
        assert index.page(after=after, limit=2).keys.tolist() == [101, 102]
        for faulty in (after[:-1], "", 5, after.replace("64", "65", 1)):
            with pytest.raises(InputError, match="the `next` of a page of this index"):
                index.page(after=faulty)
        with pytest.raises(InputError, match="of this index"):
            other.page(after=after)
        with pytest.raises(InputError, match="after or offset"):
            index.page(after=after, offset=1)
        index.remove(range(400, 12_300))
        assert index.page(after=after, limit=1).keys.tolist() == [101]
        index.optimize()
        with pytest.raises(InputError, match="numbered anew"):
            index.page(after=after)


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        (
            {"a": 1, "b": 2**70},
            {"values": {"a": None, "c": [1]}},
            {"a": None, "b": 2**70, "c": [1]},
        ),
        ({"a": 1, "\ud800": 2}, {"drop": ["a", "absent", "x.y"]}, {"\ud800": 2}),
        (None, {"values": {"é": Path("x")}}, {"é": "x"}),
        (None, {"drop": "a"}, None),
        ({"m": {"a": 1, "b": 2}}, {"values": {"m.c": 3}, "drop": "m.a"}, {"m": {"b": 2, "c": 3}}),
        ({"m.a": 1, "m": {"a": 1}}, {"values": {"m.a": 2}}, {"m.a": 2, "m": {"a": 1}}),
        ({"n": None}, {"values": {"m.a.b": 1, "n.a": 2}}, {"n": {"a": 2}, "m": {"a": {"b": 1}}}),
        ({"m": {"a": 1}}, {"values": {"m": {"b": 2}}}, {"m": {"b": 2}}),
        ({}, {"values": {'"': datetime.date(2020, 1, 2)}}, {'"': "2020-01-02"}),
    ],
)
def test_some_fields_change_and_the_others_stay(before, change, after):
    with nearhash.create(None, "l2") as index:
        index.add([[0], [1]], payloads=[before, before])
        assert index.update_payloads([0, 0], **change) == 1
        assert index.payload([0, 1]) == [after, before]
        for name, value in change.get("values", {}).items():
            assert index.keys(where={name: {"$eq": value}}).tolist() == [0]


def test_an_update_by_a_filter_leaves_the_items_where_they_are(rng):
    with nearhash.create(None, "l2", method="cells") as index:
        index.add(scattered("l2", rng, 2000), payloads=[{"n": row % 4} for row in range(2000)])
        index.optimize()
        before = index.info()
        assert index.update_payloads(where={"n": {"$lt": 2}}, values={"n": 9, "seen": True}) == 1000
        assert index.count_by("n") == {9: 1000, 2: 500, 3: 500}
        assert index.keys().tolist() == list(range(2000))
        assert index.info() | {"file_bytes": 0} == before | {"file_bytes": 0}


def deep(depth):
    return [deep(depth - 1)] if depth else 0


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"keys": [0, 9], "values": {"a": 2}}, KeyError, "9"),
        ({"keys": [0, 1], "values": {"a": 2}}, InputError, "payload of key 1 is no dictionary"),
        ({"keys": 0, "values": {"a.b": 2}}, InputError, 'no dictionary under "a"'),
        ({"keys": 0, "values": {"a": object()}}, InputError, r"values\['a'\] is not JSON"),
        ({"keys": 0, "values": {"b.c": deep(255)}}, InputError, "nested deeper"),
        ({"keys": 0, "values": {1: 2}}, InputError, "the names in values"),
        ({"keys": 0, "values": [("a", 2)]}, InputError, "values must be a dictionary"),
        ({"keys": 0, "values": {"a": 2}, "drop": "a"}, InputError, "both in values and in drop"),
        ({"keys": 0}, InputError, "give values to set, or fields to drop"),
        ({"drop": "a"}, InputError, "give keys or where"),
    ],
)
def test_a_faulty_update_leaves_the_transaction_whole(arguments, error, message):
    with nearhash.create(None, "l2") as index:
        with index.transaction():
            index.add([[0], [1]], payloads=[{"a": 1}, "a text"])
            with pytest.raises(error, match=message):
                index.update_payloads(**arguments)
        assert index.payload([0, 1]) == [{"a": 1}, "a text"]


def test_counts_by_value():
    payloads = [{"tags": ["b", "a", "b"], "n": 1}, {"tags": "a", "n": True}, {"tags": None}, None]
    with nearhash.create(None, "l2") as index:
        assert index.count_by("tags") == {}
        index.add(np.zeros((5, 1)), payloads=[*payloads, {"tags": [], "by": {"id": 1.5}}])
        assert list(index.count_by("tags").items()) == [("a", 2), (None, 1), ("b", 1)]
        assert index.count_by("tags", where={"n": True}) == {"a": 1}
        assert index.count_by("by.id") == {1.5: 1}
        with pytest.raises(InputError, match=r"holds dictionaries.*by\.id"):
            index.count_by("by")
        with pytest.warns(UserWarning, match="booleans and numbers"):
            assert index.count_by("n") == {1: 2}
        with pytest.warns(UserWarning, match="no item's payload has the field 'tag'"):
            assert index.count_by("tag") == {}


def test_clusters_are_a_table():
    with nearhash.create(None, "l2", radius=1) as index:
        index.add([[0], [9], [1], [5], [9]], [Path(it) for it in "abcde"])
        expected = {"key": ["a", "c", "b", "e"], "group": [0, 0, 1, 1]}
        assert index.clusters().to_pandas().to_dict("list") == expected
        assert index.clusters().to_arrow().to_pydict() == expected
        assert Path("a") in index
