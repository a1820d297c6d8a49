"""Dask with real worker processes, on loopback."""

import gzip
import io
import json
import lzma
import os
import signal
import socket
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import nearhash
import nearhash.dask
from nearhash._datasets.dedup import on_dask as command
from records import lines, write_files
from support import slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Its HTTP server would take one port in every process that runs these tests.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    scratch = str(tmp_path_factory.mktemp("workers"))
    with LocalCluster(n_workers=2, local_directory=scratch, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def texts():
    """Variants of 150 texts, at all similarities."""
    rng = np.random.default_rng(3)
    words = rng.integers(0, 10**6, (150, 80))[rng.integers(0, 150, 900)]
    is_changed = rng.random(words.shape) < 0.04 * rng.random((900, 1))
    words[is_changed] = rng.integers(0, 10**6, is_changed.sum())
    return [" ".join(map(str, row)) for row in words]


def kill_at(client, prefix, mark):
    """The first worker to start a task whose name has `prefix` dies."""

    class Killer(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and str(key[0]).startswith(prefix):
                try:
                    mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(Killer(), name="killer")


@pytest.mark.parametrize(("call", "stage"), [("pairs", "propose"), slow("dedup", "settle")])
def test_killing_a_worker_changes_nothing(call, stage, texts, cluster, tmp_path):
    def answer(partitions):
        frame = dd.from_pandas(pd.DataFrame({"text": texts}), npartitions=partitions)
        return getattr(nearhash.dask, call)(
            frame, "text", "jaccard", threshold=0.8, seed=1
        ).compute()

    expected = answer(1)
    with Client(cluster) as client:
        client.wait_for_workers(2)
        kill_at(client, stage, tmp_path / "killed")
        found = answer(5)
    assert (tmp_path / "killed").exists()
    assert 200 < len(expected) != len(texts)
    assert found.to_numpy().tolist() == expected.to_numpy().tolist()


def test_a_bad_record_is_named(client):
    frame = dd.from_pandas(pd.DataFrame({"text": ["a", "b", "c", None]}), npartitions=2)
    with pytest.raises(nearhash.InputError, match="partition 1, row 1 has no value"):
        nearhash.dask.pairs(frame, "text", "jaccard", threshold=0.8).compute()


def test_shards_are_built_despite_a_kill_and_served_from_the_workers_disks(client, path, rng):
    def copies(dask_worker):
        return len(list(Path(dask_worker.local_directory).glob("nearhash-*/data.mdb")))

    rows = rng.standard_normal((2000, 16)).astype(np.float32)
    nearest = np.linalg.norm(rows[:20, None] - rows, axis=2).argsort(axis=1)[:, :5]
    kill_at(client, "build_chunk", path.parent / "killed")
    with nearhash.dask.build(da.from_array(rows, (500, 16)), path, "l2") as shards:
        assert sorted(it.name for it in path.parent.iterdir()) == [path.name, "killed"]
        assert len(list(path.iterdir())) == 5
        client.wait_for_workers(2)
        for _ in range(2):
            assert (shards.search(rows[:20], 5, recall=1).to_dense()[0] == nearest).all()
            assert list(client.run(copies).values()) == [2, 2]
        from_tasks = client.map(lambda row: shards.search(row, 1).keys[0], list(rows[:4]))
        assert [future.result(30) for future in from_tasks] == [0, 1, 2, 3]
    assert list(client.run(copies).values()) == [0, 0]


@pytest.fixture
def both(cli, cluster, monkeypatch):
    """Runs `dedup` alone and on the cluster, in small pieces, and returns the two summaries."""
    monkeypatch.setattr(command, "_SIZES", (150_000, 150_000))

    def run(*names, suffix):
        options = *names, "--json", "--recall", 0.999999
        return [
            cli("dedup", *options, "-o", f"{where}.{suffix}", "--report", f"{where}.csv", *more)
            | {"guarantee": None}
            for where, more in (("alone", []), ("far", ["--scheduler", cluster.scheduler_address]))
        ]

    return run


def test_the_command_does_on_json_lines_what_it_does_alone(both, texts, tmp_path):
    rows = [json.dumps({"body": text, "n": row}) for row, text in enumerate(texts)]
    rows[5], rows[400], rows[401] = "", '{"body": ""}', '{"body": "é", "id": "x"}'
    Path("a.jsonl").write_text("\r\n".join(rows[:800]), "utf-8-sig")
    Path("b.jsonl.gz").write_bytes(gzip.compress("\n".join(rows[800:]).encode()))
    Path("empty.jsonl").touch()
    alone, far = both("a.jsonl", "empty.jsonl", "b.jsonl.gz", suffix="jsonl")
    assert alone == far
    assert (far["records"], far["empty"], far["dropped"] > 100) == (899, 1, True)
    for suffix in ("jsonl", "csv"):
        assert Path(f"far.{suffix}").read_bytes() == Path(f"alone.{suffix}").read_bytes()
    assert not list(tmp_path.glob(".*"))


def test_the_command_does_on_parquet_what_it_does_alone(both, cli, cluster, texts):
    pq.write_table(pa.table({"text": texts, "n": range(900)}), "a.parquet", row_group_size=100)
    alone, far = both("a.parquet", suffix="parquet")
    assert alone == far
    assert Path("far.csv").read_bytes() == Path("alone.csv").read_bytes()
    assert pq.read_table("far.parquet") == pq.read_table("alone.parquet")
    cli(
        "dedup",
        "a.parquet",
        "--recall",
        1,
        "-o",
        "parts/",
        "--scheduler",
        cluster.scheduler_address,
    )
    assert len(list(Path("parts").iterdir())) > 2
    assert pq.read_table("parts") == pq.read_table("alone.parquet")


def test_the_command_does_on_shards_what_it_does_alone(both, texts):
    chats = [{"messages": [{"role": "user", "content": text}]} for text in texts]
    pq.write_table(pa.Table.from_pylist(chats[800:]), table := io.BytesIO())
    shards = {"a=1/0.jsonl": lines(*chats[:600]), "a=1/1.jsonl": b"", "2.parquet": table.getvalue()}
    write_files("in", shards | {"3.jsonl.xz": lzma.compress(lines(*chats[600:800]))})
    for suffix in ("d", "tsv"):
        alone, far = both("in", suffix=suffix)
        assert alone == far
    for name in ("tsv", "d/a=1/0.jsonl", "d/a=1/1.jsonl", "d/3.jsonl.xz"):
        assert Path(f"far.{name}").read_bytes() == Path(f"alone.{name}").read_bytes()
    assert pq.read_table("far.d/2.parquet") == pq.read_table("alone.d/2.parquet")
    assert len(list(Path("far.d").rglob("*"))) == 5


def test_the_command_does_on_embeddings_what_it_does_alone(both, rng):
    vectors = rng.standard_normal((300, 16))[rng.integers(0, 300, 900)].tolist()
    records = ({"embedding": it} for it in [*vectors, None, [0] * 16])
    Path("in.jsonl").write_bytes(lines(*records))
    alone, far = both("in.jsonl", suffix="parquet")
    assert (alone, far["empty"], far["dropped"] > 500) == (far, 2, True)
    assert pq.read_table("far.parquet") == pq.read_table("alone.parquet")


def test_the_function_marks_on_a_client_what_it_does_alone(client, cli, texts, monkeypatch):
    monkeypatch.setattr(command, "_SIZES", (150_000, 150_000))
    Path("in.jsonl").write_bytes(lines("", *texts))
    alone, far = (
        nearhash.dedup("in.jsonl", output=name, mark=True, recall=0.999999, scheduler=where)
        for name, where in (("alone.jsonl", None), ("far.jsonl", client))
    )
    assert (list(far.dropped), far.mask.tolist()) == (list(alone.dropped), alone.mask.tolist())
    assert Path("far.jsonl").read_bytes() == Path("alone.jsonl").read_bytes()
    assert (client.status, len(far.dropped) > 100) == ("running", True)


def test_the_command_s_failures(cli, cluster, texts, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "_SIZES", (150_000, 150_000))
    monkeypatch.setattr(command, "_CONNECTING_SECONDS", 0.3)
    rows = [json.dumps({"text": text}) for text in texts]
    Path("bad.jsonl").write_text("\n".join([*rows[:700], "{oops", *rows[700:]]))
    Path("a.csv").write_text("id,text\n1,a\n")
    far = "-o", "kept.jsonl", "--scheduler", cluster.scheduler_address
    assert "bad.jsonl:701: malformed JSON" in cli("dedup", "bad.jsonl", *far, status=1)
    assert "JSON Lines and Parquet" in cli("dedup", "a.csv", *far, status=1)
    assert "only files" in cli("dedup", "-", *far, status=1)
    for option, value in {"--index": "x", "--against": "x", "--keep": "last"}.items():
        assert f"go with {option}:" in cli("dedup", "bad.jsonl", option, value, *far, status=2)
    assert "HTML" in cli("dedup", "bad.jsonl", "--report", "r.html", *far, status=2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert "no Dask scheduler" in cli("dedup", "bad.jsonl", *far[:3], address, status=1)
    assert sorted(it.name for it in tmp_path.iterdir()) == ["a.csv", "bad.jsonl"]


def test_the_command_refuses_a_radius_that_every_pair_is_within(cli, cluster):
    write_files(".", {"texts.jsonl": lines("one text", "another")})
    codes = pa.array([[0, 0], [255, 255]], pa.list_(pa.uint8()))
    pq.write_table(pa.table({"vector": codes}), "codes.parquet")
    for arguments in ("texts.jsonl --threshold 0", "codes.parquet --metric hamming --radius 16"):
        far = "-o", "kept.jsonl", "--scheduler", cluster.scheduler_address
        assert "every pair is within" in cli("dedup", *arguments.split(), *far, status=1)
    assert sorted(it.name for it in Path().iterdir()) == ["codes.parquet", "texts.jsonl"]


@pytest.mark.parametrize(
    "keys",
    [
        pd.array([2**63 + it for it in range(4)], "uint64[pyarrow]"),
        pd.date_range("2020", periods=4, freq="1ns", tz="Asia/Tokyo"),
        pd.Series([(1, "a"), 2**70, "\ud800", b"\0"], dtype=object),
    ],
    ids=["uint64", "nanoseconds", "objects"],
)
def test_keys_come_through_a_shuffle_between_workers(keys, client):
    table = pd.DataFrame({"text": ["a b c", "d e f"] * 2, "key": keys})
    with dask.config.set({"dataframe.convert-string": False, "dataframe.shuffle.method": "p2p"}):
        frame = dd.from_pandas(table, npartitions=2)
        found = nearhash.dask.pairs(frame, "text", "jaccard", threshold=0.8, key="key").compute()
    assert [*found["left"], *found["right"]] == list(keys)
    assert found["left"].dtype == keys.dtype


def test_a_lazy_result_outlives_its_client(cluster):
    frame = dd.from_pandas(pd.DataFrame({"text": ["a b c", "d e f"] * 2}), npartitions=2)
    with Client(cluster):
        kept = nearhash.dask.dedup(frame, "text", "jaccard", threshold=0.8)
    assert kept.compute().index.tolist() == [0, 1]


def test_an_id_may_have_a_lone_surrogate(client, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.jsonl").write_text(
            json.dumps({"id": f"{name}\ud800", "text": "x y " * 9})
        )
    files = sorted(tmp_path.iterdir())
    assert list(nearhash.dedup(files, scheduler=client).dropped) == list(
        nearhash.dedup(files).dropped
    )


def test_a_scheduler_without_nearhash_is_named(client, monkeypatch, tmp_path):
    versions = client.get_versions(packages=["nearhash"])
    versions["scheduler"]["packages"]["nearhash"] = None
    monkeypatch.setattr(client, "get_versions", lambda **_: versions)
    (tmp_path / "a.txt").write_text("a")
    with pytest.raises(nearhash.InputError, match="the scheduler has no nearhash"):
        nearhash.dedup(tmp_path / "a.txt", scheduler=client)
