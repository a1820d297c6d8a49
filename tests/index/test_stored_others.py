"""Filter terms, shards and exports that earlier builds stored still hold what was put in."""

import json
import lzma
import tarfile
from pathlib import Path

import numpy as np
import pytest

import nearhash
import nearhash.dask
from filters.evaluator import passes
from keywords.corpus import Reference
from support import distances

STORED = Path(__file__).parent.parent / "stored"
FILTERS = [
    {"user": "u3"},
    {"n": {"$gte": 40, "$lt": 61}},
    {"tags": {"$contains": "t0"}},
    {"$or": [{"tags": {"$contains": "t1"}}, {"tags": {"$contains": "t2"}}]},
    {"at.x": {"$gt": 790}},
    {"user": {"$exists": False}},
]


def samples(kind):
    found = sorted(it for it in STORED.glob(f"format-*/{kind}/*") if it.suffix != ".json")
    assert found
    return pytest.mark.parametrize("sample", found, ids=lambda it: f"{it.parts[-3]}/{it.name}")


def recorded(sample):
    return json.loads(sample.with_name(sample.name.partition(".")[0] + ".json").read_text())


@samples("terms")
def test_stored_terms_filter_before_and_after_writes(sample, path):
    def compare():
        index.check()
        assert index.keys().tolist() == list(model)
        assert index.payload(list(model)) == [payload for _, payload in model.values()]
        for where in FILTERS:
            passing = [key for key, (_, payload) in model.items() if passes(payload, where)]
            assert index.keys(where=where).tolist() == passing
            nearest = np.sort(distances("l2", [50, 50], [model[key][0] for key in passing]))[:5]
            assert index.search([50, 50], 5, where=where).distances == pytest.approx(nearest)
        if sample.name.startswith("keywords"):
            words = {key: [*it.get("tags", ()), it["user"]] for key, (_, it) in model.items() if it}
            reference = Reference({key: " ".join(map(str, it)) for key, it in words.items()})
            reference.assert_top(index.search(keywords="t1 u3 t2", k=50), "t1 u3 t2", 50)

    path.mkdir()
    (path / "data.mdb").write_bytes(lzma.decompress(sample.read_bytes()))
    model = {key: (item, payload) for key, item, payload in recorded(sample)}
    with nearhash.open(path) as index:
        assert index.info()["removed"] > 100
        compare()
        for keys in (list(model)[:1], list(model)[1::4]):
            index.set_payloads(keys, [{"user": "u3"}] * len(keys))
            model |= {key: (model[key][0], {"user": "u3"}) for key in keys}
            compare()
        index.remove(list(model)[:2500])
        model = dict(list(model.items())[2500:])
        compare()


@samples("shards")
def test_stored_shards(sample, path):
    with tarfile.open(sample) as archive:
        for entry in archive:
            (path / entry.name).parent.mkdir(parents=True, exist_ok=True)
            (path / entry.name).write_bytes(archive.extractfile(entry).read())
    keys, items, payloads = map(list, zip(*recorded(sample), strict=True))
    with nearhash.dask.open(path) as shards:
        found = shards.search(items, 1, recall=1, payloads=True)
        assert (len(shards), found.keys.tolist(), found.payloads) == (90, keys, payloads)
        assert sorted(shards.search(items[0], 90, where={"n": 2}).keys) == sorted(keys[2::5])


@samples("exports")
def test_a_stored_export(sample, cli):
    expected = recorded(sample)
    keys, items, payloads = map(list, zip(*expected["records"], strict=True))
    cli("add", "new", sample)
    with nearhash.create("new", **expected["settings"], exist_ok=True) as index:
        assert (index.keys().tolist(), index.payload(keys)) == (keys, payloads)
        found = index.search(items, 1, recall=1)
        assert found.keys.tolist() == keys
        assert found.distances == pytest.approx(0, abs=1e-12)
