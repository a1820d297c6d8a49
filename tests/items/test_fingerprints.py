"""The metric tanimoto, against RDKit and brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from rdkit import Chem, DataStructs
from rdkit.Chem import rdFingerprintGenerator

import nearhash
from weighted import small_plan

GROUPS = ["C", "CC", "O", "N", "Cl", "C(=O)O", "OC", "C#N"]
SMILES = [f"c1c({a})cc({b})cc1{c}" for a, b, c in itertools.combinations(GROUPS, 3)]
MORGAN = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=256)
VECTORS = [MORGAN.GetFingerprint(Chem.MolFromSmiles(it)) for it in SMILES]
BITS = np.array(list(map(list, VECTORS)))
FORMS = {
    "rdkit": VECTORS,
    "a column of them": pd.Series(VECTORS, dtype=object),
    **{it: BITS.astype(it) for it in ("bool", "uint8", "int8", "int64", "uint64", "float32")},
    "lists": BITS.tolist(),
    "arrays": list(BITS.astype(np.uint8)),
    "a frame": pd.DataFrame(BITS),
    "sparse": scipy.sparse.csr_array(BITS),
    "digits": [it.ToBitString() for it in VECTORS],
    "packed": np.packbits(BITS, axis=1),
    "bytes": list(map(bytes, np.packbits(BITS, axis=1))),
    "hexadecimal": [bytes(it).hex() for it in np.packbits(BITS, axis=1)],
}


def true_distances(queries, rows):
    both = queries.astype(float) @ rows.T
    either = queries.sum(axis=1)[:, None] + rows.sum(axis=1) - both
    return np.where(either, 1 - both / np.maximum(either, 1), 0)


@pytest.mark.parametrize("form", FORMS)
def test_distances_equal_rdkits_in_each_form(form):
    items = FORMS[form]
    with nearhash.create(None, "tanimoto") as index:
        index.add(items)
        assert np.array_equal(index.get(range(len(BITS))), FORMS["packed"])
        first = items.iloc[0] if hasattr(items, "iloc") else items[0]
        for hits in (index.search(items, len(BITS))[0], index.search(first, len(BITS))):
            expected = 1 - np.array(DataStructs.BulkTanimotoSimilarity(VECTORS[0], VECTORS))
            assert hits.distances.tolist() == expected[hits.keys].tolist() == sorted(expected)


@pytest.mark.parametrize("form", [it for it in FORMS if it not in ("a frame", "sparse")])
def test_dedup_and_link_take_each_form(form):
    is_near, kept = true_distances(BITS, BITS) <= 0.45, []
    for row in range(len(BITS)):
        kept += [row] * (not is_near[row, kept].any())
    options = {"metric": "tanimoto", "threshold": 0.55}
    assert np.flatnonzero(nearhash.dedup(FORMS[form], **options).mask).tolist() == kept
    assert len(nearhash.link(FORMS[form], **options)) == np.triu(is_near, 1).sum() > 0


@settings(max_examples=25)
@given(st.integers(0, 99), st.sampled_from([1, 7, 64, 167, 600]), st.sampled_from([0.02, 0.3, 0.9]))
def test_slices_miss_nothing(seed, dim, density):
    rng = np.random.default_rng(seed)
    heads = rng.random((50, dim)) < density * rng.random((50, 1))
    rows = heads[rng.integers(50, size=7000)] ^ (rng.random((7000, dim)) < 0.01)
    queries = np.vstack([rows[:6], np.zeros((1, dim), bool), np.ones((1, dim), bool)])
    with nearhash.create(None, "tanimoto", plan=small_plan(4500 * -(-dim // 8))) as index:
        for part in np.split(rows, [6500, 6995]):
            index.add(part)
        index.remove(range(0, 7000, 40))
        truth = true_distances(queries, rows)
        truth[:, ::40] = np.inf
        assert index.plan.method == "inverted"
        for threshold in (0, 0.25, 0.5, 0.8, 1):
            for hits, own in zip(index.within(queries, threshold=threshold), truth, strict=True):
                assert sorted(hits.keys) == np.flatnonzero(own <= 1 - threshold + 1e-12).tolist()
        for hits, own in zip(index.search(queries, 20), truth, strict=True):
            assert hits.distances.tolist() == sorted(own)[:20] == own[hits.keys].tolist()


def test_a_growing_index_with_filters_and_pairs(rng, path):
    rows = (rng.random((900, 128)) < 0.1).repeat(10, axis=0) ^ (rng.random((9000, 128)) < 0.02)
    truth = true_distances(rows[:2000], rows)
    with nearhash.create(path, "tanimoto", threshold=0.8) as index:
        for part in np.split(np.arange(9000), 9):
            index.add(rows[part], payloads=pd.DataFrame({"row": part}))
            if len(index) == 3000:
                index.optimize()
        index.check()
        assert index.plan.method == "inverted"
        assert index.within(rows[0]).examined < 4000
        for start in (1000, 8950):
            answers = index.search(rows[:20], 5, where={"row": {"$gte": start}})
            assert np.array_equal(
                [it.distances for it in answers], np.sort(truth[:20, start:])[:, :5]
            )
        assert (index.pairs().left < 2000).sum() == np.triu(truth <= 0.2 + 1e-12, 1).sum()


def test_dim_says_that_bytes_are_packed():
    rows = np.array([[1, 1], [1, 0]], np.uint8)
    for dim, bits in ((None, 2), (2, 2), (16, 16)):
        with nearhash.create(None, "tanimoto", dim=dim) as index:
            index.add(rows)
            assert index.info()["dim"] == bits
            assert index.search(index.get(0), 2).distances.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("items", "message"),
    [
        *[((BITS * 2).astype(it), "holds 2(.0)? at bit") for it in ("uint8", "uint32", "float64")],
        (np.array([[0, np.nan, 1]]), "holds nan at bit 1"),
        ([VECTORS[0], None], "1.*missing"),
        ([VECTORS[0], DataStructs.ExplicitBitVect(8)], "1.*has 8 bits"),
        ([MORGAN.GetCountFingerprint(Chem.MolFromSmiles("C"))], "must be a bit vector"),
        (Chem.MolFromSmiles("C"), "must be a bit vector"),
        ([DataStructs.SparseBitVect(1 << 30)], "must have from 1 to"),
        (SMILES, "must be"),
    ],
)
def test_bad_items(items, message):
    with pytest.raises(nearhash.InputError, match=message):
        nearhash.create(None, "tanimoto").add(items)


@pytest.mark.parametrize("metric", ["jaccard", "overlap"])
def test_single_bits_are_not_taken_for_tokens_silently(metric):
    with nearhash.create(None, metric) as index:
        for rows in (BITS, BITS.tolist(), BITS.astype(np.uint8), pd.DataFrame(BITS).to_numpy()):
            with pytest.warns(UserWarning, match="tanimoto"):
                index.add(rows)
        for rows in (BITS[:, :2], BITS + 1, [{0, 1}], []):
            index.add(rows)


def test_the_commands(cli, tmp_path):
    np.save("prints.npy", np.vstack([BITS, BITS[:3], 0 * BITS[:2]]).astype(np.uint8))
    pd.DataFrame({"id": SMILES, "fingerprint": FORMS["digits"]}).to_csv("prints.csv", index=False)
    assert "--threshold" in cli("dedup", "prints.npy", "--metric", "tanimoto", status=1)
    summary = cli("dedup", "prints.npy", "--metric", "tanimoto", "--threshold", 1, "--json")
    assert (summary["dropped"], summary["empty"]) == (3, 2)
    cli("add", "prints.nh", "prints.csv", "--metric", "tanimoto")
    for form in ("digits", "hexadecimal"):
        assert SMILES[4] in cli("search", "prints.nh", FORMS[form][4], "-k", 1)
