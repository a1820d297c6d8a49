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
