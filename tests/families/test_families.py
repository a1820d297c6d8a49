"""Each family against its law, and each law against an independent formula."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from nearhash import InputError, chars
from nearhash.families import (
    And,
    BitSampling,
    Gaussian,
    Grid,
    Hyperplanes,
    MinHash,
    Or,
    Stable,
    Thresholds,
    Unary,
)
from support import assert_rate, assert_rate_at_least, distances, moved, scattered, slow

DRAWS = {"count": 40_000, "seed": 1}


def assert_law(family, left, right, distance):
    collisions = family.collides(left, right).sum()
    assert_rate(collisions, family.count, family.collision_probability(distance))


@pytest.mark.parametrize(
    ("name", "family", "steps"),
    [
        ("hamming", BitSampling(192, **DRAWS), [0, 1, 20, 96, 191, 192]),
        ("cosine", Hyperplanes(24, **DRAWS), [0, 0.001, 0.2, 1, 1.9]),
        ("l2", Gaussian(24, 4, **DRAWS), [0, 0.1, 1, 4, 30]),
        ("l1", Stable(24, 4, 1, **DRAWS), [0, 0.1, 1, 4, 30]),
        ("l1.1", Stable(24, 4, 1.1, **DRAWS), [0, 0.1, 1, 4, 30]),
        ("l1.5", Stable(24, 4, 1.5, **DRAWS), [0, 0.1, 1, 4, 30]),
        ("l1.95", Stable(24, 4, 1.95, **DRAWS), [0, 0.1, 1, 4, 30]),
        ("l1", Grid(24, 4, **DRAWS), [0, 0.5, 4, 15]),
        ("jaccard", MinHash(count=8000, seed=1), [0, 0.1, 0.5, 0.9, 1]),
        ("jaccard", MinHash(hashing="polynomial", **DRAWS), [0, 0.1, 0.5, 0.9, 1]),
    ],
    ids=str,
)
def test_collisions_follow_the_law(name, family, steps, rng):
    (item,) = scattered(name, rng, 1)
    for step in steps:
        other = moved(name, rng, item, step) if step else item
        assert_law(family, item, other, distances(name, item, [other])[0] if step else 0)


def test_unary_follows_the_law_and_reads_bits_of_the_unary_code(rng):
    family = Unary(6, 9, **DRAWS)
    for left, right in rng.integers(0, 10, (5, 2, 6)):
        assert_law(family, left, right, abs(left - right).sum())
    assert not family.collides([0] * 6, [9] * 6).any()
    assert (np.diff(family.hash([[value] * 6 for value in range(10)]), axis=0) >= 0).all()


@pytest.mark.parametrize("step", [0.001, 0.01, 0.05])
def test_thresholds_collide_by_the_product_that_the_law_bounds(step, rng):
    family = Thresholds(70, **DRAWS)
    left = rng.uniform(0.1, 0.9, 70)
    gaps = rng.uniform(-step, step, 70)
    product = np.prod(1 - abs(gaps))
    assert_rate(family.collides(left, left + gaps).sum(), family.count, product)
    assert (
        product - abs(gaps).sum() ** 2 / 2
        <= family.collision_probability(abs(gaps).sum())
        <= product
    )


def test_the_grid_law_is_a_lower_bound_once_a_coordinate_passes_the_width():
    family = Grid(4, 1, **DRAWS)
    collisions = family.collides([0, 0, 0, 0], [3, 0, 0, 0]).sum()
    assert_rate(collisions, family.count, 3 / 4)
    assert_rate_at_least(collisions, family.count, family.collision_probability(3))


@pytest.mark.parametrize(
    ("p", "variate"),
    [
        (2, stats.norm()),
        (1, stats.cauchy()),
        (1.2, stats.levy_stable(1.2, 0)),
        (1.8, stats.levy_stable(1.8, 0)),
    ],
)
def test_stable_laws_equal_the_integral_over_the_density(p, variate):
    for t in (0.05, 1, 3, 20):
        expected = 2 * integrate.quad(lambda x, t=t: variate.pdf(x) * (1 - x / t), 0, t)[0]
        assert Stable(3, t, p).collision_probability(1) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("p", [1, 1.01, 1.5, 1.999, 2])
def test_stable_laws_fall_from_one_to_zero(p):
    law = Stable(3, 1, p).collision_probability([0, *np.geomspace(1e-12, 1e12, 5000), np.inf])
    assert law[0] == 1
    assert law[-1] < 1e-50
    assert (np.diff(law) <= 1e-15).all()


@pytest.mark.parametrize(
    ("size", "hashing"),
    [
        slow(size, hashing, unless=size < 100_000 or hashing == "tabulation")
        for size in (2, 3, 4, 10, 100, 1000, 100_000)
        for hashing in ("tabulation", "polynomial")
    ],
)
@pytest.mark.parametrize("stride", [1, 256, None], ids=["consecutive", "strided", "random"])
def test_minhash_is_unbiased(hashing, size, stride, rng):
    tokens = np.arange(size) * stride if stride else rng.choice(2**40, size, replace=False)
    seeds, count = (16, 4096) if size <= 1000 else (2, 2048 if hashing == "tabulation" else 512)
    parts = [tokens[:1], tokens[: size // 2], tokens[1:]]
    collisions = np.zeros(3)
    for seed in range(seeds):
        whole, *others = MinHash(count=count, seed=seed, hashing=hashing).hash([tokens, *parts])
        collisions += (others == whole).sum(axis=1)
    for part, collided in zip(parts, collisions, strict=True):
        assert_rate(collided, seeds * count, len(part) / size)


def test_signatures_estimate_jaccard_for_texts_and_empty_sets():
    family = MinHash(count=4000, seed=3, shingles=chars(1))
    signatures = family.hash(["abcd", "ABCE", set(), set()])
    assert MinHash.jaccard(signatures[0], signatures[1]) == pytest.approx(3 / 5, abs=0.035)
    assert MinHash.jaccard(signatures[2], signatures).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("amplify", "shape", "law"),
    [
        (lambda f: And(f, 3), (), lambda p: p**3),
        (lambda f: Or(f, 3), (3,), lambda p: 1 - (1 - p) ** 3),
        (lambda f: Or(And(f, 4), 3), (3,), lambda p: 1 - (1 - p**4) ** 3),
        (lambda f: And(Or(f, 2), 5), (5, 2), lambda p: (1 - (1 - p) ** 2) ** 5),
        (
            lambda f: Or(And(Or(f, 2), 4), 3),
            (3, 4, 2),
            lambda p: 1 - (1 - (1 - (1 - p) ** 2) ** 4) ** 3,
        ),
    ],
)
@pytest.mark.parametrize(
    ("name", "base", "step"),
    [
        ("l2", Gaussian(24, 4, count=5000, seed=2), 2),
        ("hamming", BitSampling(192, count=5000, seed=2), 70),
        ("jaccard", MinHash(count=5000, seed=2, hashing="polynomial"), 0.4),
    ],
    ids=["l2", "hamming", "jaccard"],
)
def test_amplification(amplify, shape, law, name, base, step, rng):
    family, (item,) = amplify(base), scattered(name, rng, 1)
    other = moved(name, rng, item, step)
    (distance,) = distances(name, item, [other])
    assert family.hash([item, other]).shape == (2, 5000, *shape)
    assert family.collision_probability(distance) == pytest.approx(
        law(base.collision_probability(distance))
    )
    assert_law(family, item, other, distance)


def test_the_seed_decides_the_functions(rng):
    items, family = scattered("l2", rng, 600), Gaussian(24, 1, count=9)
    values = family.hash(items)
    assert values.min() < 0 < values.max()
    assert (values == Gaussian(24, 1, count=9, seed=family.seed).hash(items)).all()
    assert (values == pickle.loads(pickle.dumps(family)).hash(items)).all()
    assert (values != Gaussian(24, 1, count=9).hash(items)).any()
    assert family.hash(items[:0]).shape == (0, 9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Gaussian(0, 1), "dim"),
        (lambda: Gaussian(3, -1), "width"),
        (lambda: Stable(3, 1, 2.5), "p must"),
        (lambda: Hyperplanes(3, count=0), "count"),
        (lambda: Hyperplanes(3).hash([0, 0, 0]), "row 0 is a zero vector"),
        (lambda: Hyperplanes(3).hash([[1, 2]]), "row 0 has 2 coordinates"),
        (lambda: Hyperplanes(3).collision_probability(-1), "distance"),
        (lambda: Hyperplanes(2).collides([[1, 2]] * 2, [[1, 2]] * 3), "left has 2 rows"),
        (lambda: Unary(2, 5).hash([[1, 2], [1, 6]]), "row 1 is not an integer from 0 to 5"),
        (lambda: Unary(2, 5).hash([1, 0.5]), "row 0 is not an integer"),
        (lambda: Thresholds(2).hash([0.5, 1.5]), "row 0 is not from 0 to 1"),
        (lambda: MinHash(hashing="md5"), "hashing"),
        (lambda: MinHash(independence=4), "independence"),
        (lambda: MinHash.jaccard([1, 2], [1, 2, 3]), "signatures"),
        (lambda: And("minhash", 2), "family"),
        (lambda: Or(And(MinHash(), 10**4), 10**4).hash("text"), "too many"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
