"""`nearhash.link` on one table or two, against scikit-learn and SciPy."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.feature_extraction.text import TfidfVectorizer

import nearhash
from nearhash import InputError

pytestmark = pytest.mark.usefixtures("cli")
CONDITIONS = [
    {},
    {"same": "land"},
    {"similar": {"name": 0.5}},
    {"same": "land", "similar": {"street": 0.3}},
]


@pytest.fixture
def people(rng, monkeypatch):
    monkeypatch.setattr("nearhash._datasets.criteria._FEW", 2)
    monkeypatch.setattr("nearhash._datasets.link.repeats._STEP", 30)
    words = ["".join(rng.choice(list("abcdefghij"), rng.integers(3, 8))) for _ in range(24)]
    columns = {
        it: [" ".join(rng.choice(words, 2)) for _ in range(150)] for it in ("name", "street")
    }
    frame = pd.DataFrame(columns).assign(land=rng.choice(["a", "b", ""], 150))
    return frame.iloc[rng.permutation([*range(150), *rng.integers(0, 9, 50)])].reset_index(
        drop=True
    )


def cosines(texts):
    vectorizer = TfidfVectorizer(analyzer="char", ngram_range=(3, 3))
    vectors = vectorizer.fit_transform(f" {text} " for text in texts)
    return (vectors @ vectors.T).toarray()


def truth(people, same=None, similar=()):
    """The similarity of each two records, or 0 where they fail a condition."""
    is_full = (people[same] != "").to_numpy() if same else np.ones(len(people), bool)
    scores = cosines(people["name"] + " " + people["street"])
    if same:
        scores *= np.equal.outer(*[people[same].to_numpy()] * 2) & is_full
    for field, least in dict(similar).items():
        scores *= cosines(people[field]) >= least
    return scores


@pytest.mark.parametrize("conditions", CONDITIONS)
def test_one_table_gives_each_pair_once_with_its_group(conditions, people):
    links = nearhash.link(people, text_field=["name", "street"], threshold=0.6, **conditions)
    found, scores = links.to_pandas(), truth(people, **conditions)
    pairs = list(zip(found["left"], found["right"], strict=True))
    assert sorted(pairs) == list(zip(*np.nonzero(np.triu(scores >= 0.6, 1)), strict=True))
    assert found["similarity"].tolist() == pytest.approx([scores[it] for it in pairs], abs=2e-6)
    by_name = cosines(people["name"])
    assert found["similarity_name"].tolist() == pytest.approx(
        [by_name[it] for it in pairs], abs=2e-6
    )
    labels = connected_components(scores >= 0.6)[1][found["left"]]
    assert found["group"].tolist() == (1 + np.unique(labels, return_inverse=True)[1]).tolist()
    assert found["right_street"].tolist() == people["street"][found["right"]].tolist()
    assert (links.summary["pairs"], links.summary["groups"]) == (len(pairs), len({*labels}))
    assert links.to_arrow().to_pylist() == list(links)


@pytest.mark.parametrize("conditions", CONDITIONS)
def test_two_tables_give_the_best_that_meet_the_conditions(conditions, people):
    scores = truth(people, **conditions)[:80, 80:]
    right = pl.from_pandas(people[80:]).rename({"name": "who"})
    options = {
        "text_field": ["name", "street"],
        "right_text_field": ["who", "street"],
        **conditions,
    }
    found = nearhash.link(people[:80], right, k=3, **options).to_pandas().dropna(subset="right")
    best = -np.sort(-scores)[:, :3]
    assert found["similarity"].tolist() == pytest.approx(best[best > 0].tolist(), abs=2e-6)
    rows = found["left"].to_numpy(), found["right"].to_numpy(int)
    assert found["similarity"].tolist() == pytest.approx(scores[rows].tolist(), abs=2e-6)
    single = nearhash.link(
        people[:80], right, one_to_one=True, threshold=0.3, **options
    ).to_pandas()
    single = single.dropna(subset="right").sort_values("similarity", ascending=False)
    for left, other in zip(single["left"], single["right"], strict=True):
        assert scores[left, other] == pytest.approx(scores.max(), abs=2e-6)
        scores[left], scores[:, other] = 0, 0
    assert scores.max() < 0.3


def test_equal_texts_match_at_the_threshold_one(people):
    links = nearhash.link(people, text_field=["name", "street"], similar={"name": 1}, threshold=1)
    sizes = people.groupby(["name", "street"]).size()
    assert len(links) == (sizes * (sizes - 1) // 2).sum()
    found = nearhash.link(people, people, text_field="name", threshold=1).to_pandas()
    assert found["similarity"].tolist() == [1] * len(people)


@pytest.mark.parametrize("same", [None, "land"])
def test_vectors_and_codes(same, rng):
    vectors, codes = rng.standard_normal((90, 6)), rng.integers(0, 256, (90, 2), np.uint8)
    lands = rng.integers(0, 3, 90)
    frame = pd.DataFrame(
        {"v": list(vectors), "c": [it.tobytes().hex() for it in codes], "land": lands}
    )
    is_barred = np.not_equal.outer(lands, lands) & bool(same)
    cosine = np.where(is_barred, -9, 1 - cdist(vectors, vectors, "cosine"))
    found = nearhash.link(frame[:40], frame[40:], text_field="v", same=same).to_pandas()
    assert found["right"].tolist() == (40 + cosine[:40, 40:].argmax(axis=1)).tolist()
    bits = np.unpackbits(codes, axis=1)
    apart = np.where(is_barred, 99, 16 * cdist(bits, bits, "hamming"))
    found = nearhash.link(frame, text_field="c", metric="hamming", radius=4, same=same).to_pandas()
    pairs = list(zip(*np.nonzero(np.triu(apart <= 4, 1)), strict=True))
    assert sorted(zip(found["left"], found["right"], found["distance"], strict=True)) == [
        (*it, apart[it]) for it in pairs
    ]


@pytest.mark.parametrize(
    ("left", "right", "is_equal"),
    [
        ("J.K.L. Ltd.", "JKL Ltd", True),
        ("O’Neil-Smith a/s", "ONeilSmith AS", True),
        ("WH-1000 v.2", "WH1000 v2", True),
        ("bolt 1.5 mm", "bolt 15 mm", False),
        ("size 3/4", "size 34", False),
        ("from -5", "from 5", False),
    ],
)
def test_punctuation(left, right, is_equal):
    plain, ignoring = (
        next(iter(nearhash.link([left], [right], ignore_punctuation=it))) for it in (False, True)
    )
    assert ((plain["similarity"] or 0) < 1, ignoring["similarity"] == 1) == (True, is_equal)


def test_invisible_marks_and_scripts_without_spaces():
    left = ["Schiff\xadfahrt\u200b AG", "陈静", "ソニー株式会社", "สมชาย ใจดี", "ab李强"]
    right = ["林芳", "陈晶", "Schifffahrt AG", "ソ二ー株式会社", "สมชัย ใจดี", "李 ab", "ab李刚"]
    found = nearhash.link(left, right).to_pandas()
    assert (found["right"].tolist(), found["similarity"][0]) == ([2, 1, 3, 4, 6], 1)


def test_equal_right_records_are_stored_once(monkeypatch):
    stored, add = [], nearhash.Index.add
    monkeypatch.setattr(
        nearhash.Index, "add", lambda it, items, keys: stored.extend(add(it, items, keys))
    )
    links = nearhash.link(["anna"] * 3, ["anna", "anne"] * 500, k=2, one_to_one=True)
    assert (len(stored), sorted(it["right"] for it in links)) == (2, [0, 2, 4, 6, 8, 10])


def test_the_command_on_one_table(cli):
    Path("in.csv").write_text(
        "id,name\n1,Harbour Books\n2,N/A\n3,Harbor Books\n4,N/A\n5,harbour books\n"
    )
    rows = cli("link", "in.csv", "--text-field", "name", "--threshold", 0.5, "--json")
    assert [(it["left"], it["right"], it["group"]) for it in rows] == [
        (*it, 1) for it in itertools.combinations("135", 2)
    ]
    assert "at the threshold 0.7" in cli("link", "in.csv", "--text-field", "name", status=0)
    cli("link", "in.csv", "--text-field", "name", "--threshold", 0.5, "-o", "out.json")
    assert json.loads(Path("out.json").read_text()) == rows
    assert "-k needs two tables" in cli("link", "in.csv", "-k", 2, status=2)


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        ([["a"], np.eye(2)], {}, "left holds texts, but right vectors"),
        ([np.eye(2), np.eye(3)], {}, r"left\[0\]: it has dimension 2"),
        ([[[1.0, np.nan]], np.eye(2)], {}, r"left\[0\]: it holds NaN"),
        ([np.eye(2)], {"metric": "l2"}, "needs radius="),
        ([["a", "b"]], {"threshold": 0}, "every pair is within"),
        ([["a"] * 5000], {}, "more than 10,000,000 pairs"),
        ([[{"input_ids": [5, 6]}]], {}, "holds token ids"),
    ],
)
def test_bad_input(tables, options, cause):
    with pytest.raises(InputError, match=cause):
        nearhash.link(*tables, **options, output="out.csv")
    assert not list(Path().iterdir())
