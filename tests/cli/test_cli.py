"""The command line."""

import csv
import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nearhash
from nearhash.plan import Scan
from records import text

COMMAND = [sys.executable, "-m", "nearhash"]


#: b matches a, and c matches only b.
DOCUMENTS = {"a": text(0), "b": text(4), "c": text(8), "d": "", "e": "", "f": text(0).upper()}


def jsonl(name, documents=DOCUMENTS):
    lines = [json.dumps({"id": key, "text": value}) + "\n" for key, value in documents.items()]
    Path(name).write_text("".join(lines))
    return lines


def report(name):
    with Path(name).open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def listing():
    return sorted(path.name for path in Path().iterdir())


def test_dedup_drops_only_what_matches_a_kept_record(cli):
    lines = jsonl("in.jsonl")
    summary = cli("dedup", "in.jsonl", "--output", "out.jsonl", "--report", "r.csv", "--json")
    assert Path("out.jsonl").read_text() == "".join(lines[at] for at in (0, 2, 3, 4))
    similarity = str(round(36 / 44, 12))
    assert report("r.csv") == [
        ["dropped", "kept", "similarity"],
        ["b", "a", similarity],
        ["f", "a", "1.0"],
    ]
    counts = {"records": 6, "kept": 4, "dropped": 2, "empty": 2}
    rule = {"threshold": 0.8, "recall": 0.99, "guarantee": "exact"}
    rule |= {"metric": "jaccard", "shingles": "words:5", "guarded": 0, "passed_over": 0}
    reading = {"name": "in.jsonl", "count": 1, "format": "jsonl", "encoding": "utf-8"}
    reading |= {"text_field": ["text"], "id_field": "id"}
    assert summary == counts | rule | {"inputs": [reading]}
    assert listing() == ["in.jsonl", "out.jsonl", "r.csv"]
    assert cli("dedup", "in.jsonl", "--threshold", "0.9", "--json")["dropped"] == 1
    assert cli("dedup", "in.jsonl", "--shingles", "words:5:raw", "--json")["dropped"] == 1
    assert "b        a     0.8182" in cli("dedup", "in.jsonl")


def test_dedup_suggests_shingles_for_short_records_and_they_keep_symbols(cli):
    jsonl("titles.jsonl", {"a": "C++ for beginners", "b": "C# for beginners", "c": text(0)})
    jsonl("long.jsonl", {"a": "short", "b": "東京タワーは東京都港区にある電波塔", "c": text(0)})
    assert "--shingles chars:2:symbols" in cli("dedup", "titles.jsonl", status=0)
    assert not cli("dedup", "long.jsonl", status=0)
    assert not cli("dedup", "titles.jsonl", "--shingles", "words:5", status=0)
    for shingles, dropped in {"words": 1, "words:symbols": 0, "words:2:raw:symbols": 0}.items():
        assert cli("dedup", "titles.jsonl", "--shingles", shingles, "--json")["dropped"] == dropped


def test_dedup_agrees_with_the_library_over_many_batches(cli, rng, monkeypatch):
    monkeypatch.setattr("nearhash._files.rows.BLOCK_ROWS", 700)
    texts = [text(start) for start in rng.integers(0, 9000, 3000)]
    Path("in.txt").write_text("\n".join(texts))
    cli("dedup", "in.txt", "-o", "out.txt.gz", "--recall", "1", "--report", "r.json")
    with nearhash.create(None, "jaccard", threshold=0.8, recall=1) as index:
        added = index.add_new(texts).added
    assert gzip.decompress(Path("out.txt.gz").read_bytes()).decode().splitlines() == list(
        np.array(texts)[added]
    )
    dropped = [row["dropped"] for row in json.loads(Path("r.json").read_text())]
    assert dropped == [f"in.txt:{row + 1}" for row in np.flatnonzero(~added)]


def test_an_index_remembers_earlier_runs_even_if_ids_recur(cli):
    jsonl("monday.jsonl", {"1": text(0), "2": text(100)})
    lines = jsonl("tuesday.jsonl", {"1": text(200), "2": text(1)})
    assert cli("dedup", "monday.jsonl", "--index", "ix", "--json")["kept"] == 2
    cli("dedup", "tuesday.jsonl", "--index", "ix", "-o", "out", "--report", "r.jsonl")
    assert Path("out").read_text() == lines[0]
    assert json.loads(Path("r.jsonl").read_text())["kept"] == "1"
    assert cli("dedup", "monday.jsonl", "tuesday.jsonl", "--index", "ix", "--json")["kept"] == 0
    assert nearhash.open("ix").keys().tolist() == ["1", "2", "1#2"]
    assert "its shingles is" in cli(
        "dedup", "out", "--index", "ix", "--shingles", "chars", status=1
    )


def test_a_failure_leaves_the_outputs_and_the_index_as_they_were(cli):
    jsonl("good.jsonl")
    Path("bad.jsonl").write_text('{"text": "fine"}\n' * 200 + '{"text": \n')
    Path("out").write_text("old")
    arguments = "-o", "out", "--report", "r.csv", "--index", "ix"
    message = cli("dedup", "good.jsonl", "bad.jsonl", *arguments, status=1)
    assert message == "nearhash: error: bad.jsonl:201: malformed JSON: expecting value\n"
    assert listing() == ["bad.jsonl", "good.jsonl", "ix", "out"]
    assert Path("out").read_text() == "old"
    assert len(nearhash.open("ix")) == 0


@pytest.mark.parametrize("option", ["--output", "--report"])
@pytest.mark.parametrize("name", ["in.jsonl", "./in.jsonl", "soft", "hard", "ix/data.mdb"])
def test_an_input_is_never_overwritten(cli, option, name):
    lines = jsonl("in.jsonl")
    Path("soft").symlink_to("in.jsonl")
    Path("hard").hardlink_to("in.jsonl")
    cli("add", "ix", "in.jsonl")
    assert name in cli("dedup", "in.jsonl", option, name, "--index", "ix", status=1)
    assert Path("in.jsonl").read_text() == "".join(lines)


def test_several_inputs_share_an_output_if_they_are_alike(cli):
    Path("a.csv").write_bytes(f"id,text\n1,{text(0)}\n2,é".encode("utf-16"))
    Path("b.csv").write_text(f"ID,Text\n3,{text(1)}\n4,other\n")
    Path("none.csv").touch()
    cli("dedup", "none.csv", "a.csv", "b.csv", "-o", "out.csv")
    assert report("out.csv") == [["id", "text"], ["1", text(0)], ["2", "é"], ["4", "other"]]
    jsonl("c.jsonl")
    assert cli("dedup", "a.csv", "c.jsonl", "--json")["dropped"] == 3
    assert "cannot share one output" in cli("dedup", "a.csv", "c.jsonl", "-o", "out", status=1)


def test_folders(cli):
    files = {"a.txt": text(0).encode(), "sub/b.md": text(1).encode("utf-16"), "sub/c.bin": bytes(9)}
    for name, content in (files | {".hidden/d": b"x"}).items():
        Path("docs", name).parent.mkdir(parents=True, exist_ok=True)
        Path("docs", name).write_bytes(content)
    summary = cli(
        "dedup", "docs", "-o", "kept", "--report", "docs/r.csv", "--index", "docs/ix", "--json"
    )
    assert (summary["records"], summary["empty"]) == (3, 1)
    assert report("docs/r.csv")[1][:2] == ["docs/sub/b.md", "docs/a.txt"]
    kept = {path.as_posix(): path.read_bytes() for path in Path("kept").rglob("*.*")}
    assert kept == {f"kept/{name}": files[name] for name in ("a.txt", "sub/c.bin")}
    assert "new or empty" in cli("dedup", "docs", "-o", "kept", status=1)
    assert "never overwritten" in cli("dedup", "docs", "--report", "docs/a.txt", status=1)


def test_vectors(cli):
    np.save("in.npy", array := np.array([[1, 0], [0, 0], [2, 0.01], [0, 1], [0, 0]]))
    assert cli("dedup", "in.npy", "-o", "out.npy", "--json")["empty"] == 2
    assert np.array_equal(np.load("out.npy"), array[[0, 1, 3, 4]])
    cli("dedup", "in.npy", "--radius", "0.5", "--report", "r.csv")
    assert report("r.csv") == [["dropped", "kept", "distance"], ["in.npy[4]", "in.npy[1]", "0.0"]]
    cli("add", "ix", "in.npy")
    hit = {"query": "0,4", "key": 3, "distance": 3, "guarantee": "exact"}
    assert cli("search", "ix", "0,4", "-k", "1", "--json") == [hit]
    assert cli("remove", "ix", "3", "9", "--json") == {"removed": 1, "missing": 1, "items": 4}
    np.save("bad.npy", [[1, 2], [np.nan, 1]])
    assert "bad.npy[1]: it holds NaN at coordinate 0" in cli("add", "ix", "bad.npy", status=1)
    jsonl("in.jsonl")
    assert "it holds texts, but the metric is l2" in cli("add", "ix", "in.jsonl", status=1)


def test_bit_codes(cli):
    np.save("in.npy", np.array([[255, 0], [1, 1]], np.uint8))
    cli("add", "ix", "in.npy", "--metric", "hamming")
    assert [hit["distance"] for hit in cli("search", "ix", "ff01", "--json")] == [1, 7]


def test_the_commands_on_an_index(cli):
    jsonl("in.jsonl")
    assert cli("add", "ix", "in.jsonl", "--json") == {
        "added": 4,
        "replaced": 0,
        "empty": 2,
        "items": 4,
    }
    assert cli("add", "ix", "in.jsonl", "--json")["replaced"] == 4
    assert "is also that of in.jsonl:1" in cli("add", "ix", "in.jsonl", "in.jsonl", status=1)
    assert [hit["key"] for hit in cli("search", "ix", text(9), "-k", "2", "--json")] == ["c", "b"]
    hits = cli("search", "ix", "-i", "in.jsonl", "--threshold", "1", "--json")
    assert [hit["query"] + hit["key"] for hit in hits] == ["aa", "af", "bb", "cc", "fa", "ff"]
    pairs = cli("pairs", "ix", "--json")
    assert [pair["left"] + pair["right"] for pair in pairs] == ["ab", "af", "bc", "bf"]
    assert "clusters" in cli("pairs", "ix", "--max-pairs", "3", status=1)
    cli("pairs", "ix", "--clusters", "-o", "groups.csv")
    assert report("groups.csv") == [["cluster", "key"], *(["1", key] for key in "abcf")]
    cli("remove", "ix", "b", "f")
    assert cli("pairs", "ix", "--json") == []
    assert cli("info", "ix", "--json") == nearhash.open("ix").info()
    assert "jaccard" in cli("info", "ix")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "tables", "radius": 1},
        {"method": "cells"},
        {"radius": 1, "method": "covering"},
        {"plan": Scan()},
    ],
)
def test_plot(cli, options, rng, monkeypatch):
    with nearhash.create("ix", "l2", **options) as index:
        index.add(rng.standard_normal((3000, 100)))
        index.optimize()
    cli("info", "ix", "--plot", "plan.svg")
    assert f"{options.get('method', 'scan')}, recall" in Path("plan.svg").read_text()
    assert ".png" in cli("info", "ix", "--plot", "plan.doc", status=1)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "extra [plot]" in cli("info", "ix", "--plot", "plan.png", status=1)


def test_users_text_stays_text(cli):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "x;=1", "\x1b[2J\x9b\u202e", "\ud800", "-5"]
    jsonl("in.jsonl", dict.fromkeys(["=first()", *names], "the same"))
    cli("dedup", "in.jsonl", "--report", "r.csv")
    dropped, kept, _ = zip(*report("r.csv")[1:], strict=True)
    assert dropped[:4] == tuple(f"'{name}" for name in names[:4])
    assert (dropped[-1], set(kept)) == ("-5", {"'=first()"})
    assert '"x;=1"' in Path("r.csv").read_text("utf-8")
    cli("add", "ix", "in.jsonl")
    printed = cli("dedup", "in.jsonl") + cli("pairs", "ix") + cli("search", "ix", "\x07")
    printed += cli("dedup", "\x1b[2J", status=1) + cli("dedup", "--\x1b", status=2)
    assert printed.replace("\n", "").isprintable()
    assert [pair["right"] for pair in cli("pairs", "ix", "--json")[:8]] == names


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("dedup missing", 1, "missing: No such file"),
        ("dedup in.jsonl -o no/out", 1, "no/out: No such file"),
        ("dedup in.jsonl -o x --report x", 1, "one name"),
        ("dedup in.jsonl --threshold 80", 1, "threshold must be from 0 to 1"),
        ("dedup in.jsonl --threshold 0.8 --radius 0.2", 1, "not both"),
        ("dedup in.jsonl --text-field body", 1, "the fields are 'id', 'text'"),
        ("dedup in.jsonl --encoding klingon", 2, "no encoding"),
        ("dedup in.jsonl --shingles 5", 2, "words:5"),
        ("dedup", 2, "Missing argument"),
        ("info missing", 1, "no index at this path"),
        ("search missing", 2, "Give a QUERY"),
    ],
)
def test_failures(cli, arguments, status, cause):
    jsonl("in.jsonl")
    assert cause in cli(*arguments.split(), status=status)
    assert listing() == ["in.jsonl"]


@pytest.mark.parametrize("name", ["in.txt", "in.csv", "in.jsonl", "in.fvecs"])
def test_an_empty_input_gives_an_empty_output(cli, name):
    Path(name).touch()
    assert cli("dedup", name, "-o", "out", "--json")["records"] == 0
    assert Path("out").read_bytes() == b""


@pytest.mark.parametrize("options", [[], ["--keep", "min:id"]])
def test_as_a_filter_in_a_pipe(options, tmp_path):
    lines = jsonl(tmp_path / "in")
    script = Path(sys.executable).with_name("nearhash")
    packed = gzip.compress("".join(lines).encode())
    command = [script, "dedup", "-", "-o", "-", "--progress", *options]
    done = subprocess.run(command, input=packed, capture_output=True, check=True)
    assert done.stdout.decode() == "".join(lines[at] for at in (0, 2, 3, 4))
    assert b"B/s" in done.stderr


def test_overlap_finds_a_text_inside_another(cli):
    words = [f"w{number}" for number in range(500)]
    texts = [words, words[100:130], words[200:215] + words[:15][::-1]]
    Path("texts.txt").write_text("".join(" ".join(text) + "\n" for text in texts))
    cli("dedup", "texts.txt", "--metric", "overlap", "--output", "kept.txt")
    assert [line.split() for line in Path("kept.txt").read_text().splitlines()] == texts[::2]
    cli("add", "texts.nh", "texts.txt", "--metric", "overlap")
    assert cli("info", "texts.nh", "--json")["radius"] == pytest.approx(0.2)
