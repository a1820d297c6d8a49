"""The metric edit, against RapidFuzz by brute force."""

import itertools
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rapidfuzz import process
from rapidfuzz.distance import OSA, Levenshtein
from scipy.sparse.csgraph import connected_components

import nearhash
from support import changed

# "a" and "A" fall into one class of a tally, and so do "b" and "B".
LETTERS = ["a", "b", "A", "B", "e", "\u0301", "é", "ß", "语", "言", "😀", "\ud800", "\0"]
texts = st.text("ab", max_size=9) | st.lists(st.sampled_from(LETTERS), max_size=8).map("".join)


def true_distances(queries, items, transpositions=False, ignore_case=False):
    def normal(text):
        text = unicodedata.normalize("NFC", text)
        return unicodedata.normalize("NFC", text.casefold()) if ignore_case else text

    scorer = (OSA if transpositions else Levenshtein).distance
    return process.cdist([*map(normal, queries)], [*map(normal, items)], scorer=scorer)


def in_pieces(items, radius, **options):
    """An index that never prefers a scan, with two segments and a tail."""
    with nearhash.create(None, "edit", radius=radius) as model:
        model.add(["a", "b"])
        model.optimize()
        plan = changed(model.plan, costs=None, tail=2)
    index = nearhash.create(None, "edit", plan=plan, **options)
    index.add(items[: len(items) * 9 // 10])
    index.optimize()
    for part in (items[len(items) * 9 // 10 : -1], items[-1:]):
        index.add(part)
    assert index.plan.method == "covering"
    return index


def misspelt(rng, text, edits):
    for _ in range(edits):
        at = rng.integers(len(text) + 1)
        start, rest, letter = text[:at], text[at:], rng.choice([*"abcd语"])
        changes = [letter + rest, rest[1:], letter + rest[1:], rest[1:2] + rest[:1] + rest[2:]]
        text = start + changes[rng.integers(4)]
    return text


def families(rng, count, longest):
    heads = ["".join(rng.choice([*"abcdefg"], rng.integers(longest))) for _ in range(count // 8)]
    return [misspelt(rng, it, rng.integers(5)) for it in heads for _ in range(8)]


def assert_exact(index, queries, truth, radii):
    orders = np.argsort(truth, kind="stable")
    for radius in radii:
        for hits, own, order in zip(
            index.within(queries, radius=radius), truth, orders, strict=True
        ):
            assert list(hits) == [(at, own[at]) for at in order if own[at] <= radius]
    for hits, own in zip(index.search(queries, 3), truth, strict=True):
        assert hits.distances.tolist() == sorted(own)[:3] == own[hits.keys].tolist()
        assert hits.guarantee == "exact"


@settings(max_examples=60)
@given(
    st.lists(texts, min_size=3, max_size=40),
    st.lists(texts, min_size=1, max_size=10),
    st.integers(0, 3),
    st.fixed_dictionaries({"transpositions": st.booleans(), "ignore_case": st.booleans()}),
)
def test_answers_equal_those_of_brute_force(items, queries, radius, options):
    with in_pieces(items, radius, **options) as index:
        assert index.get(range(len(items))) == items
        assert_exact(index, queries, true_distances(queries, items, **options), [0, 1, 2.5, 4])


@pytest.mark.parametrize("transpositions", [False, True])
@pytest.mark.parametrize(("radius", "longest"), [(1, 8), (2, 12), (3, 30), (5, 150)])
def test_each_edit_at_each_cut_is_found(radius, longest, transpositions, rng):
    items = families(rng, 800, longest)
    with in_pieces(items, radius, transpositions=transpositions) as index:
        truth = true_distances(items[::2], items, transpositions)
        assert_exact(index, items[::2], truth, range(radius + 2))


def test_all_short_texts_of_three_letters():
    items = ["".join(it) for size in range(7) for it in itertools.product("abc", repeat=size)]
    with in_pieces(items, 2, transpositions=True) as index:
        assert_exact(index, items[::3], true_distances(items[::3], items, True), [1, 2])


@pytest.mark.parametrize("transpositions", [False, True])
def test_pairs_clusters_and_new_items(transpositions, rng):
    items = families(rng, 1600, 14)
    is_near = true_distances(items, items, transpositions) <= 2
    with nearhash.create(None, "edit", radius=2, transpositions=transpositions) as index:
        index.add(items)
        pairs = index.pairs()
        found = {*zip(pairs.left.tolist(), pairs.right.tolist(), strict=True)}
        assert found == {*map(tuple, np.argwhere(np.triu(is_near, 1)).tolist())}
        sizes = np.bincount(connected_components(is_near)[1])
        assert sorted(map(len, index.clusters())) == sorted(sizes[sizes > 1])
        index.remove(index.keys())
        index.add_new(items, range(len(items)))
        kept = []
        for row in range(len(items)):
            kept += [row] * (not is_near[row, kept].any())
        assert index.keys().tolist() == kept
    if not transpositions:
        mask = nearhash.dedup(items, metric="edit", radius=2).mask
        assert mask.sum() < len(items) / 2
        assert all(is_near[row, :row][mask[:row]].any() for row in np.flatnonzero(~mask))


def test_filters_removal_and_merging(rng, path):
    items = families(rng, 4000, 14)
    with nearhash.create(path, "edit") as index, nearhash.create(None, "edit") as other:
        other.add(items, payloads=[{"odd": row % 2} for row in range(len(items))])
        index.merge(other)
        index.remove(range(1, 2000, 2))
    with nearhash.open(path) as index:
        index.check()
        answers = index.search(items[:50], 5, where={"odd": 1})
        for hits, own in zip(answers, true_distances(items[:50], items[2001::2]), strict=True):
            assert hits.distances.tolist() == sorted(own)[:5]
        with pytest.raises(nearhash.InputError, match="ignore_case"):
            index.merge(nearhash.create(None, "edit", ignore_case=True))
    with pytest.raises(nearhash.InputError, match="transpositions"):
        nearhash.create(path, "edit", transpositions=True, exist_ok=True)


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (["a", "b" * 1025], "1.*more than 1024 characters"),
        (["a" * 10**7], "more than 1024 characters"),
        (["a", None], "1.*missing"),
        ([b"a"], "must be a text"),
        ({"a"}, "must be a text"),
        (np.zeros((2, 3)), "must be a text"),
    ],
)
def test_bad_items(items, message):
    with nearhash.create(None, "edit") as index:
        for call in (index.add, lambda it: index.search(it, 1)):
            with pytest.raises(nearhash.InputError, match=message):
                call(items)
        assert index.add(["e\u0301" * 1024]).tolist() == [0]


@pytest.mark.parametrize("name", ["transpositions", "ignore_case"])
def test_its_settings_are_for_no_other_metric(name):
    with pytest.raises(nearhash.InputError, match=f"{name} does not apply"):
        nearhash.create(None, "jaccard", **{name: True})
    with pytest.raises(nearhash.InputError, match="True or False"):
        nearhash.create(None, "edit", **{name: "yes"})


def test_linking():
    left = pd.DataFrame({"name": ["Smyth", "Jonse", "Li"], "town": ["A", "A", "B"]})
    right = pd.DataFrame({"name": ["Jones", "Smith", "Smyth"], "town": ["A", "A", "B"]})
    options = {"metric": "edit", "radius": 2, "text_field": "name"}
    found = nearhash.link(left, right, same="town", **options).to_pandas()
    assert found[["right_name", "distance"]].dropna().to_numpy().tolist() == [
        ["Smith", 1],
        ["Jones", 2],
    ]
    assert [(it["left"], it["right"]) for it in nearhash.link(right, **options)] == [(1, 2)]
    with pytest.raises(nearhash.InputError, match=r"right\[1\].*1024"):
        nearhash.link(["a"], ["a", "b" * 2000], metric="edit")


def test_the_commands(cli, tmp_path):
    (tmp_path / "words.txt").write_text("kitten\nsitten\nsitting\nmitt\n")
    assert cli(
        "dedup", "words.txt", "--metric", "edit", "--radius", 1, "--output", "-"
    ).split() == [
        "kitten",
        "sitting",
        "mitt",
    ]
    assert "--radius" in cli("dedup", "words.txt", "--metric", "edit", status=1)
    cli("add", "words.nh", "words.txt", "--metric", "edit", "--radius", 1)
    assert "words.txt:4" in cli("search", "words.nh", "mitts", "-k", 1)
    cli("dedup", "words.txt", "--metric", "edit", "--radius", 2, "--report", "review.html")
    assert "<mark>s</mark>itt" in (tmp_path / "review.html").read_text()
