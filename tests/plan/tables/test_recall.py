"""The promised rates, counted over many seeds.

Each seed draws new hash functions, and each planted neighbour has a direction of its own. Where a
rate is predicted exactly it is tested from both sides, so a test also fails if a query finds more
than its tables could, which would mean that they are not being tested.
"""

import json

import numpy as np
import pytest
from scipy import stats

import nearhash
from nearhash import _core, families
from nearhash._inputs.items import Batch
from nearhash.families._laws import Law
from nearhash.plan import Rung, Tables, fit, textbook
from nearhash.plan._tables.key import Digit, TableKey
from nearhash.plan._tables.plan import TablesSpec
from support import (
    HASHED,
    METRICS,
    assert_rate,
    assert_rate_at_least,
    distances,
    moved,
    scattered,
    slow,
)

RADII = {"l2": 1, "l1": 3, "l1.5": 1.5, "cosine": 0.05, "hamming": 20, "jaccard": 2 / 7}
SEEDS, PLANTED = 60, 20


def found_over_seeds(name, plan, items, ask, rng, radius):
    """How many planted neighbours `ask` finds, of `SEEDS * PLANTED`."""
    found, queries = 0, [moved(name, rng, item, radius) for item in items[:PLANTED]]
    for seed in range(SEEDS):
        with nearhash.create(None, **METRICS[name], plan=plan, seed=seed, threads=1) as index:
            index.add(items)
            answers = ask(index, queries)
        found += sum(key in hits.keys for key, hits in enumerate(answers))
    return found


@pytest.mark.parametrize(
    ("name", "recall"),
    [slow(it, recall, unless=not recall or it == "l2") for it in HASHED for recall in (None, 0.6)],
)
def test_a_fitted_plan_finds_a_neighbour_at_the_radius_as_predicted(name, recall, rng):
    items, radius = scattered(name, rng, 8000 if name == "hamming" else 1500), RADII[name]
    plan = fit(items, **METRICS[name], n=10**6, radius=radius, recall=0.85, max_bytes=10**8)
    assert plan.recall_at(radius) >= 0.85

    def ask(index, queries):
        answers = index.within(queries, recall=recall)
        assert {hits.guarantee for hits in answers} == {"proven"}
        return answers

    found = found_over_seeds(name, plan, items, ask, rng, radius)
    assert_rate_at_least(found, SEEDS * PLANTED, recall or 0.85)
    if recall is None:
        assert_rate(found, SEEDS * PLANTED, plan.recall_at(radius))


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("l2", families.Gaussian(24, 4)),
        ("l1", families.Stable(24, 24, 1)),
        ("l1.5", families.Stable(24, 9, 1.5)),
        # It is no wider than the radius, so it bounds no far collisions.
        pytest.param(
            "l1", families.Grid(24, 3), marks=pytest.mark.filterwarnings("ignore:items beyond")
        ),
        ("cosine", families.Hyperplanes(24)),
        ("hamming", families.BitSampling(192)),
        ("jaccard", families.MinHash()),
        ("jaccard", families.MinHash(hashing="polynomial")),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_textbook_plan_keeps_its_delta(name, family, rng):
    items, radius = scattered(name, rng, 100), RADII[name]
    plan = textbook(family, 1000, radius, 2.5, delta=0.25)
    found = found_over_seeds(name, plan, items, lambda index, q: index.near(q, 1.01), rng, radius)
    assert_rate_at_least(found, SEEDS * PLANTED, 0.75)
    assert_rate(found, SEEDS * PLANTED, plan.recall_at(radius))


@pytest.mark.parametrize(
    ("family", "scale"),
    [(families.Unary(24, 16), 16), (families.Thresholds(24), 1)],
    ids=["unary", "cube"],
)
def test_the_families_of_bounded_l1_keep_their_delta(family, scale, rng):
    items, radius = rng.uniform(0.2, 0.8, (100, 24)) * scale, scale * (1 if scale > 1 else 0.1)
    plan = textbook(family, 1000, radius, 4, delta=0.25)
    found = found_over_seeds("l1", plan, items, lambda index, q: index.within(q), rng, radius)
    assert_rate_at_least(found, SEEDS * PLANTED, 0.75)
    assert found < 0.95 * SEEDS * PLANTED


@pytest.mark.parametrize("name", HASHED)
def test_the_default_plan_keeps_its_recall_at_any_radius(name, rng):
    items = scattered(name, rng, 60_000 if name == "hamming" else 6000)
    found, proven, seeds = np.zeros(3), 0, 4
    for seed in range(seeds):
        with nearhash.create(
            None, **METRICS[name], radius=RADII[name], recall=0.8, method="tables", seed=seed
        ) as index:
            index.add(items)
            index.optimize()
            for position, radius in enumerate(RADII[name] * np.array([0.5, 1, 1.45])):
                queries = [moved(name, rng, item, radius) for item in items[:200]]
                answers = index.within(queries, radius=radius)
                found[position] += sum(key in hits.keys for key, hits in enumerate(answers))
                proven += sum(hits.guarantee == "proven" for hits in answers)
    assert proven > 2 * seeds * 200
    for count in found:
        assert_rate_at_least(count, seeds * 200, 0.8)


@pytest.mark.parametrize(("name", "dim"), [("l1", 24), ("l1", 3), ("l2", 3), ("cosine", 24)])
def test_no_seed_falls_far_below_the_recall(name, dim, rng):
    items, radius = scattered(name, rng, 2000, dim), RADII[name] * (1 if dim > 3 else 0.01)
    plan = fit(items, name, n=10**6, radius=radius, recall=0.95, max_bytes=2 * 10**8)
    queries, shares = [moved(name, rng, item, radius) for item in items], []
    for seed in range(30):
        with nearhash.create(None, name, plan=plan, seed=seed, threads=1) as index:
            index.add(items)
            answers = index.within(queries)
        assert answers.guarantee == "proven"
        shares.append(np.mean([key in hits.keys for key, hits in enumerate(answers)]))
    assert min(shares) >= 0.92


@pytest.mark.parametrize("name", HASHED)
def test_search_finds_each_of_the_nearest_when_all_are_equally_hard(name, rng):
    filler, k = scattered(name, rng, 8000 if name == "hamming" else 1500), 4
    plan = fit(filler, **METRICS[name], n=10**6, radius=RADII[name], recall=0.7, max_bytes=10**8)
    found = proven = 0
    queries = scattered(name, rng, PLANTED)
    # Just further away wait decoys, on which a search that stopped too early would settle.
    rings = [
        [moved(name, rng, query, RADII[name] * ring) for query in queries for _ in range(k)]
        for ring in (1, 1.25, 1.25)
    ]
    for seed in range(SEEDS):
        with nearhash.create(None, **METRICS[name], plan=plan, seed=seed, threads=1) as index:
            index.add([item for ring in rings for item in ring])
            index.add(filler)
            answers = index.search(queries, k, guarantee="proven")
        found += sum(k * query in hits.keys for query, hits in enumerate(answers))
        proven += sum(hits.guarantee == "proven" for hits in answers)
    assert proven > SEEDS * PLANTED / 2
    assert_rate_at_least(found, SEEDS * PLANTED, 0.7)


def long_ladder(p):
    """Tables whose digits narrow over seven orders of magnitude, and which never prefer a scan."""
    digits = tuple(Digit(3, 2, width) for width in np.geomspace(2, 2e-7, 21).tolist())
    key = TableKey(Law("stable", 24, p=p), digits)
    rungs = key.ladder(6, [Rung(0, depth, depth, 0) for depth in key.ends[:0:-1]], 0.8, None)
    return Tables(
        TablesSpec(
            tables=6,
            recall=0.8,
            radius=None,
            key=key,
            rungs=tuple(rungs),
            rows=0,
            tail=0,
            costs=None,
        )
    )


@pytest.mark.parametrize(
    ("name", "plan"),
    [("l2", long_ladder(2)), ("l1", long_ladder(1)), ("l2", None), ("cosine", None)],
    ids=["l2", "l1", "l2-fitted", "cosine-fitted"],
)
def test_nearest_keeps_its_ratio_over_six_orders_of_magnitude(name, plan, rng):
    c, scales, each = 1.5, np.geomspace(1e-6, 1, 13), 10
    # Shells around one point, so that a query's distances are of the order of its shell.
    origin = np.eye(24, dtype=np.float32)[0] * (name == "cosine")
    items = [moved(name, rng, origin, shell) for shell in np.repeat(scales, 300)]
    queries = [moved(name, rng, origin, shell) for shell in np.repeat(scales, each)]
    for query, shell in zip(queries, np.repeat(scales, each), strict=True):
        # Only the first of these is within c times the nearest distance.
        items += [moved(name, rng, query, shell * gap) for gap in (0.05, *[0.08] * 6)]
    items = np.array(items)
    nearest = np.array([distances(name, query, items).min() for query in queries])
    assert nearest.max() / nearest.min() > 0.9e6
    # A fitted plan scans at the coarse scales, where most rows would be candidates.
    probed_scales = len(scales) if plan else 4
    plan = plan or fit(items, name, n=10**6, recall=0.8)
    kept, proven = np.zeros((2, len(scales)))
    for seed in range(SEEDS):
        with nearhash.create(None, name, plan=plan, seed=seed) as index:
            index.add(items)
            answers = index.nearest(queries, c)
        kept += (answers.distances <= c * nearest).reshape(-1, each).sum(axis=1)
        proven += np.reshape([hits.guarantee == "proven" for hits in answers], (-1, each)).sum(
            axis=1
        )
    assert (proven > SEEDS * each / 2).sum() >= probed_scales
    for count in kept:
        assert_rate_at_least(count, SEEDS * each, 0.8)


def test_rounding_far_from_the_centre_does_not_cost_recall(rng):
    """Widths that suit the data near the origin are below the rounding of projections far away."""
    plan = textbook(families.Gaussian(24, 4), 100, 1, 3, delta=0.1)
    with nearhash.create(None, "l2", plan=plan, seed=1) as index:
        index.add(scattered("l2", rng, 1000))
        far = (rng.standard_normal((200, 24)) * 4e6).astype(np.float32)
        keys = index.add(far)
        assert index.info()["tail"] == 0
        far[:, 0] = np.nextafter(far[:, 0], np.inf)
        found = sum(key in index.within(query).keys for key, query in zip(keys, far, strict=True))
    assert_rate_at_least(found, len(far), 0.9)


@pytest.mark.parametrize("dim", [2, 24, 768])
def test_hyperplanes_allow_for_the_worst_rounding(dim):
    """A sign can be wrong if the unit normal is within the worst rounding of being square to either
    of two vectors. Their angle must count as wider by π times the chance of that."""
    digit = {"bits": 1, "draws": 1, "width": 1, "raw": False}
    family, vector = Law("hyperplanes", dim).encode(), np.ones((1, dim), np.float32)
    plan = {"family": family, "tables": 1, "digits": [digit], "recall": 0, "ladder": []}
    batch = Batch(vector, dim)
    (reach,) = _core.Hasher(json.dumps(plan), 0, batch).widened_radii(batch, 0)
    chance = 2 * stats.beta.cdf(((dim + 4) * 2**-24) ** 2, 1 / 2, (dim - 1) / 2)
    assert np.pi * chance <= 2 * np.arcsin(np.sqrt(reach / 2)) <= 2 * np.pi * chance
