"""Every grid construction against brute force, on points placed where a bound could fail."""

import math
import time

import numpy as np
import pytest

import nearhash
from nearhash import InputError, families, plan
from reader import Reader
from support import METRICS, assert_rate_at_least, distances, moved

DIM = 16
#: With these, steps along an axis and along a diagonal have exactly the radius.
RADII = {"l1": 1.0, "l1.5": 1.0, "l2": 1.0, "l3": 1.0, "linf": 0.25, "cosine": 0.02}
CONSTRUCTIONS = {
    "rademacher": (plan.projections, {"family": "rademacher", "k": 4}),
    "cube": (plan.projections, {"family": "cube", "k": 4}),
    "sphere": (plan.projections, {"family": "sphere", "k": 4}),
    "blocks": (plan.blocks, {"k": 5, "functions": 3}),
    "product": (plan.blocks, {"k": 8, "functions": 2, "rotations": 2}),
    "quantized": (plan.quantized, {"c": 3, "k": 3}),
    "finely quantized": (plan.quantized, {"c": 1.1, "k": 1}),
}


def made(construction, name, fast, **changes):
    make, options = CONSTRUCTIONS[construction]
    common = {"dim": DIM, "radius": RADII[name], "n": 1000, "fast": fast}
    return make(**METRICS[name], **{**common, **options, **changes})


def order(name):
    return {"linf": math.inf, "cosine": 2}.get(name) or float(name[1:])


def worst_steps(name, reader):
    """Unit steps that the stored rows stretch most: singly, and one of each block at once."""
    cover, p = reader.plan["cover"], order(name)
    rows = reader.array("directions", "<f4").astype(float).reshape(-1, DIM)
    spread = rows.reshape(cover["stages"], cover["blocks"], -1, DIM).sum(axis=1).reshape(-1, DIM)
    rows = np.vstack([rows[:6], spread])
    if p == 1:
        steps = np.eye(DIM)[abs(rows).argmax(axis=1)]
    else:
        steps = np.sign(rows) * abs(rows) ** (1 / (p - 1))
    steps = np.vstack([steps, np.eye(DIM)[:2], np.ones(DIM), (-1.0) ** np.arange(DIM)])
    return steps / np.linalg.norm(steps, p, axis=1, keepdims=True)


def on_borders(reader, points):
    """Moves each point until as many rows of the first table as can put it on a border of cells."""
    cover = reader.plan["cover"]
    rows = reader.array("directions", "<f4").astype(float).reshape(-1, DIM)[: cover["width"]]
    images = (points - reader.array("centre", "<f4")) @ rows.T / cover["side"]
    return points + (np.round(images) - images) * cover["side"] @ np.linalg.pinv(rows).T


def assert_exact(index, name, items, queries, radius):
    found = 0
    for query, hits in zip(queries, index.within(queries, radius=radius), strict=True):
        truth = distances(name, query, items)
        assert hits.guarantee == "exact"
        # Where the arithmetic is not exact, SciPy may round a distance the other way.
        margin = 0 if name in ("l1", "l2", "linf") else 1e-12
        assert set(np.flatnonzero(truth <= radius - margin)) <= set(hits.keys)
        assert (truth[hits.keys] <= radius + 1e-12).all()
        found += len(hits)
    return found


@pytest.mark.parametrize("fast", ["preprocessing", "query"])
@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_nothing_is_missed_even_by_one_who_knows_the_functions(construction, fast, tmp_path):
    for seed, name in enumerate(2 * list(RADII)):
        rng, radius, path = np.random.default_rng(seed), RADII[name], tmp_path / str(seed)
        # Multiples of 1/64, and in the second round so far out that no finer ones exist.
        origin = 0 if seed < len(RADII) or name == "cosine" else 2**17
        items = (origin + rng.integers(-2000, 2000, (260, DIM)) / 64).astype(np.float32)
        options = {**METRICS[name], "plan": made(construction, name, fast), "seed": seed}
        with nearhash.create(path, **options) as index:
            index.add(items)
        reader = Reader(path)
        steps = worst_steps(name, reader)
        if name == "cosine":
            bases = items[:40]
            queries = np.array([moved(name, rng, base, radius) for base in bases])
        else:
            steps = np.vstack([steps, -steps])
            bases = np.tile(on_borders(reader, items[:2].astype(float)), (len(steps), 1))
            bases = np.vstack([bases, items[: len(steps)]]).astype(np.float32)
            steps = radius * np.vstack([steps.repeat(2, axis=0), steps])
            # Rounding towards the base keeps a query within the radius.
            unit = 1 / 64 if origin else 2.0**-17
            queries = (bases + np.trunc(steps / unit + 1e-9) * unit).astype(np.float32)
        with nearhash.open(path) as index:
            index.add(bases)
            assert index.info()["tail"] == 0
            everything = np.vstack([items, bases])
            assert assert_exact(index, name, everything, queries, radius) >= 0.8 * len(queries)
            assert_exact(index, name, everything, queries[:4], 3 * radius)


@pytest.mark.parametrize("fast", ["preprocessing", "query"])
@pytest.mark.parametrize("construction", ["sphere", "quantized"])
def test_rows_at_any_scale_and_in_crowds(construction, fast, rng):
    """Dense enough for a deep walk, with rows so far out that rounding blurs their cells."""
    crowd = rng.standard_normal((1500, 3)) @ rng.standard_normal((3, DIM)) * 0.7
    far = rng.standard_normal((40, DIM)) * 10.0 ** rng.integers(5, 38, (40, 1))
    far[:, 0] = 0
    items = np.vstack([crowd, far]).astype(np.float32)
    queries = np.vstack([items[:20], items[-40:]]) + np.eye(DIM, dtype=np.float32)[0]
    with nearhash.create(None, "l2", plan=made(construction, "l2", fast), seed=1) as index:
        for part in np.array_split(items, [1000, 1400]):
            index.add(part)
        assert assert_exact(index, "l2", items, queries, 1.0) > 60
        assert index.within(items[0]).examined < len(items) / 2
        for query, hits in zip(items[:20], index.search(items[:20], 30), strict=True):
            assert hits.distances == pytest.approx(np.sort(distances("l2", query, items))[:30])


@pytest.mark.parametrize("p", [1, 1.5, 2, 4, math.inf])
@pytest.mark.parametrize("kind", [families.Rademacher, families.Cube, families.Sphere])
def test_families_never_part_neighbours_and_keep_their_false_positive_bounds(kind, p, rng):
    family = kind(DIM, 2, p, count=4000, seed=1)
    steps = np.vstack([np.eye(DIM)[0], np.eye(DIM)[:2].sum(0), np.ones(DIM), rng.normal(size=DIM)])
    steps /= np.linalg.norm(steps, p, axis=1, keepdims=True)
    bases = np.vstack([np.zeros((4, DIM)), rng.integers(-99, 99, (4, DIM))])
    steps = np.tile(steps, (2, 1))
    assert family.collides(bases, bases + np.trunc(steps * 2**17) / 2**16).all()
    assert family.collision_probability([0, 2, 2.1]).tolist() == [1, 1, 0]
    for kappa in (0.02, 0.1, 0.3):
        exponent = 0.5 + abs(0.5 - 1 / p) if kind is families.Sphere else max(1 - 1 / p, 0.5)
        c = 2 * DIM**exponent / kappa
        published = {
            families.Rademacher: 0.5 + 2**0.5 * kappa,
            families.Cube: 2**0.5 * kappa,
            families.Sphere: kappa,
        }[kind]
        bound = family.false_positive_bound(c)
        assert published - 1.001 * kappa**2 <= bound <= published * (1 + 1e-12)
        collisions = family.collides(bases, bases + 2 * c * steps).sum(axis=1)
        assert_rate_at_least(family.count - collisions.max(), family.count, 1 - bound)
        # The bounds are not idle: some direction comes within a factor of three, or near it.
        assert collisions.max() / family.count > bound / 3.5


def test_a_table_s_false_positives_follow_the_bound(rng):
    far, c, n = rng.standard_normal((3000, DIM)), 20, 3000
    far *= 1.001 * c / np.linalg.norm(far, axis=1, keepdims=True)
    examined = []
    for seed in range(5):
        made = plan.projections("l2", dim=DIM, radius=1, n=n, k=3)
        with nearhash.create(None, "l2", plan=made, seed=seed) as index:
            index.add(far)
            examined.append(index.within(np.zeros(DIM)).examined)
    assert 0 < np.mean(examined) < n * families.Sphere(DIM, 1).false_positive_bound(c) ** 3


def test_k_follows_from_c():
    def digits(made):
        return made._spec.cover["width"]

    options = {"dim": DIM, "radius": 1, "n": 10_000, "c": 80}  # The sphere's bound is 0.1.
    assert digits(plan.projections("l2", **options, fast="query")) in (4, 5)
    assert digits(plan.projections("l2", **options)) == math.ceil(math.log(160_000) / math.log(30))
    for c in (1.000001, 1.01, 2, 1000):
        assert digits(plan.quantized("l2", **{**options, "c": c})) >= 1


@pytest.mark.parametrize("construction", ["cube", "product", "quantized"])
def test_the_estimated_size_is_the_real_one(construction, rng):
    with nearhash.create(None, "l2", plan=(it := made(construction, "l2", "query"))) as index:
        index.add(50 * rng.standard_normal((1000, DIM)))
        assert index.plan == it
        assert index.info()["bucket_bytes"] == pytest.approx(
            12.125 * 1000 * it._spec.postings, rel=0.03
        )


@pytest.mark.parametrize(
    ("construction", "changes", "message"),
    [
        ("sphere", {"k": 20}, "about 42.3 TB for 1,000 rows"),
        ("quantized", {"c": 1.5, "k": 8}, r"would take about [\d.]+ TB"),
        ("product", {"k": 1, "rotations": 8}, "4,294,967,296 tables"),
        ("sphere", {"max_bytes": 10_000}, "about 982 kB .* max_bytes is 10 kB"),
        ("sphere", {"k": 12, "max_bytes": 10**15}, "room for 252 rows"),
        ("sphere", {"k": None, "c": 2}, "promises nothing"),
        ("sphere", {"c": 100}, "either c or k"),
        ("sphere", {"radius": 0}, "radius must be positive"),
        ("quantized", {"c": 1}, "c must be"),
        ("blocks", {"k": 17}, "k must be an integer from 1 to 16"),
    ],
)
def test_a_plan_that_cannot_be_is_refused_at_once(construction, changes, message):
    start = time.process_time()
    with pytest.raises(InputError, match=message):
        made(construction, "l2", "query", **changes)
    assert time.process_time() - start < 1


def test_outgrowing_a_plan_is_refused_and_undone():
    with nearhash.create(None, "l2", plan=made("sphere", "l2", "query", k=12, n=10)) as index:
        with pytest.raises(InputError, match="room for 252 rows"):
            index.add(np.zeros((300, DIM)))
        assert len(index) == 0


def test_bad_uses_of_the_families():
    with pytest.raises(InputError, match="row 1 is so far from the origin"):
        families.Cube(2, 1).hash([[0, 0], [1e20, 0]])
    with pytest.raises(InputError, match="cannot be amplified"):
        families.And(families.Cube(2, 1), 2)
    with pytest.raises(InputError, match="3 coordinates, but dim is 2"):
        families.Sphere(2, 1).hash([1, 2, 3])
