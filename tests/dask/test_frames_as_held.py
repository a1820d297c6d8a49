"""Frames as Dask changes them: objects made into strings, keys sent through Arrow."""

import decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import nearhash
import nearhash.dask

TEXTS = ["a b c d e f g", "h i j k l m n"] * 2


def frame(**columns):
    return dd.from_pandas(pd.DataFrame(columns), npartitions=2, sort=False)


@pytest.mark.parametrize(
    "tokens",
    [
        ["it's", "a"],
        ["a", "it's"],
        (1, "a"),
        [b"it's"],
        list(np.arange(3)),
        list(np.array(["a", "b"])),
        np.arange(3000),
        np.array(["a", "b"]),
        frozenset("ab"),
        {"a": 1.5},
        [None, 1e-9],
        (7,),
        {1: 0.5},
        np.array([1e-9, 1]),
    ],
)
def test_a_collection_that_became_a_string_is_refused(tokens, tmp_path):
    table = frame(text=TEXTS, tokens=pd.Series([tokens] * 4, dtype=object))
    with pytest.raises(nearhash.InputError, match="convert-string"):
        nearhash.dask.pairs(table, "tokens", "jaccard", threshold=0.9).compute()
    with pytest.raises(nearhash.InputError, match=r"'tokens'.*convert-string"):
        nearhash.dask.build(
            table, tmp_path / "shards", "jaccard", column="text", payloads=["tokens"]
        )


@pytest.mark.parametrize(
    "text", ["[1] Smith (2020)", '["a", "b"]', "(see above)", "{name}", "(2020)", "[12:30]", "[e]"]
)
def test_other_texts_in_brackets_stay_texts(text, tmp_path):
    options = {"column": "text", "payloads": ["remark"]}
    table = frame(text=TEXTS, remark=[text] * 4)
    with nearhash.dask.build(table, tmp_path / "shards", "jaccard", **options) as shards:
        assert shards.search(TEXTS[0], 1, payloads=True).payloads == [{"remark": text}]
    assert (
        len(nearhash.dask.dedup(frame(text=[text] * 4), "text", "jaccard", radius=0).compute()) == 1
    )


def test_payloads_are_kept_where_dask_converts_nothing(tmp_path):
    with dask.config.set({"dataframe.convert-string": False}):
        table = frame(text=TEXTS, tags=[["a"]] * 4, spelt=pd.array(["['a']"] * 4, "string"))
        options = {"column": "text", "payloads": ["tags", "spelt"], "threshold": 0.8}
        with nearhash.dask.build(table, tmp_path / "shards", "jaccard", **options) as shards:
            assert shards.within(TEXTS[0], payloads=True).payloads[0] == {
                "tags": ["a"],
                "spelt": "['a']",
            }


def test_other_columns_are_not_computed(tmp_path):
    def fail(_):
        raise AssertionError("it was computed")

    table = frame(text=TEXTS, number=[1.5] * 4)
    table["other"] = table["number"].map(fail, meta=("other", float))
    assert len(nearhash.dask.pairs(table, "text", "jaccard", threshold=0.8).compute()) == 2
    nearhash.dask.build(table, tmp_path / "shards", "jaccard", column="text").close()


def test_repeated_keys_of_any_type_are_named():
    with dask.config.set({"dataframe.convert-string": False}):
        for key in (("a", 1), decimal.Decimal(2), "\ud800"):
            keys = pd.Series([key, "x", "y", key], dtype=object)
            with pytest.raises(nearhash.InputError, match="belongs to several") as caught:
                nearhash.dask.pairs(
                    frame(text=TEXTS, key=keys), "text", "jaccard", radius=0, key="key"
                ).compute()
            assert repr(key) in str(caught.value)


def test_edits_and_fingerprints(tmp_path):
    words = frame(word=["form", "Kitten", "from", "mitten"], bits=[0b1110, 1, 0b0111, 1 << 40])
    found = nearhash.dask.pairs(words, "word", "edit", radius=1).compute()
    assert found.to_numpy().tolist() == [[1, 3, 1]]
    found = nearhash.dask.pairs(words, "bits", "tanimoto", threshold=0.5, dim=64).compute()
    assert found.to_numpy().tolist() == [[0, 2, 0.5]]
    options = {"column": "word", "transpositions": True, "ignore_case": True}
    with nearhash.dask.build(words, tmp_path / "shards", "edit", **options) as shards:
        assert list(shards.search("FORM", 2)) == [(0, 0), (2, 1)]
