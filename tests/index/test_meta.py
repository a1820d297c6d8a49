"""`Index.meta`, and what else an export or a merge carries beside the items."""

import contextlib
import datetime
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nearhash
from nearhash import InputError, StorageError
from support import in_another_process

VALUES = {"": None, "model": "é\ud800\x1b", "z\0\ud800" + "é" * 197: {"n": [2**70, 0.1, False]}}
names = st.sampled_from(["", "a", "ab", "state", "format"])
values = st.none() | st.integers() | st.lists(st.text(max_size=3), max_size=2)
calls = st.one_of(
    st.tuples(st.sampled_from(["__setitem__", "setdefault", "pop", "get"]), names, values),
    st.tuples(st.sampled_from(["__getitem__", "__delitem__", "__contains__", "pop"]), names),
    st.tuples(st.just("update"), st.dictionaries(names, values)),
    st.tuples(st.sampled_from(["clear", "__len__"])),
)


@settings(max_examples=40)
@given(st.lists(calls, max_size=12), st.booleans())
def test_it_behaves_as_a_dictionary(script, is_in_transaction):
    def outcome(mapping, name, *arguments):
        try:
            return getattr(mapping, name)(*arguments)
        except KeyError as error:
            return KeyError, error.args

    model = {}
    with nearhash.create(None, "l2") as index:
        with index.transaction() if is_in_transaction else contextlib.nullcontext():
            for call in script:
                assert outcome(index.meta, *call) == outcome(model, *call)
        assert (index.meta, list(index.meta)) == (model, sorted(model))
        assert dict(index.meta.popitem() for _ in model) == model


def test_it_is_part_of_the_transaction_and_outlasts_upkeep(path, tmp_path):
    with nearhash.create(path, "l2") as index:
        index.meta.update(VALUES)
        with contextlib.suppress(KeyError), index.transaction():
            index.meta["model"] = 2
            raise KeyError
        index.add([1])
        index.optimize()
        index.backup(tmp_path / "copy")
    script = "print(json.dumps(dict(nearhash.open(sys.argv[1]).meta)))"
    assert in_another_process(script, tmp_path / "copy") == VALUES
    with nearhash.open(path, readonly=True) as index:
        assert index.meta.setdefault("model", 3) == VALUES["model"]
        with pytest.raises(StorageError, match="read-only"):
            index.meta["model"] = 3


def test_a_bad_entry_writes_nothing_and_leaves_the_transaction():
    with nearhash.create(None, "l2") as index:
        with index.transaction():
            index.meta["at"] = datetime.date(2024, 2, 29)
            for name, value, message in (
                (7, 1, "must be a str"),
                ("é" * 201, 1, "400 bytes"),
                ("x", {1, 2}, r"meta\['x'\] is not JSON"),
                ("x", float("nan"), "not JSON"),
            ):
                with pytest.raises(InputError, match=message):
                    index.meta.update({"good": 1, name: value})
                assert name not in index.meta
        assert index.meta == {"at": "2024-02-29"}


def test_of_many_offers_one_is_taken_by_all():
    with nearhash.create(None, "l2") as index, ThreadPoolExecutor(8) as pool:
        for name in map(str, range(20)):
            assert len(set(pool.map(index.meta.setdefault, [name] * 8, range(8)))) == 1


@pytest.mark.parametrize("name", ["all.parquet", "all.jsonl"])
@pytest.mark.parametrize("left", [0, 3])
def test_an_export_carries_it_and_the_counter_of_keys(name, left, cli):
    with nearhash.create("old", "l2") as index:
        index.add([[n] for n in range(8)])
        index.remove(range(left, 8))
        index.meta.update(VALUES, long="x" * 300_000)
        index.export(name)
    cli("add", "new", name)
    with nearhash.open("new") as index:
        assert (index.meta, index.add([1]).tolist()) == (VALUES | {"long": "x" * 300_000}, [8])
        index.meta["model"] = "other"
    assert "keeps its own value of meta['model']" in cli("add", "new", name, status=0)
    with nearhash.open("new") as index:
        assert (index.meta["model"], index.add([1]).tolist()) == ("other", [9])


@pytest.mark.parametrize("fault", [{"largest_key": 2**63}, {"largest_key": "7"}, {"meta": [1]}])
def test_a_faulty_header_is_refused(fault, cli):
    with nearhash.create(None, "l2") as index:
        index.export("good.jsonl")
    header = json.loads(Path("good.jsonl").read_text())["nearhash"] | fault
    Path("bad.jsonl").write_text(json.dumps({"nearhash": header}) + "\n")
    assert next(iter(fault)) in cli("add", "new", "bad.jsonl", status=1)


def test_a_merge_carries_the_counter_and_leaves_the_meta():
    with nearhash.create(None, "l2") as ours, nearhash.create(None, "l2") as theirs:
        theirs.add([[0], [1], [2]])
        assert theirs.remove([2, 1, 2, 2]) == 2
        theirs.meta["a"] = 1
        assert (ours.merge(theirs), ours.add([3]).tolist(), ours.meta) == (1, [3], {})
