"""`same` and `similar` in `dedup`, against brute force."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nearhash
from records import A, lines, read_lines

pytestmark = pytest.mark.usefixtures("cli")
OPTIONS = {"shingles": "chars:2:symbols", "threshold": 0.6, "recall": 1}
CONDITIONS = [
    {"same": "land"},
    {"similar": {"name": 0.7}},
    {"same": ["land", "year"], "similar": {"name": 0.5, "town": 0.9}},
]


def jaccard(left, right):
    a, b = ({*itertools.pairwise(it)} for it in (left, right))
    return len(a & b) / len(a | b)


@pytest.fixture
def people(rng, monkeypatch):
    monkeypatch.setattr("nearhash._datasets.dedup.store._STEP", 50)
    monkeypatch.setattr("nearhash._datasets.criteria._FEW", 2)
    names = ["".join(rng.choice(list("abcdefgh"), 10)) for _ in range(25)]
    count = 240
    return pd.DataFrame(
        {
            "name": [it[: rng.integers(5, 11)] for it in rng.choice(names, count)],
            "town": rng.choice(["newcastle upon tyne", "newcastle under lyme"], count),
            "land": rng.choice(np.array(["uk", " UK", "fr", "", None], object), count),
            "year": rng.choice([1990, 1991, np.nan], count),
            "embedding": list(rng.standard_normal((6, 8))[rng.integers(0, 6, count)]),
        }
    )


def closeness(a, b, same=(), similar=(), *, by_vector=False):
    """The similarity of two records, or 0 if they are no match."""
    for field in [same] if isinstance(same, str) else same:
        ours, theirs = (
            "" if pd.isna(it[field]) else str(it[field]).strip().lower() for it in (a, b)
        )
        if not ours or ours != theirs:
            return 0
    if any(jaccard(a[field], b[field]) < least for field, least in dict(similar).items()):
        return 0
    if by_vector:
        return float((a["embedding"] == b["embedding"]).all())
    found = jaccard(*(f"{it['name']} {it['town']}" for it in (a, b)))
    return found if found >= 0.6 else 0


def expected(rows, order, **conditions):
    """The best similarity of each dropped record."""
    kept, dropped = [], {}
    for at in order:
        if best := max((closeness(rows[at], rows[it], **conditions) for it in kept), default=0):
            dropped[at] = pytest.approx(best)
        else:
            kept.append(at)
    assert 2 < len(dropped) < len(rows) - 5
    return dropped


@pytest.mark.parametrize("conditions", CONDITIONS)
@pytest.mark.parametrize("way", ["first", "last", "vectors", "index"])
def test_a_record_is_dropped_only_if_it_meets_all(conditions, way, people):
    rows, options = (
        people.to_dict("records"),
        {"text_field": ["name", "town"], **OPTIONS, **conditions},
    )
    if way == "vectors":
        options |= {"text_field": "embedding", "threshold": 0.999}
        options |= {} if "similar" in conditions else {"shingles": None}
    if way == "index":
        runs = [nearhash.dedup(it, index="seen.nh", **options) for it in (people[:90], people[90:])]
    else:
        runs = [nearhash.dedup(people, keep="last" if way == "last" else "first", **options)]
    found = [it for run in runs for it in run.dropped]
    order = range(len(rows))[:: -1 if way == "last" else 1]
    conditions = conditions | {"by_vector": way == "vectors"}
    best = expected(rows, order, **conditions)
    assert {at for at, _, _ in found} == {*best}
    # By one criterion alone, a copy shares the match of its original.
    assert "similar" not in conditions or {at: shown for at, _, shown in found} == best
    for at, match, shown in found:
        match = int(str(match).removeprefix("data").strip("[]"))
        assert shown == pytest.approx(closeness(rows[at], rows[match], **conditions))


@pytest.mark.parametrize("conditions", CONDITIONS)
def test_against_a_table_and_an_index(conditions, people):
    ours, theirs = people[:150], people[150:]
    rows, options = (
        people.to_dict("records"),
        {"text_field": ["name", "town"], **OPTIONS, **conditions},
    )
    renamed = theirs.rename(columns={"name": "who", "town": "where"})
    mask = nearhash.dedup(ours, against=renamed, against_field=["who", "where"], **options).mask
    assert mask.tolist() == [
        not any(closeness(a, b, **conditions) for b in rows[150:]) for a in rows[:150]
    ]
    with nearhash.create(
        "old.nh", "jaccard", shingles=nearhash.chars(2, symbols=True), recall=1
    ) as index:
        index.add(theirs["name"] + " " + theirs["town"], payloads=theirs.drop(columns="embedding"))
    assert (nearhash.dedup(ours, against="old.nh", **options).mask == mask).all()
    assert 0 < mask.sum() < 150


def test_the_page_counts_under_the_conditions(people):
    options = {"text_field": ["name", "town"], **OPTIONS, **CONDITIONS[2]}
    nearhash.dedup(people, report="page.html", **options)
    stricter = nearhash.dedup(people, **options | {"threshold": 0.9}).summary["dropped"]
    counts = [
        it.partition("<")[0].rpartition(">")[2]
        for it in Path("page.html").read_text().split('class="count"')
    ]
    assert counts[2] == str(stricter)


def test_a_common_town_drops_no_different_people(cli, rng):
    names = ["".join(rng.choice(list("abcdefghijklmnop"), 12)) for _ in range(600)]
    town = "Llanfairpwllgwyngyll, Isle of Anglesey, Wales, United Kingdom"
    pd.DataFrame({"name": [*names, names[0]], "town": town}).to_csv("in.csv", index=False)
    command = "dedup", "in.csv", "--text-field", "name", "--text-field", "town", "--json"
    command += "--shingles", "chars:2:symbols", "--threshold", 0.6
    assert cli(*command)["dropped"] > 500
    assert cli(*command, "--similar", "name:0.8")["dropped"] == 1
    assert "is not like name:0.8" in cli(*command, "--similar", "name", status=2)


def test_what_is_missing_equals_nothing_and_says_so(cli):
    values = ["N/A", "N/A", None, None, 7, 7.0, "7 "]
    Path("in.jsonl").write_bytes(lines(*({"text": A, "phone": it} for it in values)))
    said = cli("dedup", "in.jsonl", "--same", "phone", "-o", "out.jsonl", status=0)
    assert "'N/A' in 'phone' marks a missing value" in said
    assert [it["phone"] for it in read_lines("out.jsonl")] == values[:5]
    cli("add", "old.nh", "in.jsonl")
    assert "no payload in the index has 'phone'" in cli(
        "dedup", "in.jsonl", "--same", "phone", "--against", "old.nh", status=0
    )
