"""What the survey takes for the files, the format and the fields, and what it says of that."""

import datetime as dt
import io
import json
from pathlib import Path

import datasets
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import nearhash
from records import A, B, C, lines, read_lines, write_files


def packed(write, *texts):
    write(pa.table({"text": texts}), out := io.BytesIO())
    return out.getvalue()


SHARDS = {
    "a.jsonl": lines(A, B, A),
    "a.parq": packed(pq.write_table, A, B, A),
    "000000_0": packed(pq.write_table, A, B, A),
    "a.feather": packed(pyarrow.feather.write_feather, A, B, A),
}


@pytest.mark.parametrize("shard", SHARDS)
@pytest.mark.parametrize(
    ("others", "is_told"),
    [
        (["LICENCE.txt", "LICENSE-MIT", "CITATION.cff", "SHA256SUMS", "a.md5", "NOTICE"], False),
        (["dataset_infos.json", "metadata.json", "_SUCCESS", "_work/0/a.jsonl"], False),
        (["overview.md", "stats.yaml"], True),
    ],
)
def test_what_lies_beside_shards_is_passed_over_and_counted(shard, others, is_told, cli):
    write_files("in", dict.fromkeys(others, b'{"text": "x"}\n') | {shard: SHARDS[shard]})
    summary = cli("dedup", "in", "-o", "out", "--json")
    assert (summary["records"], summary["dropped"], summary["passed_over"]) == (3, 1, len(others))
    assert cli("dedup", "out", "--json")["records"] == 2
    assert ("it is passed over" in cli("dedup", "in", status=0)) == is_told
    assert cli("dedup", "in", "--format", "files", "--json")["records"] == len(others) + 1


def test_documents_beside_a_shard_stay_documents_with_a_notice(cli):
    write_files("in", {f"{name}.md": A.encode() for name in "abc"} | {"d.jsonl": lines(B, B)})
    assert "--format jsonl" in cli("dedup", "in", status=0)
    summary = cli("dedup", "in", "--format", "jsonl", "--json")
    assert (summary["dropped"], summary["passed_over"]) == (1, 3)


def test_a_folder_of_tables(cli):
    tables = {
        "a.tsv": f"id\ttext\n1\t{A}\n",
        "b/c.tsv": f"id\tbody\n2\t{A}\n3\t{B}\n",
        "d.png": "x",
    }
    write_files("in", {name: it.encode() for name, it in tables.items()})
    assert "--format tsv" in cli("dedup", "in", status=0)
    assert "from 'text' in in/a.tsv, but from 'body'" in cli(
        "dedup", "in", "--format", "tsv", status=0
    )
    summary = cli("dedup", "in", "--format", "tsv", "-o", "out", "--json")
    assert [it["text_field"] for it in summary["inputs"]] == [["text"], ["body"]]
    assert (summary["passed_over"], Path("out/b/c.tsv").read_text()) == (1, f"id\tbody\n3\t{B}\n")


@pytest.mark.parametrize("more", [[], ["--mark"]])
def test_a_saved_dataset_with_splits_can_be_loaded_again(more, cli):
    splits = {"train": [A, B, A], "test": [C]}
    data = datasets.DatasetDict(
        {it: datasets.Dataset.from_dict({"text": own}) for it, own in splits.items()}
    )
    data.save_to_disk("in")
    datasets.load_from_disk("in").map(lambda row: {"n": 1})
    assert "its splits are read as one, in the order test, train" in cli(
        "dedup", "in", "-o", "out", *more, status=0
    )
    cleaned = datasets.load_from_disk("out")
    assert (list(cleaned["train"]["text"]), len(cleaned["test"])) == ([A, B, A][: 2 + len(more)], 1)
    assert cleaned["train"][-1].get("similarity") == (1 if more else None)
    assert not cli("dedup", "in/train", status=0)


def test_a_fault_in_the_last_shard_shows_before_any_work(cli, monkeypatch):
    write_files("in", {"0.jsonl": lines({"page": A}), "1.jsonl": lines({"pgae": A})})
    monkeypatch.setattr(nearhash.Index, "add_new", None)
    assert "in/1.jsonl:1: --text-field is 'page'" in cli(
        "dedup", "in", "--text-field", "page", status=1
    )


def test_against(cli):
    files = {"train": {"prompt": A, "x": B}, "t1": {"prompt": B}, "t2": {"question": A, "text": C}}
    write_files(".", {f"{name}.jsonl": lines(it) for name, it in files.items()})
    write_files(".", {"blank.jsonl": lines(" "), "none.jsonl": b""})

    def said(line, status=0):
        return cli("dedup", *line.split(), "--text-field", "prompt", status=status)

    assert not said("train.jsonl --against t1.jsonl") + said("--against t1.jsonl train.jsonl")
    for line in (
        "train.jsonl --against t2.jsonl t1.jsonl",
        "--against=t2.jsonl t1.jsonl train.jsonl",
    ):
        assert "t1.jsonl is an input to be cleaned" in said(line)
    assert "taken from 'text'; --against-field overrides" in said("train.jsonl --against t2.jsonl")
    assert not said("train.jsonl --against t2.jsonl --against-field question -o out")
    assert Path("out").read_bytes() == b""
    assert "--against-field is 'q'" in said("train.jsonl --against t2.jsonl --against-field q", 1)
    assert "taken from 'prompt'; --against" in said("train.jsonl --against t1.jsonl --text-field x")
    for name in ("blank.jsonl", "none.jsonl"):
        assert "would drop nothing" in said(f"train.jsonl --against {name}", 1)
        assert "nothing is dropped for it" in said(
            f"train.jsonl --against t1.jsonl --against {name}"
        )


@pytest.mark.parametrize("name", ["in.jsonl", "in.parquet", "in.csv"])
def test_marks_for_a_missing_text_are_no_duplicates(name, cli):
    table = pa.table(
        {"text": [it for it in ("N/A", " null", "-", "#REF!", "Nan") for _ in range(2)]}
    )
    Path("in.jsonl").write_bytes(lines(*table.to_pylist()))
    pq.write_table(table, "in.parquet"), table.to_pandas().to_csv("in.csv")
    summary = cli("dedup", name, "--json")
    assert (summary["dropped"], summary["empty"]) == (1, 8)
    assert "'N/A' marks a missing value" in cli("dedup", name, status=0)
    assert cli("add", "ix", name, "--json")["added"] == 10


def test_a_record_that_is_dropped_by_half_its_fields_gets_a_notice(cli):
    Path("in.csv").write_text("name,town\nN/A,Leeds\nN/A,Leeds\nN/A,-\nN/A,-\n")
    said = cli("dedup", "in.csv", "--text-field", "name", "--text-field", "town", status=0)
    assert "1 of the dropped records lack a value" in said


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"in": lines({"text": "", "body": A})}, "none has a value in 'text'; see --text-field"),
        ({"in": lines({"embedding": [0.0, 0.0]})}, "its vectors are missing or zero"),
        ({"in/a.jpg": bytes(99)}, "read as whole files it has no text"),
    ],
)
def test_a_run_of_empty_records_says_why(files, cause, cli):
    write_files(".", files)
    for command in ("dedup", "link"):
        assert f"every record is empty, since {cause}" in cli(command, "in", status=0)


@pytest.mark.parametrize(
    "field", ["input_ids", "token_ids", "decoder_input_ids", "labels", "inputIds"]
)
def test_token_ids_need_a_metric(field, cli, rng):
    rows = rng.integers(20_000, 30_000, (20, 64)).tolist()
    Path("in.jsonl").write_bytes(lines(*({field: it} for it in [*rows, rows[0]])))
    pq.write_table(pa.table({field: [*rows, rows[0]], "pixels": [*rows, rows[0]]}), "in.parquet")
    for name in ("in.jsonl", "in.parquet"):
        command = "dedup", name, "--text-field", field
        assert "holds token ids" in cli(*command, status=1) + cli(
            "add", "ix", *command[1:], status=1
        )
        assert cli(*command, "--metric", "jaccard", "--json")["dropped"] == 1
        assert cli(*command, "--metric", "cosine", "--json")["dropped"] == 20
    assert cli("dedup", "in.parquet", "--text-field", "pixels", "--json")["metric"] == "cosine"


@pytest.mark.parametrize(
    "spell", [str, lambda it: str(it).replace(",", ""), lambda it: f"{{{str(it)[1:-1]}}}"]
)
def test_vectors_that_are_printed_or_passed_over(spell, cli):
    rows = zip([A, B, C], [[1.0, 0.0], [0.99, 1e-05], [0.0, 1.0]], strict=True)
    Path("in.csv").write_text("text,embedding\n" + "".join(f'{a},"{spell(b)}"\n' for a, b in rows))
    assert "the vectors in 'embedding' are passed over" in cli("dedup", "in.csv", status=0)
    assert "is compared as text" in cli("dedup", "in.csv", "--text-field", "embedding", status=0)
    assert (
        cli("dedup", "in.csv", "--metric", "cosine", "--report", "r.html", "--json")["dropped"] == 1
    )
    assert "sun and a" in Path("r.html").read_text()
    Path("cut.csv").write_text('embedding\n"[0.1 0.2 ... 0.3]"\n')
    assert "middle was left out" in cli("dedup", "cut.csv", "--metric", "cosine", status=1)


@pytest.mark.parametrize(
    ("values", "best"),
    [
        (["N/A", "2024-05-01", "unknown"], 1),
        (["2024-05-01T09:00:00+09:00", "2024-05-01 03:00:00Z", "2024-04-30T22:00-0430"], 1),
        (["2024-05-01T03:00:00.5Z", "2024-05-01T03:00:00Z", "2024-05-01T03:00:00.25+00:00"], 0),
        (["2024/05/02", "2024-05-03", "2024-05-01T10:00"], 1),
    ],
)
def test_keep_the_latest(values, best):
    records = [{"text": A, "at": it} for it in values]
    assert nearhash.dedup(records, keep="max:at").kept == [records[best]]


def test_times_with_and_without_a_zone():
    zone = dt.timezone(dt.timedelta(hours=9))
    records = [
        {"text": A, "at": it}
        for it in (dt.datetime(2024, 5, 1, 9, tzinfo=zone), "2024-05-01T03:00")
    ]
    with pytest.warns(UserWarning, match="have no zone"):
        assert nearhash.dedup(records, keep="max:at").kept == records[1:]


def test_a_folder_as_the_output_of_single_files(cli):
    write_files(".", {"a.jsonl": lines(A, A), "sub/b.csv": f"id,text\n1,{A}\n".encode()})
    cli("dedup", "a.jsonl", "sub/b.csv", "-o", "kept/")
    assert (read_lines("kept/a.jsonl"), Path("kept/b.csv").read_text()) == (
        [{"text": A}],
        "id,text\n",
    )


@pytest.mark.parametrize(
    ("name", "content", "marked"),
    [
        (
            "in.jsonl",
            f'{{"id":"=a","text":"{A}" }}\r\n{{}}\r\n"{A}"',
            f'{{"id":"=a","text":"{A}", "duplicate_of": null, "similarity": null}}\r\n'
            '{"duplicate_of": null, "similarity": null}\r\n'
            f'{{"text": "{A}", "duplicate_of": "=a", "similarity": 1.0}}',
        ),
        (
            "in.csv",
            f'Title\nid;text;n\n=a;"{A}"\nb;{A};1;;\r\n',
            f"Title\nid;text;n;duplicate_of;similarity\n=a;{A};;;\nb;{A};1;'=a;1,0\r\n",
        ),
    ],
)
def test_marking_leaves_the_rest_as_it_is(name, content, marked, cli):
    Path(name).write_bytes(content.encode())
    summary = cli("dedup", name, "--mark", "-o", "out", "--json")
    assert (Path("out").read_bytes().decode(), summary["guarded"]) == (marked, name == "in.csv")
    cli("dedup", name, "--mark", "-o", "out.parquet")
    assert pq.read_table("out.parquet")["duplicate_of"][-1].as_py() == "=a"
    assert "has a field 'duplicate_of' already" in cli(
        "dedup", "out", "--mark", "-o", "twice", status=1
    )


def test_marking_an_array_of_json_and_lines(cli):
    (
        Path("in.json").write_text(json.dumps([{"text": A}] * 2, indent=1)),
        Path("in.txt").write_text(A),
    )
    cli("dedup", "in.json", "--mark", "-o", "out.json")
    assert json.loads(Path("out.json").read_text())[1]["duplicate_of"] == "in.json[0]"
    assert "cannot take the fields of --mark" in cli(
        "dedup", "in.txt", "--mark", "-o", "out", status=1
    )
