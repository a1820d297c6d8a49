"""What a search by keywords finds in texts as people write them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from corpus import Reference, texts

import nearhash
from nearhash import InputError
from support import METRICS, distances, scattered

TEXTS = [
    "Setup failed with error 0x80070057.",
    "Upgrade to app-v2.3.1 first",
    "Version 2 of 3, part 1: v2",
    "Written in C++17",
    "Written in C",
    "Raise index.max_pairs",
    "Pairs at the max",
    "Crème brûlée in ŁÓDŹ",
    "我在北京大学养了一只小猫",
    "東京タワー",
    "soft\u00adware and lone \ud800 halves",
    'NOT "quoted" OR text:* AND (1',
]


@pytest.fixture(scope="module")
def index():
    with nearhash.create(None, "l2") as index:
        index.add(np.arange(len(TEXTS))[:, None], payloads=[{"text": it} for it in TEXTS])
        index.index_keywords("text")
        yield index


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("0X80070057", [0]),
        ("0x8007", []),
        ("v2.3.1", [1, 2, 11]),
        ("c++", [3, 4]),
        ("C", [4, 3]),
        ("max_pairs", [5, 6]),
        ("creme BRULEE lodz", [7]),
        ("北京", [8]),
        ("猫", [8]),
        ("北大", []),
        ("ﾀﾜｰ", [9]),
        ("software", [10]),
        ("\ud800", []),
        ("", []),
        ("-setup", [0]),
        ('text:"', [11]),
    ],
)
def test_a_query_is_plain_text(index, query, expected):
    hits = index.search(keywords=query)
    assert hits.keys.tolist() == expected
    assert (hits.guarantee, np.isnan(hits.distances).all()) == ("exact", True)


@pytest.mark.parametrize(
    ("language", "text", "queries"),
    [
        ("english", "connections", ["connected"]),
        ("de", "Häuser", ["Haus", "hauser"]),
        ("french", "données", ["donnees", "donner"]),
        ("russian", "красивой", ["красивый"]),
        ("greek", "άνθρωποι", ["ανθρωπος"]),
    ],
)
def test_a_language_joins_the_forms_of_a_word(language, text, queries):
    with nearhash.create(None, "l2") as index:
        index.add([[0], [1]], payloads=[{"text": text}, {"text": "other"}])
        index.index_keywords("text", language=language)
        assert index.search(keywords=queries).keys.tolist() == [0] * len(queries)
        index.index_keywords("text")
        assert not index.search(keywords=queries[-1] + "x" * (language == "de"))


def test_several_fields_are_one_text():
    payloads = [
        {"title": "a b", "tags": ["c", "a"], "notes": [{"by": "d"}], "other": "e"},
        {"title": 404, "tags": None},
        {"title": ""},
        {"other": "a"},
        None,
        "a",
    ]
    with nearhash.create(None, "l2") as index:
        index.add(np.zeros((6, 1)), payloads=payloads)
        index.index_keywords(["title", "tags", "notes.by"])
        reference = Reference({0: "a b c a d", 1: "404", 2: ""})
        for query in ("a", "d 404", "e"):
            reference.assert_top(index.search(keywords=query), query, 10)


@pytest.mark.parametrize("name", ["l2", "cosine", "dot", "hamming", "jaccard"])
def test_a_hybrid_answer_has_true_distances_and_lies_between_its_sides(name, rng):
    items, words = scattered(name, rng, 600), [*texts(rng, 599), "needle"]
    with nearhash.create(None, **METRICS[name], recall=1) as index:
        index.index_keywords("text")
        index.add(items, payloads=[{"text": it, "n": row % 2} for row, it in enumerate(words)])
        query, text = items[4], "w5 w9 needle"
        true, scores = distances(name, query, items), Reference(dict(enumerate(words))).scores(text)
        hits = index.search(query, keywords=text)
        np.testing.assert_allclose(hits.distances, true[hits.keys], 1e-5, 1e-6)
        assert {true.argmin(), 599} <= set(hits.keys.tolist())
        assert hits.guarantee == "exact"
        assert 1 >= hits.scores[0] >= hits.scores[-1] >= 0
        # No hit is worse on both sides than one that comes after it.
        own = np.array([scores.get(key, 0) for key in hits.keys.tolist()])
        is_worse = (own[:, None] < own - 1e-9) & (hits.distances[:, None] > hits.distances)
        assert not np.triu(is_worse).any()
        by_distance = index.search(query, keywords=text, keyword_weight=0)
        assert by_distance.distances.tolist() == index.search(query).distances.tolist()
        by_words = index.search(query, keywords=text, keyword_weight=1)
        np.testing.assert_allclose(
            by_words.scores, np.sort([*scores.values()])[:-11:-1] / max(scores.values())
        )
        assert (
            index.search(query, keywords="absent").distances.tolist()
            == by_distance.distances.tolist()
        )
        left = index.search(query, keywords=text, where={"n": 1}, exclude=[599])
        assert len(left) == 10
        assert all(key % 2 and key != 599 for key in left.keys)
        batch = index.search([items[3], query], keywords=["w1", text])
        assert batch[1].scores.tolist() == hits.scores.tolist()


def test_scores_are_a_column_and_outlast_a_pickle(index):
    hits = pickle.loads(pickle.dumps(index.search(keywords=pd.Series(["c", "max"]), payloads=True)))
    assert list(hits.to_pandas()) == ["query", "key", "distance", "score", "payload"]
    assert hits.to_arrow()["score"].to_pylist() == [*hits[0].scores, *hits[1].scores]
    assert (index.search([0]).scores, index.search([[0]]).scores) == (None, None)
    assert len(index.search(keywords=[])) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give a query, keywords, or both"),
        ({"keywords": 7}, "keywords must be a text"),
        ({"keywords": b"a"}, "keywords must be a text"),
        ({"keywords": ["a", None]}, "row 1 is None"),
        ({"queries": [0], "keywords": ["a", "b"]}, "join the words of one query"),
        ({"queries": [[0]], "keywords": ["a", "b"]}, "2 texts for 1 queries"),
        ({"queries": [0], "keywords": "a", "keyword_weight": 1.5}, "keyword_weight must be from 0"),
        ({"queries": np.zeros(1, "f4"), "keyword_weight": float("nan")}, "keyword_weight must be"),
    ],
)
def test_a_faulty_search_is_refused(index, arguments, message):
    with pytest.raises(InputError, match=message):
        index.search(**arguments)


def test_faulty_settings_change_nothing_and_a_misspelt_field_is_told():
    with nearhash.create(None, "l2") as index:
        index.add([0], payloads={"text": "a"})
        index.index_keywords("text")
        for fields, language, message in [
            ("text", "klingon", "language must be None or one of arabic"),
            ("text", 1, "language must be"),
            (None, None, "fields must be the name of a field"),
            (["text", 1], None, "each of fields"),
        ]:
            with pytest.raises(InputError, match=message):
                index.index_keywords(fields, language=language)
        assert len(index.search(keywords="a")) == 1
        with pytest.warns(UserWarning, match="no item's payload has the field 'txet'"):
            index.index_keywords("txet")
