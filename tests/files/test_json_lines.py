"""The core's reading of JSON Lines, against Python's."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearhash import InputError
from nearhash._common.texts import Texts
from nearhash._files.formats import open_reader
from nearhash._files.options import Options

TEXTS = st.text(st.sampled_from('a "\\/\n\t\0é語😀\u2028\u3000\ud800'), max_size=12)
VALUES = st.none() | TEXTS | st.integers() | st.floats()
FIRST = '{"id": 0, "page": {"body": "x"}}\n'


def text_in(value):
    return None if value is None or value != value or not str(value).strip() else str(value)


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(st.integers(0, 2**130), VALUES, VALUES, st.booleans()), max_size=8),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n \n", "\n\ufeff"]),
    block=st.integers(1, 300),
)
def test_the_fields_are_those_that_python_finds(rows, ending, block, tmp_path_factory):
    def line(key, text, other, is_ascii):
        record = {"x": [other, {"page": 1}], "page": {"z": other, "body": text}, "id": key}
        return json.dumps(record, ensure_ascii=is_ascii or "\ud800" in f"{text}{other}")

    path = tmp_path_factory.getbasetemp() / "lines.jsonl"
    path.write_bytes((FIRST * 20 + ending.join(line(*it) for it in rows)).encode())
    found, options = [], Options(text_fields=("page.body",), encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nearhash._files.rows.BLOCK_BYTES", block)
        with open_reader(str(path), options) as reader:
            for records in map(reader.records, reader.blocks()):
                found += zip(records.ids, records.items, records.places, strict=True)
    step = ending.count("\n") or 1
    assert found[20:] == [
        (str(key), text_in(text), f"{path}:{21 + step * at}")
        for at, (key, text, *_) in enumerate(rows)
    ]


def read(tmp_path, *lines):
    (tmp_path / "in.jsonl").write_bytes(b'{"text": "\xc3\xa9"}\n' * 150 + b"\n".join(lines))
    with open_reader(str(tmp_path / "in.jsonl"), Options()) as reader:
        return [reader.records(it).items for it in reader.blocks()]


def test_unusual_lines_are_left_to_python_one_by_one(tmp_path):
    lines = b'{"text": "a", "text": "b"}', b'{"Text": "c"}', b'{"te\\u0078t": "d\te"}', b'"f"\n'
    (texts,) = read(tmp_path, *lines)
    assert (type(texts), list(texts)[150:]) == (Texts, ["b", "c", "d\te", "f"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"text": "a"} x', "malformed JSON: extra data"),
        (b'{"text": "a", "b": [1,]}', "malformed JSON"),
        (b'{"text": "a", "b": "\xff"}', "the byte 0xff is not valid"),
        (b'{"text": ["a"]}', "the field 'text' is of type list"),
    ],
)
def test_a_late_fault_is_named(line, cause, tmp_path):
    with pytest.raises(InputError, match=rf"in\.jsonl:151: {cause}"):
        read(tmp_path, line)


def test_a_code_page_that_shows_late(tmp_path):
    (path := tmp_path / "in.jsonl").write_bytes(
        b'{"text": "a"}\n' * 40_000 + '{"text": "déjà fermé"}'.encode("cp1252")
    )
    notices = []
    with open_reader(str(path), Options(notify=notices.append)) as reader:
        *_, last = map(reader.records, reader.blocks())
    assert (list(last.items)[-1], list(last.places)[-1]) == ("déjà fermé", f"{path}:40001")
    assert notices[0].startswith(f"{path}:40001: not UTF-8, so read as cp1252")
