"""Keywords, `show` and `remove --where` on the command line."""

import json
from pathlib import Path

import pandas as pd
import pytest

import nearhash

RECORDS = [
    {"id": "a", "text": "Setup failed with 0x80070057", "vector": [1, 0], "lang": "en"},
    {"id": "b", "text": "Disks fill up\x1b[2J", "vector": [0, 1], "lang": "en"},
    {"id": "c", "text": "Die Platte ist voll", "vector": [1, 1], "lang": "de"},
]


@pytest.fixture
def cli(cli):
    Path("in.jsonl").write_text("\n".join(map(json.dumps, RECORDS)))
    return cli


def keys(rows):
    return [row["key"] for row in rows]


@pytest.mark.parametrize("name", ["in.jsonl", "in.csv", "in.parquet"])
def test_add_keeps_the_field_of_the_keywords(cli, name):
    pd.DataFrame(RECORDS).drop(columns="vector").to_csv("in.csv", index=False)
    pd.DataFrame(RECORDS).to_parquet("in.parquet")
    cli("add", "i.nh", name, "--text-field", "text", "--keywords", "text", "--language", "english")
    (hit,) = cli("search", "i.nh", "--keywords", "disk", "--payloads", "--json")
    assert list(hit) == ["query", "key", "score", "guarantee", "payload"]
    assert (hit["key"], hit["payload"]) == ("b", {"text": RECORDS[1]["text"]})
    assert "\x1b" not in cli("search", "i.nh", "--keywords", "disk", "--payloads") + cli(
        "show", "i.nh"
    )
    # A later input needs no flag, and may have no fields.
    Path("more.txt").write_text("two disks\n")
    cli("add", "i.nh", "more.txt")
    assert len(cli("search", "i.nh", "--keywords", "disk", "--json")) == 2
    assert cli("info", "i.nh", "--json")["language"] == "english"


def test_a_search_by_a_vector_and_keywords(cli):
    cli("add", "i.nh", "in.jsonl", "--text-field", "vector", "--keywords", "text", "--payloads")
    search = "search", "i.nh", "0,1", "--keywords", "0x80070057", "--json", "--keyword-weight"
    assert keys(cli(*search, 0.9)) == ["a", "b", "c"]
    assert keys(hits := cli(*search, 0.1, "--where", '{"lang": "en"}')) == ["b", "a"]
    assert hits[0]["distance"] == 0
    assert "takes no threshold" in cli(*search, 0.5, "--radius", 1, status=2)


def test_faulty_keywords_store_nothing(cli):
    add = "add", "i.nh", "in.jsonl", "--text-field", "text"
    assert "no field 'titel' for --keywords" in cli(*add, "--keywords", "titel", status=1)
    assert "language must be" in cli(*add, "--keywords", "text", "--language", "x", status=1)
    assert "needs --keywords" in cli(*add, "--language", "english", status=2)
    assert cli(*add, "--json")["added"] == 3
    assert "add --keywords" in cli("search", "i.nh", "--keywords", "disk", status=1)


@pytest.mark.filterwarnings("default")
def test_show_and_remove_by_a_filter(cli):
    cli("add", "i.nh", "in.jsonl", "--text-field", "vector", "--payloads")
    english = "--where", '{"lang": "en"}', "--json"
    assert cli("show", "i.nh", "c", "--json") == [
        {"key": "c", "payload": {"text": "Die Platte ist voll", "lang": "de"}}
    ]
    assert keys(cli("show", "i.nh", *english)) == ["a", "b"]
    assert keys(cli("show", "i.nh", "c", "b", *english)) == ["b"]
    assert keys(cli("show", "i.nh", "--limit", 1, "--json")) == ["a"]
    assert "'z' is not in the index" in cli("show", "i.nh", "a", "z", status=1)
    for faulty in ((), ("a", *english)):
        assert "Give a KEY or --where" in cli("remove", "i.nh", *faulty, status=2)
    assert "tests no field" in cli("remove", "i.nh", "--where", "{}", status=1)
    assert "has texts and no numbers" in cli("remove", "i.nh", "--where", '{"lang": 1}', status=0)
    assert cli("remove", "i.nh", *english) == {"removed": 2, "missing": 0, "items": 1}
    with nearhash.open("i.nh") as index:
        assert index.keys().tolist() == ["c"]
