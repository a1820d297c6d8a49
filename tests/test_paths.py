"""No path is a URL."""

from pathlib import Path

import numpy as np
import pytest

import nearhash
import nearhash.dask
from nearhash import InputError, cascades, reduce
from nearhash._common import checks
from records import A, lines

URL = "s3://bucket/place"


@pytest.fixture
def index(cli):
    Path("in.jsonl").write_bytes(lines(A))
    cli("add", "in.nh", "in.jsonl")
    with nearhash.open("in.nh") as index:
        yield index


@pytest.mark.parametrize("url", [URL, Path(URL), "Tape+v2://x", "cache::zip://x", "file:///x"])
def test_the_library_refuses_one(url, index):
    for call in (
        lambda it: nearhash.create(it, "l2"),
        nearhash.open,
        index.backup,
        index.export,
        index.merge,
        reduce.signs(4, 2).save,
        reduce.load,
        cascades.Graph.read,
        cascades.Events.read,
        lambda it: cascades.plot({"sizes": [1, 2]}, it),
        nearhash.dask.open,
    ):
        with pytest.raises(InputError, match=r"it is a URL|have mounted"):
            call(url)
    assert sorted(it.name for it in Path().iterdir()) == ["in.jsonl", "in.nh"]


@pytest.mark.usefixtures("index")
def test_the_commands_refuse_one(cli):
    for line in (
        "add @ in.jsonl",
        "add new.nh @",
        "dedup @",
        "dedup in.jsonl --output @/",
        "dedup in.jsonl --report @.csv",
        "dedup in.jsonl --index @",
        "dedup in.jsonl --against @",
        "link in.jsonl @",
        "link in.jsonl in.jsonl --output @.csv",
        "search in.nh --input @",
        "pairs in.nh --output @.csv",
        "info in.nh --plot @.png",
        "backup in.nh @",
        "export in.nh @.jsonl",
        "remove @ key",
        "check @",
    ):
        assert "it is a URL" in cli(*line.replace("@", URL).split(), status=1), line
    assert sorted(it.name for it in Path().iterdir()) == ["in.jsonl", "in.nh"]
    assert cli("search", "in.nh", URL, "--json")[0]["query"] == URL


@pytest.mark.usefixtures("cli")
def test_a_drive_or_a_local_name_with_a_colon_is_none():
    assert not any(map(checks.is_url, ["C://data/a.nh", "c:/a.nh", r"C:\a.nh"]))
    for name in ("run:12.nh", "runs:/a.nh", "a/b://c.nh", f"./{URL}", Path(URL, "inner")):
        with nearhash.create(name, "l2") as index:
            index.add(np.ones(2))
        assert Path(name, "data.mdb").is_file()
