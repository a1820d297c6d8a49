"""The textbook formulas, and what the planner promises about its plans."""

import math
from itertools import pairwise

import numpy as np
import pytest

import nearhash
from nearhash import InputError, families
from nearhash.plan import fit, textbook
from support import HASHED, METRICS, clustered, scattered


@pytest.mark.parametrize(
    ("n", "r", "c", "delta"), [(10**6, 10, 4, 0.05), (1000, 3, 2, 0.5), (1, 50, 2, 0.01)]
)
def test_textbook_parameters_for_hamming(n, r, c, delta):
    plan, near, far = (
        textbook(families.BitSampling(128), n, r, c, delta),
        1 - r / 128,
        1 - c * r / 128,
    )
    assert plan.rho == pytest.approx(math.log(near, far))
    assert plan.rho <= 1 / c
    # Both are the least that suffice.
    assert n * far**plan.k <= 1
    assert plan.k == 1 or n * far ** (plan.k - 1) > 1
    assert (1 - near**plan.k) ** plan.L <= delta < (1 - near**plan.k) ** (plan.L - 1)
    assert plan.recall_at(r) >= 1 - (1 - near**plan.k) ** plan.L - 1e-12


def test_the_ladder_of_raw_bits_follows_the_closed_formula():
    plan = textbook(families.Hyperplanes(10), 10**4, 0.05, 8, 0.1)
    in_one_table = 1 - 0.1 ** (1 / plan.L)
    assert [rung.depth for rung in plan.ladder] == list(range(plan.k, -1, -1))
    for rung in plan.ladder[:-1]:
        exact = 1 - math.cos(math.pi * (1 - in_one_table ** (1 / rung.depth)))
        assert exact * 0.999 <= rung.radius <= exact
    assert plan.ladder[-1].radius == math.inf


def test_an_explicit_plan_is_kept_and_gives_the_defaults(path, rng):
    plan = textbook(families.Gaussian(24, 4), 1000, 1, 3, 0.2)
    with nearhash.create(path, "lp", p=2, plan=plan) as index:
        assert index.plan == plan
        index.add(scattered("l2", rng, 5000))
        index.optimize()
    with nearhash.create(path, "lp", p=2, plan=plan, exist_ok=True) as index:
        assert (index.plan.k, index.plan.L, str(index.plan)) == (plan.k, plan.L, str(plan))
        assert [index.info()[name] for name in ("dim", "radius", "recall")] == [24, 1, 0.8]


@pytest.mark.parametrize("name", HASHED)
def test_a_fitted_plan_keeps_its_budget_and_its_ladder_is_sound(name, rng):
    plan = fit(clustered(name, rng, 2000), **METRICS[name], n=10**6, recall=0.9, max_bytes=10**8)
    assert 12 * plan.tables * 10**6 <= 10**8
    assert len(plan.ladder) > 3
    assert all(low.radius < high.radius for low, high in pairwise(plan.ladder))
    radii = np.array([rung.radius for rung in plan.ladder[:-1]])
    assert (plan.recall_at(np.linspace(0, 2 * radii[-1], 200)) >= 0.9).all()
    # No rung could claim a noticeably larger radius.
    for radius in radii:
        assert (
            plan.recall_at(radius + 1 if name == "hamming" else radius * 1.01, radius=radius) < 0.9
        )


def test_expected_candidates_and_size_come_true(rng):
    items = scattered("cosine", rng, 30_500)
    with nearhash.create(None, "cosine", radius=0.15, method="tables", seed=1) as index:
        index.add(items[500:])
        index.optimize()
        rung = next(rung for rung in index.plan.ladder if rung.radius >= 0.15)
        examined = np.mean([hits.examined for hits in index.within(items[:500])])
        assert rung.candidates / 1.5 < examined < rung.candidates * 1.5
        printed = str(index.plan)
        assert f"{index.info()['bucket_bytes'] / 1e6:.1f} MB for 30,000 rows" in printed
        assert f"{rung.candidates:,.0f}  serves radius 0.15" in printed


def test_a_small_index_is_all_tail():
    with nearhash.create(None, "l2") as index:
        index.add([[1], [2]])
        assert (index.plan.method, index.plan.recall_at(5), index.info()["tail"]) == ("scan", 1, 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: textbook(families.MinHash(), 100, 0.2, 1), "c must"),
        (lambda: textbook(families.MinHash(), 0, 0.2, 2), "n must"),
        (lambda: textbook(families.MinHash(), 100, 0, 2), "r must"),
        (lambda: textbook(families.MinHash(), 100, 0.2, 2, 1), "delta must"),
        (lambda: textbook(families.MinHash(), 100, 1, 2), "cannot tell"),
        (lambda: textbook(families.MinHash(), 10**9, 0.2, 1.01), "L="),
        (lambda: textbook(families.And(families.MinHash(), 2), 100, 0.2, 2), "not amplified"),
        (lambda: fit([[1, 2]], "l2"), "two items"),
        (lambda: fit([[1, 2], [np.nan, 1]], "l2"), "row 1"),
        (lambda: fit([[1, 2], [3, 1]], "dot"), "serves"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
