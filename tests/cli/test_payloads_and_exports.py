"""`export` and the way back, `--payloads` and `--where`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import nearhash
from nearhash import InputError, digests
from support import scattered

PAYLOADS = [{"n": 2**70, "s": "é\n\x1b\ud800"}, None, [1.5, None], "=1+1", {"n": 1}, False]
TEXTS = [" ".join(f"w{row * word}" for word in range(60)) for row in range(1, 7)]
KINDS = {
    "l2": ({"metric": "l2", "recall": 0.9}, lambda rng: scattered("l2", rng, 6) * 1e-20),
    "half": ({"metric": "cosine", "dtype": "float16"}, lambda rng: scattered("l2", rng, 6)),
    "lp": ({"metric": "lp", "p": 3, "radius": 2}, lambda rng: scattered("l2", rng, 6)),
    "bits": ({"metric": "hamming", "dim": 13}, lambda rng: rng.random((6, 13)) < 0.5),
    "texts": ({"metric": "jaccard", "shingles": nearhash.chars(3)}, lambda _: ["", *TEXTS[1:]]),
    "overlap": ({"metric": "overlap", "threshold": 0.7}, lambda _: ["", *TEXTS[1:]]),
    "sparse": ({"metric": "dot"}, lambda _: [{}, *({"a": 1e-20, n: -0.1} for n in range(5))]),
    "edits": (
        {"metric": "edit", "ignore_case": True},
        lambda _: ["", " É", "=1", "😀", "N/A", "\n"],
    ),
    "prints": ({"metric": "tanimoto", "dim": 13}, lambda rng: np.eye(6, 13, -1, bool)),
    "digests": ({"metric": "tlsh"}, lambda _: list(map(digests.tlsh, TEXTS))),
}


def contents(path):
    with nearhash.open(path) as index:
        keys = index.keys().tolist()
        items = [np.asarray(item).tolist() for item in index.get(keys)]
        return {**index.info(), "path": 0, "file_bytes": 0}, keys, items, index.payload(keys)


@pytest.mark.parametrize("name", ["all.parquet", "all.jsonl", "all.jsonl.gz"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_export_is_read_back_to_an_equal_index(kind, name, cli, rng):
    settings, items = KINDS[kind]
    keys = [9, -(2**63), 3, 4, 2**63 - 1, 0] if len(kind) % 2 else ["7", " a ", "", "é", "0", "x"]
    with nearhash.create("old", **settings) as index:
        index.add(items(rng), keys, payloads=PAYLOADS)
    assert cli("export", "old", name, "--json") == {"path": name, "items": 6}
    assert cli("add", "new", name, "--json")["added"] == 6
    assert contents("new") == contents("old")


@pytest.mark.parametrize("name", ["some.parquet", "some.jsonl"])
def test_an_export_of_some_or_of_none(name, cli, rng):
    with nearhash.create("old", "l2") as index:
        assert index.export(name) == 0
        assert cli("add", "empty", name, "--json")["items"] == 0
        index.add(
            items := scattered("l2", rng, 40_000, 2), payloads=pd.DataFrame({"n": range(40_000)})
        )
        assert index.export(name, where={"n": {"$gte": 5}}) == 39_995
    if name.endswith("parquet"):
        rows = pq.read_table(name).to_pylist()
    else:
        rows = list(map(json.loads, Path(name).read_text().splitlines()[1:]))
    assert list(rows[0]) == ["key", "item", "payload"]
    assert np.array_equal([row["item"] for row in rows], items[5:])
    assert cli("export", "old", name, "--where", '{"n": 3}', "--json")["items"] == 1


def test_a_failed_export_leaves_the_file_as_it_was(cli):
    Path("out.parquet").write_text("earlier")
    with nearhash.create("old", "l2") as index:
        index.add([0], "\ud800")
        for name, message in (("out.parquet", "surrogate"), ("out.csv", "must end in")):
            with pytest.raises(InputError, match=message):
                index.export(name)
    assert Path("out.parquet").read_text() == "earlier"
    assert sorted(it.name for it in Path().iterdir()) == ["old", "out.parquet"]


def test_a_faulty_export_is_refused_by_its_line(cli):
    with nearhash.create("old", "l2") as index:
        index.add([[0, 1]])
        index.export("good.jsonl")
    header, line = Path("good.jsonl").read_text().splitlines()
    for lines, message in (
        ([header, line, '{"key": 1}'], "bad.jsonl:3: a record of an export needs a key and"),
        ([header, line, '{"key": 1, "item": [1]}'], "bad.jsonl:3: it has 1 coordinates"),
        ([header, '{"key": 1, "item": "ab"}'], "bad.jsonl:2: the item cannot be read"),
        ([header.replace('"export": 1', '"export": 2'), line], "version 2"),
        ([header.replace('"l2"', '"l7"'), line], "bad.jsonl: it is an export with"),
    ):
        Path("bad.jsonl").write_text("\n".join(lines))
        assert message in cli("add", "new", "bad.jsonl", status=1)
    nearhash.create("texts", "jaccard").close()
    assert "it has the metric l2" in cli("add", "texts", "good.jsonl", status=1)


@pytest.mark.parametrize("name", ["in.jsonl", "in.csv", "in.parquet"])
def test_other_fields_are_kept_shown_and_filtered(name, cli):
    frame = pd.DataFrame({"id": list("abc"), "text": TEXTS[:1] * 3, "year": [2019, 2021, 2022]})
    frame["zip"] = ["007", "\x1b[2J", "x"]
    {
        "in.jsonl": lambda: frame.to_json(name, orient="records", lines=True),
        "in.csv": lambda: frame.to_csv(name, index=False),
        "in.parquet": lambda: frame.to_parquet(name),
    }[name]()
    cli("add", "plain", name)
    cli("add", "docs", name, "--payloads")
    assert contents("plain")[3] == [None] * 3
    assert contents("docs")[3] == frame[["year", "zip"]].to_dict("records")
    asked = "search", "docs", TEXTS[0], "--payloads", "--where", '{"year": {"$gt": 2020}}'
    assert [(it["key"], it["payload"]["year"]) for it in cli(*asked, "--json")] == [
        ("b", 2021),
        ("c", 2022),
    ]
    assert "2021" in (shown := cli(*asked))
    assert "\x1b" not in shown
    assert len(cli("pairs", "docs", "--where", '{"year": {"$gt": 2020}}', "--json")) == 1
    assert "not JSON" in cli("search", "docs", "x", "--where", "year > 1", status=2)
    assert "['$big']" in cli("search", "docs", "x", "--where", '{"a": {"$big": 1}}', status=1)
