"""The top k by keywords is that of `bm25s`, whatever the index has been through."""

import json

import lmdb
import numpy as np
import pytest
from corpus import Reference, texts

import nearhash
from nearhash._index import connection
from reader import checksum
from support import in_another_process, slow


def add(index, by_key):
    payloads = [{"text": text, "n": key % 10} for key, text in by_key.items()]
    index.add(np.zeros((len(by_key), 1)), list(by_key), payloads=payloads)


def compare(index, model, rng, count=12):
    reference, queries = Reference(model), [*texts(rng, count, 7), "w1", "w2 w1 w2 unknown"]
    for k in (1, 10, 500):
        for query, hits in zip(queries, index.search(keywords=queries, k=k), strict=True):
            reference.assert_top(hits, query, k)
    few = set(rng.choice(list(model), 9).tolist())
    for query in queries:
        best = index.search(keywords=query, k=3).keys.tolist()
        for options, is_eligible in [
            ({"where": {"n": 3}}, lambda key: key % 10 == 3),
            ({"among": few}, few.__contains__),
            ({"exclude": best}, lambda key, best=best: key not in best),
        ]:
            reference.assert_top(index.search(keywords=query, **options), query, 10, is_eligible)


@pytest.mark.parametrize("count", [100, 5000, slow(150_000)])
def test_an_index_that_gets_keywords_later(count, rng):
    model = dict(enumerate(texts(rng, count)))
    with nearhash.create(None, "l2", plan=nearhash.plan.Scan()) as index:
        add(index, model)
        index.index_keywords("text")
        compare(index, model, rng)


@pytest.mark.parametrize("rounds", [6, slow(60)])
def test_statistics_count_the_live_items_through_any_history(rounds, path, rng, monkeypatch):
    monkeypatch.setitem(connection._THRESHOLDS, "largest_step", 200)
    model, jobs = {}, set()
    with nearhash.create(path, "l2", plan=nearhash.plan.Scan()) as index:
        index.index_keywords("text")
        for turn in range(rounds):
            # The mean length moves both ways, away from that under which bounds were stored.
            longest = (8, 90, 20)[turn % 3]
            for count in (2500, 300, 7) if turn % 4 == 0 else (200, 1):
                keys = rng.choice(6000, count, replace=False).tolist()
                add(index, new := dict(zip(keys, texts(rng, count, longest), strict=True)))
                model |= new
            for count in (300, 300, 3):
                keys = rng.choice(list(model), count, replace=False).tolist()
                model |= zip(keys, texts(rng, count, longest), strict=True)
                index.set_payloads(keys, [{"text": model[it], "n": it % 10} for it in keys])
                jobs.update(index._connection.reader().unfinished_jobs())
            index.update_payloads(keys[0], drop="text")
            index.remove(gone := rng.choice(list(model), 150, replace=False).tolist())
            model = {key: it for key, it in model.items() if key not in {*gone, keys[0]}}
            compare(index, model, rng, 4)
        assert "keywords" in jobs
        index.check()
        index.optimize()
        compare(index, model, rng, 4)


def test_bounds_hold_after_the_mean_length_has_grown(rng):
    """Long texts with many repeats then gain most on the peaks that were stored for them."""
    model = {
        key: "x " * (1 + key % 7) + "y " * int(rng.integers(40) * (key % 7)) for key in range(9000)
    }
    with nearhash.create(None, "l2", plan=nearhash.plan.Scan()) as index:
        index.index_keywords("text")
        add(index, model)
        add(index, long := dict.fromkeys(range(9000, 9020), "z " * 40_000))
        Reference(model | long).assert_top(index.search(keywords="x"), "x", 10)


def test_equal_texts_come_in_the_order_of_writing_and_a_batch_changes_nothing(rng):
    with nearhash.create(None, "l2") as index:
        index.index_keywords("text")
        add(index, dict(enumerate(texts(rng, 100) * 30)))
        queries = texts(rng, 70, 9)
        for query, hits in zip(queries, index.search(keywords=queries, k=40), strict=True):
            alone = index.search(keywords=query, k=25)
            assert alone.keys.tolist() == hits.keys[:25].tolist()
            assert alone.scores.tolist() == hits.scores[:25].tolist()
            assert (np.diff(hits.keys)[np.diff(hits.scores) == 0] > 0).all()


def test_keywords_belong_to_the_transaction_and_to_the_commit(path):
    with nearhash.create(path, "l2") as index:
        add(index, {1: "old words"})
        with pytest.raises(KeyError), index.transaction():  # noqa: PT012
            index.index_keywords("text")
            assert index.search(keywords="words").keys.tolist() == [1]
            raise KeyError
        assert "keywords" not in index.info()
        index.index_keywords("text")
        with index.snapshot() as before, index.transaction():
            add(index, {1: "new", 2: "more words"})
            assert index.search(keywords="words").keys.tolist() == [2]
            assert before.search(keywords="words").keys.tolist() == [1]
        code = "print(nearhash.open(sys.argv[1]).search(keywords='new').keys.tolist())"
        assert in_another_process(code, path) == [1]


@pytest.mark.parametrize("way", ["backup", "x.jsonl", "x.parquet", "merge"])
def test_a_copy_has_the_keywords(way, cli, rng):
    with nearhash.create("a.nh", "l2") as index:
        index.index_keywords("text", language="english")
        add(index, dict(enumerate([*texts(rng, 400), "running"])))
        expected = index.search(keywords="w1 w7 runs")
        if way == "backup":
            index.backup("b.nh")
        elif way == "merge":
            with nearhash.create("b.nh", "l2") as other:
                other.index_keywords("text", language="en")
                other.merge(index)
        else:
            index.export(way)
            cli("add", "b.nh", way)
    with nearhash.open("b.nh") as copy:
        hits = copy.search(keywords="w1 w7 runs")
        assert (hits.keys.tolist(), hits.scores.tolist()) == (
            expected.keys.tolist(),
            expected.scores.tolist(),
        )
        assert hits.keys[0] == 400


def state_of(path, change=None):
    with lmdb.open(str(path), max_dbs=5) as env, env.begin(env.open_db(b"meta"), write=True) as txn:
        state = json.loads(txn.get(b"state")[:-8])
        if change:
            change(state)
            txn.put(b"state", (text := json.dumps(state).encode()) + checksum(b"state", text))
        return state


def test_the_terms_of_another_tokenizer_are_not_used_and_a_write_replaces_them(path):
    with nearhash.create(path, "l2") as index:
        index.index_keywords("text")
        add(index, dict.fromkeys(range(200), "connections"))
    state_of(path, lambda it: it["keywords"].update(language="english", tokenizer="0"))
    with nearhash.open(path) as index:
        assert len(index.search(keywords="connecting", k=999)) == 200
        index.remove(0)
        assert len(index.search(keywords="connecting", k=999)) == 199
    assert state_of(path)["keywords"]["tokenizer"].startswith("1, Unicode")


def test_other_fields_change_without_touching_the_keywords_and_no_fields_drop_them(path, rng):
    with nearhash.create(path, "l2") as index:
        index.index_keywords("text")
        add(index, dict(enumerate(texts(rng, 700))))
    before = state_of(path)["keyword_terms"]
    with nearhash.open(path) as index:
        index.update_payloads(range(700), values={"seen": True})
        index.index_keywords(["text"])
    assert before["segments"]
    assert state_of(path)["keyword_terms"] == before
    with nearhash.open(path) as index:
        index.index_keywords([])
        index.check()
        with pytest.raises(nearhash.InputError, match="index_keywords"):
            index.search(keywords="w1")
    assert not state_of(path)["keyword_terms"]["segments"]
