"""The bound on far collisions that `textbook` takes, and `amplified`."""

import numpy as np
import pytest

import nearhash
from nearhash import families, plan
from support import assert_rate


@pytest.mark.parametrize(
    ("family", "r", "c"),
    [
        (families.Thresholds(16, count=20_000, seed=1), 0.3, 3),
        (families.Thresholds(4, count=20_000, seed=1), 0.2, 6),
        (families.Grid(4, 0.3, count=20_000, seed=1), 0.1, 5),
    ],
)
def test_no_far_item_collides_more_often_than_the_textbook_allows(family, r, c):
    dim = family._law.dim
    k, point = plan.textbook(family, 1000, r, c, 0.1).k, np.zeros(dim)
    shares = [np.full(dim, 1 / dim), np.eye(dim)[0], np.eye(dim)[:2].mean(axis=0)]
    rates = [family.collides(point, c * r * it).mean() for it in shares if c * r * it.max() <= 1]
    assert 1000 * max(rates) ** k < 1.2
    assert 1000 * max(rates) ** (k - 1) > 0.8


@pytest.mark.parametrize(
    ("family", "r", "c", "k"),
    [(families.Grid(8, 1), 1, 4, 10), (families.Thresholds(16), 0.6, 1.5, 3)],
)
def test_without_a_useful_bound_it_warns(family, r, c, k):
    with pytest.warns(UserWarning, match="far ones out of a bucket"):
        assert plan.textbook(family, 999, r, c).k == k


@pytest.mark.parametrize(("k", "tables"), [(5, 4), (13, 9), (1, 1)])
def test_amplified_tables_find_what_the_formula_says(k, tables, path):
    given = plan.amplified(families.MinHash(), k=k, L=tables, r=0.3)
    expected = 1 - (1 - 0.7**k) ** tables
    assert (given.k, given.L, given.radius) == (k, tables, 0.3)
    assert given.recall == pytest.approx(expected)
    # Keys hold only some bits of each function, and so agree a little more often.
    assert given.recall <= given.recall_at(0.3) < expected + 0.003
    starts = range(0, 400_000, 100)
    with nearhash.create(path, "jaccard", plan=given, seed=1) as index:
        index.add([range(it, it + 17) for it in starts])
    with nearhash.open(path) as index:
        assert (index.plan, index.plan.k) == (given, k)
        found = index.within([range(it + 3, it + 20) for it in starts], threshold=0.7)
        assert_rate(len(found.keys), len(starts), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1, 0.3), "k must"),
        ((1, 5000, 0.3), "L must"),
        ((1, 1, 0), "r must"),
        ((5, 5, 1), "never"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(nearhash.InputError, match=message):
        plan.amplified(families.MinHash(), *arguments)
