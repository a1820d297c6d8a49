"""Simulation against exact enumeration and closed formulas."""

import collections
import functools
import itertools
import math
import pickle
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from nearhash import InputError
from nearhash.cascades import (
    SIR,
    ExpSIR,
    Graph,
    MultiSource,
    compare,
    dag_size_limit,
    dag_sizes,
    fit,
    ks_distance,
    neighborhood,
    plot,
    random_dag,
    simulate,
    tree_neighborhood,
)
from support import SIGNIFICANCE, assert_rate

#: A cycle, two paths of unequal length to one node, and a node that follows nobody.
EDGES = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 0), (1, 3), (4, 2)]
TINY = Graph.from_edges(*zip(*EDGES, strict=True))
MODELS = [
    *(kind(0.6, per_edge=per_edge) for kind in (SIR, ExpSIR) for per_edge in (False, True)),
    *(MultiSource(0.5, 0.7, per_edge=per_edge) for per_edge in (False, True)),
]


def subsets(chances):
    """Each subset of the keys, which are in it independently, with its probability."""
    for picks in itertools.product([False, True], repeat=len(chances)):
        weights = (p if is_in else 1 - p for p, is_in in zip(chances.values(), picks, strict=True))
        yield list(itertools.compress(chances, picks)), math.prod(weights)


def enumerated(model, origin):
    """The probability of each set of nodes of `TINY` to be the cascade."""
    # Poisson arrivals hit each node independently.
    arrives = -math.expm1(-getattr(model, "rate", 0) / len(TINY))

    @functools.cache
    def outcomes(members, active):
        if not active:
            return {members: 1}
        tellers = {}
        for node, step in active:
            edges = [(step, it) for source, it in EDGES if source == node and it not in members]
            for lot in [(edge,) for edge in edges] if model.per_edge else [tuple(edges)]:
                tellers[node, lot] = model.p ** (1 if type(model) is SIR else step)
        outside = dict.fromkeys({*range(len(TINY))} - members if arrives else (), arrives)
        law = collections.Counter()
        for (lots, a), (origins, b) in itertools.product(subsets(tellers), subsets(outside)):
            heard = sorted((edge for _, lot in lots for edge in lot), reverse=True)
            new = {node: step + 1 for step, node in heard} | dict.fromkeys(origins, 1)
            for nodes, c in outcomes(members | {*new}, frozenset(new.items())).items():
                law[nodes] += a * b * c
        return law

    return outcomes(frozenset([origin]), frozenset([(origin, 1)]))


def assert_law(values, law):
    counts, expected = np.bincount(values, minlength=len(law)), np.asarray(law) * len(values)
    assert not counts[expected == 0].any()
    bins = np.where(expected > 10, np.arange(len(law)), expected.argmax())
    counts, expected = np.bincount(bins, counts), np.bincount(bins, expected)
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_sizes_follow_the_enumerated_law(model):
    law = np.zeros(len(TINY) + 1)
    for origin in range(len(TINY)):
        for nodes, chance in enumerated(model, origin).items():
            law[len(nodes)] += chance / len(TINY)
    assert_law(simulate(TINY, model, 400_000, seed=1), law)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_seed_gives_the_same_sizes_on_any_threads(model):
    graph = random_dag(300, 0.02, seed=1)
    sizes = simulate(graph, model, 5000, seed=7, threads=1)
    assert (
        simulate(pickle.loads(pickle.dumps(graph)), model, 5000, seed=7, threads=5) == sizes
    ).all()
    assert (simulate(graph, model, 99, seed=7) == sizes[:99]).all()
    assert (simulate(graph, model, 5000, seed=8) != sizes).any()


@pytest.mark.parametrize("per_edge", [False, True])
def test_the_ends_of_the_range(per_edge):
    ring = Graph.from_edges(np.arange(40_000), np.roll(np.arange(40_000), 1))
    star = Graph.from_edges([0] * 40_000, range(1, 40_001))
    for kind in (SIR, ExpSIR):
        assert set(simulate(ring, kind(0, per_edge=per_edge), 50)) == {1}
        assert set(simulate(ring, kind(1, per_edge=per_edge), 3)) == {40_000}
        assert set(simulate(star, kind(1, per_edge=per_edge), 3, origin=0)) == {40_001}
    assert set(simulate(TINY, MultiSource(0, 1e4, per_edge=per_edge), 20)) == {5}
    assert len(simulate(TINY, SIR(0.5), 0)) == 0


def test_edge_by_edge_on_random_graphs_follows_the_recurrence_and_all_or_none_does_not():
    graphs = [random_dag(12, 0.5, seed=seed) for seed in range(4000)]

    def sizes(model, origin):
        return [simulate(it, model, 1, seed=at, origin=origin)[0] for at, it in enumerate(graphs)]

    assert_law(sizes(SIR(0.4, per_edge=True), None), dag_sizes(12, 0.5, 0.4))
    assert_law(sizes(SIR(0.4, per_edge=True), 2), dag_sizes(12, 0.5, 0.4, origin=2))
    with pytest.raises(AssertionError):
        assert_law(sizes(SIR(0.4), None), dag_sizes(12, 0.5, 0.4))


def test_the_recurrence_rises_to_its_limit():
    assert dag_sizes(3, 1, 0.5, origin=0) == pytest.approx([0, 0.25, 0.375, 0.375])
    assert dag_sizes(4, 1, 1) == pytest.approx([0, 0.25, 0.25, 0.25, 0.25])
    assert dag_sizes(50, 0.1, 0.3).sum() == pytest.approx(1)
    assert dag_sizes(50, 0.1, 0.3, most=5) == pytest.approx(dag_sizes(50, 0.1, 0.3)[:6])
    shares = [
        dag_sizes(n, 0.1, 0.1, most=20)[1:] / dag_size_limit(n, 0.1, 0.1, range(1, 21))
        for n in (200, 400, 3000)
    ]
    assert (shares[0] < shares[1]).all()
    assert shares[2] == pytest.approx(1, abs=1e-9)
    assert dag_size_limit(10**8, 1e-3, 1e-3, 7) == pytest.approx(1 / 700, rel=1e-4)


def test_degrees_keep_their_bounds():
    n, p, graphs = 200, 0.2, 1000
    edges = [random_dag(n, p, seed=seed).edges() for seed in range(graphs)]
    assert all((sources < targets).all() for sources, targets in edges)
    degrees = np.concatenate([np.bincount(sources, minlength=n) for sources, _ in edges])
    degree, mean = np.arange(n), p * (n - 1)
    exact = stats.binom.pmf(degree[:, None], np.arange(n), p).mean(axis=1)
    assert_law(degrees, exact)
    assert_rate(int(degrees.sum()), graphs * n * (n - 1) // 2, p)
    seen = np.bincount(degrees, minlength=n) / len(degrees)
    eps = abs(degree / mean - 1)
    for law, slack in ((exact, 1e-12), (seen, 5 * np.sqrt(exact * graphs * n + 1) / (graphs * n))):
        low, high = (law - slack) * p * n, (law + slack) * p * n
        assert (low <= 1).all()
        assert (high >= 1 / 2)[degree + 1 <= math.floor(mean)].all()
        assert (low <= np.exp(-(eps**2) / (2 + eps) * mean))[degree > mean].all()
        assert (high >= -np.expm1(-(eps**2) / 2 * mean))[degree < mean].all()
    assert [len(random_dag(5, p).edges()[0]) for p in (0, 1e-320, 1)] == [0, 0, 10]


@pytest.mark.parametrize("model", MODELS[:4], ids=repr)
def test_a_neighbourhood_keeps_its_promise(model):
    law = enumerated(model, 4)
    truth = {node: sum(p for nodes, p in law.items() if node in nodes) for node in range(4)}
    failures = 0
    for seed in range(50):
        found = dict(neighborhood(TINY, model, 4, 0.2, eps=0.1, delta=0.01, seed=seed))
        assert list(found.values()) == sorted(found.values(), reverse=True)
        failures += not (
            {it for it in truth if truth[it] >= 0.22} <= {*found}
            and all(truth[it] > 0.18 for it in found)
            and all(abs(found[it] - truth[it]) <= 0.1 * max(0.2, truth[it]) for it in found)
        )
    assert failures <= 1
    bounds = dict(tree_neighborhood(TINY, model, 4, 1e-9))
    assert all(bounds[node] <= truth[node] + 1e-12 for node in truth)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_on_a_tree_the_approximation_is_exact(model):
    tree = Graph.from_edges(
        [f"n{it // 2}" for it in range(2, 64)], [f"n{it}" for it in range(2, 64)]
    )
    near = neighborhood(tree, model, "n1", 0.09, eps=0.05, seed=1, threads=3)
    assert dict(near) == pytest.approx(dict(tree_neighborhood(tree, model, "n1", 0.09)), abs=0.01)
    assert dict(near) == dict(neighborhood(tree, model, "n1", 0.09, eps=0.05, seed=1, threads=1))
    assert ("n7" in near, "n1" in near) == (True, False)
    assert [len(tree_neighborhood(tree, SIR(p), "n1", 0.49)) for p in (0, 0.7, 1)] == [0, 6, 62]


def test_the_distance_is_scipy_s(rng):
    first, second = rng.zipf(2, 500), rng.zipf(2.4, 300)
    assert ks_distance(first, second) == pytest.approx(stats.ks_2samp(first, second).statistic)
    assert (ks_distance([1, 2], [2.0, 1.0]), ks_distance([1], [5])) == (0, 1)


@pytest.fixture(scope="module")
def network():
    return Graph.from_edges(*np.random.default_rng(1).integers(0, 200, (2, 700)))


@pytest.mark.parametrize(
    "model",
    [SIR(0.25, per_edge=True), ExpSIR(0.4), MultiSource(0.2, 0.5, per_edge=True)],
    ids=repr,
)
def test_fitting_recovers_the_model_that_made_the_sizes(model, network):
    sizes = simulate(network, model, 20_000, seed=1)
    comparison = compare(network, sizes, per_edge=model.per_edge, runs=8000, seed=2)
    best = comparison.best
    assert type(best.model) is type(model)
    assert vars(best.model) == pytest.approx(vars(model), rel=0.15)
    assert max(best.distance, best.held_out) < 0.03
    assert f"{best.held_out:.4f}  best" in str(comparison)


def test_a_given_grid_is_scored_as_whole_cascades_would_be(network):
    sizes = [1, 1, 1, 2, 3, 5, 5, 9]
    found = fit(network, sizes, MultiSource, p=[0.1, 0.9], rate=[0, 1], runs=500, seed=3)
    assert len(found.trials) == 4
    for model, distance in found.trials.items():
        assert distance == ks_distance(sizes, simulate(network, model, 500, seed=3))
    assert found.trials[found.model] == min(found.trials.values())


def test_a_rate_beyond_the_grid_is_pointed_out():
    graph = Graph.from_edges([], [], nodes=range(10_000))
    with pytest.warns(UserWarning, match="largest that was tried"):
        fit(
            graph,
            simulate(graph, MultiSource(0, 4), 200, seed=1),
            MultiSource,
            p=0,
            runs=200,
            seed=2,
        )


def test_the_plot_shows_probabilities_on_logarithmic_axes(tmp_path):
    axes = plot({"$x^$": [1, 1, 2, 50], "_b": [3]}, tmp_path / "sizes.png").axes[0]
    assert (tmp_path / "sizes.png").read_bytes().startswith(b"\x89PNG")
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.lines[0].get_xydata()[:2].tolist() == [[1, 0.5], [2, 0.25]]
    assert [it.get_text() for it in axes.get_legend().get_texts()] == ["$x^$", "_b"]
    assert len(compare(TINY, [1, 2, 3], [1], runs=20).plot().axes[0].lines) == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SIR(1.5), "p must be a probability from 0 to 1, not 1.5"),
        (lambda: ExpSIR(math.nan), "p must be a probability"),
        (lambda: SIR(0.1, per_edge="yes"), "per_edge"),
        (lambda: MultiSource(0.1, -1), "rate must be .*, not -1"),
        (lambda: simulate(TINY, SIR, 1), "model must be like"),
        (lambda: simulate(EDGES, SIR(0.1), 1), "graph must be"),
        (lambda: simulate(TINY, SIR(0.1), -1), "runs must be"),
        (lambda: simulate(Graph.from_edges([], []), SIR(0.1), 1), "no nodes"),
        (lambda: simulate(TINY, SIR(0.1), 1, origin="3"), "no node '3'; its nodes are like 0"),
        (lambda: neighborhood(TINY, SIR(0.1), 9, 0.5), "no node 9"),
        (lambda: neighborhood(TINY, SIR(0.1), 1, 0), "probability must be above 0"),
        (lambda: neighborhood(TINY, SIR(0.1), 1, 0.5, delta=timedelta(1)), "delta must be"),
        (lambda: neighborhood(TINY, SIR(0.1), 1, 1e-12), "would take"),
        (lambda: fit(TINY, [1, 0], SIR), "row 1 of sizes is 0"),
        (lambda: fit(TINY, [1, 2.5], SIR), "row 1 of sizes is 2.5"),
        (lambda: fit(TINY, [], SIR), "sizes is empty"),
        (lambda: fit(TINY, [1], SIR(0.1)), "one of the classes"),
        (lambda: fit(TINY, [1], SIR, p=[0.1, 2]), "not 2"),
        (lambda: fit(TINY, [1], SIR, rate=[1]), "rate does not apply"),
        (lambda: random_dag(10**6, 0.5), "edges, and the limit"),
        (lambda: dag_sizes(10, 0.5, 2), "alpha must be a probability"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
