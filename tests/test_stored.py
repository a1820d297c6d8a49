"""Indexes that earlier builds stored open whole, answer as they did, and can be written to."""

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
