"""Digests against the reference implementations, on the files of Python's standard library."""

import math
import os
from itertools import pairwise
from pathlib import Path

import nilsimsa
import numpy as np
import pytest
import tlsh
import xxhash

import nearhash
from nearhash import InputError, digests

LIBRARY = Path(os.__file__).parent


@pytest.fixture(scope="module")
def files():
    names = sorted([*LIBRARY.glob("*.py"), *LIBRARY.glob("e*/*.py"), *LIBRARY.glob("*/*.so")])
    return [name.read_bytes() for name in names]


@pytest.fixture(scope="module")
def stored(files):
    """Digests of the files and of their beginnings, of which many are alike."""
    all = [tlsh.hash(data[: len(data) * part // 20]) for data in files for part in range(9, 21)]
    return [digest for digest in all if digest != "TNULL"]


def test_tlsh_is_the_reference_s(files, rng):
    short = [data[:size] for data in files[:40] for size in (0, 49, 50, 51, 255, 256, 656, 3199)]
    odd = [b"ab" * 500, rng.bytes(3 << 20), bytes(range(256)) * 99]
    for data in files + short + odd:
        if (expected := tlsh.hash(data)) != "TNULL":
            assert digests.tlsh(data) == expected
        else:
            with pytest.raises(InputError, match=r"at least 50 bytes|too little variety"):
                digests.tlsh(data)


def test_tlsh_scores_are_the_reference_s(stored, rng):
    made_up = ["T1" + rng.bytes(35).hex().upper() for _ in range(500)]
    for left, right in [
        *pairwise(stored[:500]),
        *zip(made_up, stored, strict=False),
    ]:
        assert digests.tlsh_score(left, right) == tlsh.diff(left, right)
    assert digests.tlsh_score(stored[0], stored[0][2:].lower()) == 0


def test_nilsimsa_is_the_reference_s(files, rng):
    inputs = (
        [data[:1500] for data in files[::6]] + [rng.bytes(size) for size in range(40)] + ["ünï"]
    )
    for data in inputs:
        reference = nilsimsa.Nilsimsa(data).hexdigest()
        assert digests.nilsimsa(data).hex() == reference
        expected = nilsimsa.compare_digests(reference, (first := digests.nilsimsa(inputs[0])).hex())
        assert digests.nilsimsa_score(reference, first) == expected


@pytest.mark.parametrize("radius", [None, 30, 100])
def test_a_tlsh_index_is_exact(stored, radius, path):
    with nearhash.create(path, "tlsh", radius=radius, method=radius and "covering") as index:
        index.add(stored)
        index.optimize()
    with nearhash.open(path) as index:
        assert [index.get(key) for key in range(0, len(stored), 9)] == stored[::9]
        for query in stored[::97]:
            scores = np.array([tlsh.diff(query, digest) for digest in stored])
            for asked in (0, radius or 50, 150):
                hits = index.within(query, radius=asked)
                assert dict(list(hits)) == {
                    key: scores[key] for key in np.flatnonzero(scores <= asked)
                }
                assert hits.guarantee == "exact"
            assert index.search(query, 5).distances.tolist() == sorted(scores)[:5]
        assert index.evaluate().recall == 1
        if radius == 30:
            assert index.within(stored[0], radius=10).examined < 50


def test_simhash_is_the_majority_of_its_shingles_hashes():
    words = ["the", "quick", "brown", "fox", "jumps", "over", "the", "lazy", "dog"]
    hashes = [xxhash.xxh3_64_intdigest(" ".join(words[at : at + 3]).encode()) for at in range(7)]
    expected = sum(1 << bit for bit in range(64) if sum(it >> bit & 1 for it in hashes) > 3)
    assert digests.simhash(" ".join(words).upper()) == expected
    assert digests.simhash([" ".join(words), ""]).tolist()[0] == expected


@pytest.mark.parametrize(("size", "shared"), [(2, 0), (400, 0), (400, 200), (400, 380)])
def test_simhash_distances_follow_the_angle(size, shared):
    starts = range(0, 400_000, 1000)
    left, right = (
        digests.simhash([np.arange(start + shift, start + shift + size) for start in starts])
        for shift in (0, size - shared)
    )
    differing = np.unpackbits((left ^ right).view(np.uint8)).mean()
    assert differing == pytest.approx(math.acos(shared / size) / math.pi, abs=0.013)


def test_digests_go_into_a_hamming_index_as_they_are(files):
    texts = [data.decode() for data in files[:60] if len(data) > 5000 and data.isascii()]
    for digest in (digests.simhash, digests.nilsimsa):
        with nearhash.create(None, "hamming") as index:
            index.add([digest(text) for text in texts])
            assert index.search(digest(texts[3] + " and a little more"), 1).keys[0] == 3


def test_bad_input(stored):
    with nearhash.create(None, "tlsh") as index:
        for items, message in [
            ([stored[0], "TNULL"], "row 1 is 'TNULL'"),
            (stored[0][:-1], "row 0 must be a TLSH digest"),
            ([stored[0] + "\n"], "row 0 must be a TLSH digest"),
            (b"T1", "items must be a TLSH digest"),
        ]:
            with pytest.raises(InputError, match=message):
                index.add(items)
        assert len(index.add([])) == 0
    with pytest.raises(InputError, match="data must be bytes or a str"):
        digests.nilsimsa(5)
    with pytest.raises(InputError, match="right must be 32 bytes"):
        digests.nilsimsa_score(bytes(32), "abc")


def test_the_command_line_takes_digests_as_lines(cli, stored):
    Path("digests.txt").write_text("\n".join([stored[0], stored[500], stored[0]]))
    cli("dedup", "digests.txt", "--metric", "tlsh", "--radius", 10, "-o", "kept.txt")
    assert Path("kept.txt").read_text().split() == [stored[0], stored[500]]
