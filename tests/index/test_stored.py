"""Indexes that earlier builds stored open whole, answer as they did, and can be written to."""

import os
import signal
import time

import pytest

import nearhash
from samples import SAMPLES, unpack


def test_the_present_format_has_samples():
    assert f"format-{nearhash._core.FORMAT_VERSION}" in {sample.parent.name for sample in SAMPLES}


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda it: f"{it.parent.name}/{it.stem}")
def test_a_stored_index(sample, path):
    expected = unpack(sample, path)
    queries, keys = expected["queries"], expected["keys"]
    with nearhash.open(path) as index:
        index.check()
        assert index.plan.method == sample.stem.partition("-")[0]
        assert index.keys().tolist() == keys
        assert (index.payload(keys[5]), index.payload(keys[-1])) == ({"row": 5}, None)
        asked = index.search(queries, 3) if expected["metric"] == "dot" else index.within(queries)
        assert [hits.keys.tolist() for hits in asked] == expected["matches"]
        for _ in range(2):
            for hits, pairs in zip(
                index.search(queries, 3, recall=1), expected["nearest"], strict=True
            ):
                assert hits.keys.tolist() == [key for key, _ in pairs]
                assert hits.distances == pytest.approx([distance for _, distance in pairs])
            index.optimize()
        index.add(queries, keys[:5])
        index.check()


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda it: f"{it.parent.name}/{it.stem}")
def test_only_a_write_changes_the_format(sample, path):
    expected, version = unpack(sample, path), int(sample.parent.name.removeprefix("format-"))
    before = (path / "data.mdb").read_bytes()
    for readonly in (True, False):
        with nearhash.open(path, readonly=readonly) as index:
            assert len(index.search(expected["queries"], 3, recall=0.5).keys) == 15
            assert index.evaluate(k=3).recall == pytest.approx(1, abs=0.1)
            assert index.info()["format"] == version
    assert (path / "data.mdb").read_bytes() == before
    with nearhash.open(path) as index:
        index.remove(expected["keys"][0])
    with nearhash.open(path, readonly=True) as index:
        assert index.info()["format"] == nearhash._core.FORMAT_VERSION
        index.check()


def test_a_calibration_of_format_2_is_replaced_by_the_first_write(path):
    expected = unpack(SAMPLES[0].parent.with_name("format-2") / "cells-l2.json", path)
    with nearhash.open(path) as index:
        assert index.search(expected["queries"], 3, recall=0.5).guarantee == "proven"
        index.remove(expected["keys"][0])
        assert index.search(expected["queries"], 3, recall=0.5).guarantee == "measured"


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["cells-l2", "tables-jaccard"])
def test_a_migration_is_whole_or_undone_wherever_it_is_killed(name, tmp_path):
    """The kills come later and later, until the write is through."""
    sample, delay, formats = SAMPLES[0].parent.with_name("format-2") / f"{name}.json", 0, [2]
    while formats[-1] == 2:
        expected = unpack(sample, path := tmp_path / str(len(formats)))
        reading, writing = os.pipe()
        if (child := os.fork()) == 0:
            try:
                index = nearhash.open(path)
                os.write(writing, b".")
                index.remove(expected["keys"][-1])
            finally:
                os._exit(0)
        os.close(writing)
        with os.fdopen(reading, "rb", buffering=0) as pipe:
            assert pipe.read(1)
        time.sleep(delay)
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        with nearhash.open(path) as index:
            index.check()
            formats.append(index.info()["format"])
            assert index.keys().tolist() == expected["keys"][: None if formats[-1] == 2 else -1]
            index.remove(expected["keys"][-1])
            answers = index.search(expected["queries"], 3, recall=1)
            assert [it.keys.tolist() for it in answers] == [
                [key for key, _ in pairs] for pairs in expected["nearest"]
            ]
        delay = 1.3 * delay + 2e-5
        assert delay < 10
