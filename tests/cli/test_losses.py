"""Mistakes on the command line that would lose records."""

import json
from pathlib import Path

import numpy as np
import pytest

import nearhash
from records import A, B, C, lines, write_files

DIGESTS = ["T1" + "00" * 35, "T1010888" + "FF" * 32]
#: An input, a bound that its furthest records are just within, and one that they are not.
WIDEST = {
    "jaccard": ("texts.jsonl", ["--threshold", 0], ["--threshold", 0.01]),
    "overlap": ("texts.jsonl", ["--radius", 1], ["--radius", 0.99]),
    "cosine": ("poles.npy", ["--threshold", -1], ["--threshold", 0]),
    "hamming": ("codes.npy", ["--radius", 24], ["--radius", 23]),
    "tlsh": ("digests.jsonl", ["--radius", 2473], ["--radius", 2472]),
}


@pytest.fixture
def files(cli):
    write_files(".", {"texts.jsonl": lines(A, B), "digests.jsonl": lines(*DIGESTS)})
    np.save("poles.npy", [[1.0, 2.0], [-1.0, -2.0]])
    np.save("codes.npy", np.uint8([[0] * 3, [255] * 3]))


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("metric", WIDEST)
def test_dedup_refuses_a_radius_that_every_pair_is_within(metric, cli):
    name, wide, narrow = WIDEST[metric]
    command = "dedup", name, "--metric", metric
    assert cli(*command, *narrow, "--index", "old.nh", "--json")["kept"] == 2
    before = sorted(Path().iterdir())
    for more in (
        [],
        ["--report", "page.html"],
        ["--index", "new.nh"],
        ["--index", "old.nh"],
        ["--against", name],
        ["--against", "old.nh"],
    ):
        assert "every pair is within" in cli(*command, *wide, *more, "-o", "out", status=1)
        assert sorted(Path().iterdir()) == before


@pytest.mark.usefixtures("files")
@pytest.mark.filterwarnings("default:every pair")
@pytest.mark.parametrize("metric", WIDEST)
def test_add_gives_notice_of_such_a_radius_and_dedup_does_not_inherit_it(metric, cli):
    name, wide, narrow = WIDEST[metric]
    notice = cli("add", "wide.nh", name, "--metric", metric, *wide, status=0)
    assert notice.startswith("nearhash: every pair is within the radius")
    assert notice.count("\n") == 1
    assert len(cli("search", "wide.nh", "--input", name, *wide, "--json")) == 4
    for option in ("--index", "--against"):
        assert "every pair" in cli("dedup", name, option, "wide.nh", status=1)
        assert "every pair" not in cli("dedup", name, option, "wide.nh", *narrow, status=0)


def test_the_bits_of_a_stored_index_count_and_not_its_bytes(cli):
    with nearhash.create("odd.nh", "hamming", dim=13) as index:
        index.add(np.ones(13, bool))
    np.save("codes.npy", np.uint8([[0, 0]]))
    for option in ("--index", "--against"):
        assert "every pair" in cli("dedup", "codes.npy", option, "odd.nh", "--radius", 13, status=1)


def test_an_input_that_against_has_too_gets_a_notice(cli):
    write_files("set", {"train.jsonl": lines(A, B), "test.jsonl": lines(C)})
    train, test = "set/train.jsonl", "set/test.jsonl"
    for ours, theirs, shared in [(train, "set", train), ("set", f"./{test}", test)]:
        said = cli("dedup", ours, "--against", theirs, status=0)
        assert said.count("--against has it too") == 1
        assert f"{shared}: --against has it too" in said
    assert "has it too" not in cli("dedup", train, "--against", test, status=0)


def export(name, keys, metric="l2"):
    with nearhash.create(None, metric) as index:
        index.add([[at, 1] if metric == "l2" else A for at in range(len(keys))], keys)
        index.export(name)


def vectors(name, *ids):
    Path(name).write_bytes(lines(*({"id": it, "vector": [5, 5]} for it in ids)))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("low.jsonl high.parquet", "high.parquet[1]: the key 2 is also that of a record of low"),
        ("low.jsonl low.jsonl", "low.jsonl:2: the key 1 is also"),
        ("low.jsonl two.jsonl", "two.jsonl:1: the id '2' is also that of a record of low"),
        ("two.jsonl low.jsonl", "low.jsonl:3: the key 2 is also that of two.jsonl:1"),
        ("two.jsonl padded.jsonl", "the id '002', as the key 2, is also that of two.jsonl:1"),
        ("zeros.jsonl", "zeros.jsonl:2: the id '-0', as the key 0, is also"),
        ("array.npy two.jsonl", "two.jsonl:1: the id '2' is also that of a record of array.npy"),
        ("array.npy array.npy high.parquet", "the key 5 is also that of a record of array.npy"),
    ],
)
def test_add_refuses_two_records_with_one_key(names, message, cli):
    export("low.jsonl", [1, 2]), export("high.parquet", [5, 2])
    vectors("two.jsonl", 2), vectors("padded.jsonl", "002"), vectors("zeros.jsonl", "0", "-0")
    np.save("array.npy", np.eye(3, 2))
    with nearhash.create("all.nh", "l2") as index:
        index.add([9, 9])
        assert message in cli("add", "all.nh", *names.split(), status=1)
        assert (list(index), index.get(0).tolist()) == ([0], [9, 9])


def test_add_refuses_a_key_that_it_made_of_a_place(cli):
    write_files(".", {"a.jsonl": lines(B), "b.jsonl": lines({"id": "a.jsonl:1", "text": C})})
    export("dump.jsonl", ["a.jsonl:1"], "jaccard")
    for other in ("b.jsonl", "dump.jsonl"):
        assert "a record of a.jsonl" in cli("add", "all.nh", "a.jsonl", other, status=1)


def test_keys_that_differ_go_into_one_add_and_a_later_one_replaces_them(cli):
    export("low.jsonl", [1, 2]), vectors("others.jsonl", 0, "06")
    np.save("array.npy", np.eye(3, 2))
    with nearhash.create("all.nh", "l2") as index:
        index.add([9, 9])
        summary = cli("add", "all.nh", "low.jsonl", "array.npy", "others.jsonl", "--json")
        assert (summary["added"], summary["replaced"], sorted(index)) == (6, 1, [*range(7)])
    assert cli("add", "all.nh", "low.jsonl", "--json")["replaced"] == 2


def test_the_key_of_an_export_is_no_list(cli):
    export("dump.jsonl", [1])
    with Path("dump.jsonl").open("a") as file:
        file.write(json.dumps({"key": [2], "item": [0, 0]}))
    assert "dump.jsonl:3: the key is neither" in cli("add", "all.nh", "dump.jsonl", status=1)
