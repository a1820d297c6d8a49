"""`nearhash link`, against scikit-learn's TF-IDF."""

import csv
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

from records import lines, read_lines


@pytest.fixture
def truth(cli, rng, monkeypatch):
    """Writes the two tables, and gives the similarities of their records."""
    monkeypatch.setattr("nearhash._inputs.tfidf._STEP", 500)
    words = ["".join(rng.choice(list("abcdefghij"), rng.integers(1, 8))) for _ in range(60)]
    left, right = ([" ".join(rng.choice(words, 4)) for _ in range(count)] for count in (300, 200))
    left[50:70] = [left[0]] * 20
    for name, texts in (("left.csv", left), ("right.csv", right)):
        pd.DataFrame({"id": range(len(texts)), "name": texts}).to_csv(name, index=False)
    vectorizer = TfidfVectorizer(analyzer="char", ngram_range=(3, 3))
    vectors = vectorizer.fit_transform(f" {text} " for text in left + right)
    return (vectors[:300] @ vectors[300:].T).toarray()


def linked(cli, *options):
    rows = cli("link", "left.csv", "right.csv", "--text-field", "name", *options, "--json")
    return [(int(it["left"]), it["right"] and int(it["right"]), it["similarity"]) for it in rows]


def test_the_best_matches(truth, cli, monkeypatch):
    for module in ("sklearn", "scipy"):
        monkeypatch.setitem(sys.modules, module, None)
    left, right, similarities = map(np.array, zip(*linked(cli, "-k", 3), strict=True))
    assert left.tolist() == np.arange(300).repeat(3).tolist()
    assert similarities == pytest.approx(truth[left, right], abs=2e-6)
    assert similarities == pytest.approx(-np.sort(-truth)[:, :3].ravel(), abs=2e-6)
    strong = [right is not None for _, right, _ in linked(cli, "--threshold", 0.5)]
    assert strong == (truth.max(axis=1) >= 0.5).tolist()
    assert 30 < sum(strong) < 270


@pytest.mark.parametrize(("k", "threshold"), [(1, 0), (1, 0.4), (2, 0.3)])
def test_one_to_one_takes_the_best_pair_that_is_left(k, threshold, truth, cli):
    expected, room, used = [], [k] * 300, set()
    for left, right in zip(*np.unravel_index(np.argsort(-truth, None), truth.shape), strict=True):
        if room[left] and right not in used and truth[left, right] > threshold:
            room[left] -= 1
            used.add(right)
            expected.append((right, pytest.approx(truth[left, right], abs=2e-6)))
    rows = linked(cli, "--one-to-one", "-k", k, "--threshold", threshold)
    assert {left for left, _, _ in rows} == {*range(300)}
    assert sorted(it[1:] for it in rows if it[2]) == sorted(expected, key=lambda it: it[0])


def test_fields_accents_and_records_without_a_match(cli):
    Path("ours.csv").write_text("id,name,note\n1,Café  Søren,=1+1\n2,,x\n3,qqq,\n4,ab,\n", "cp1252")
    theirs = {"firm": "CAFE SOREN", "sku": "x", "n": [1]}, {"firm": "Ab", "sku": "y"}, {"sku": "z"}
    Path("theirs.jsonl").write_bytes(lines(*theirs))
    command = "link", "ours.csv", "theirs.jsonl", "--text-field", "name"
    assert "--right-text-field is 'name'" in cli(*command, status=1)
    command += "--right-text-field", "firm"
    summary = cli(*command, "-o", "out.csv", "--json")
    assert [it["text_field"] for it in summary.pop("inputs")] == [["name"], ["firm"]]
    assert summary == {"left": 4, "right": 3, "matched": 2, "guarded": 1, "passed_over": 0}
    assert list(csv.reader(Path("out.csv").read_text("utf-8").splitlines()))[:4] == [
        [
            "left",
            "right",
            "similarity",
            "left_id",
            "left_name",
            "left_note",
            "right_firm",
            "right_sku",
            "right_n",
        ],
        ["1", "theirs.jsonl:1", "1.0", "1", "Café  Søren", "'=1+1", "CAFE SOREN", "x", "[1]"],
        ["2", "", "", "2", "", "x", "", "", ""],
        ["3", "", "", "3", "qqq", "", "", "", ""],
    ]
    cli(*command, "-o", "out.jsonl", "--id-field", "sku", status=1)
    cli(*command, "-o", "out.jsonl", "--id-field", "id", "--threshold", 1)
    assert [it["right_sku"] for it in read_lines("out.jsonl")] == ["x", None, None, "y"]
    assert "CAFE SOREN" in cli(*command)
    assert "never overwritten" in cli(*command, "-o", "ours.csv", status=1)
    assert "no --scheduler" in cli(*command, "--scheduler", "tcp://127.0.0.1:1", status=2)


@pytest.mark.parametrize("names", [("none.csv", "one.csv"), ("one.csv", "none.csv")])
def test_an_empty_table(names, cli):
    Path("none.csv").write_text("id,text\n")
    Path("one.csv").write_text("id,text\n1,a\n")
    assert cli("link", *names, "--one-to-one", "-o", "out.parquet", "--json")["matched"] == 0
    assert len(pd.read_parquet("out.parquet")) == (names[0] == "one.csv")
