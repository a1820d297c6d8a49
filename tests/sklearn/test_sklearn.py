"""The estimators against scikit-learn's own, its checks, and the theory of nearest neighbours."""

import gc
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats
from sklearn import neighbors
from sklearn.cluster import DBSCAN, SpectralClustering
from sklearn.datasets import make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.manifold import TSNE
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from nearhash.sklearn import (
    KNeighborsClassifier,
    KNeighborsRegressor,
    KNeighborsTransformer,
    NearestNeighbors,
    RadiusNeighborsTransformer,
)
from support import clustered, in_another_process

ESTIMATORS = [
    KNeighborsClassifier,
    KNeighborsRegressor,
    KNeighborsTransformer,
    NearestNeighbors,
    RadiusNeighborsTransformer,
]


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_scikit_learn_s_checks(kind):
    results = check_estimator(kind(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > (
        39 if kind is NearestNeighbors else 40
    )


def harmonic(distances):
    ranks = np.arange(1, distances.shape[1] + 1)
    return np.tile(1 / (ranks * (1 / ranks).sum()), (len(distances), 1))


@pytest.mark.parametrize("weights", ["uniform", "distance", "harmonic", lambda it: np.exp(-it)])
@pytest.mark.parametrize(
    "metric", [{}, {"metric": "manhattan"}, {"p": 3}, {"metric": "chebyshev"}, {"metric": "cosine"}]
)
def test_exact_predictions_are_scikit_learn_s(metric, weights, rng):
    X = rng.standard_normal((450, 6)).astype(np.float32).astype(float)
    train, test, labels = (
        X[:400],
        X[395 if "metric" not in metric else 400 :],
        rng.choice(list("abc"), (400, 2)),
    )
    theirs = {"weights": harmonic if weights == "harmonic" else weights, **metric}
    for name, targets in [
        ("KNeighborsClassifier", labels[:, 0]),
        ("KNeighborsClassifier", labels),
        ("KNeighborsRegressor", X[:400, 0]),
        ("KNeighborsRegressor", X[:400, :2]),
    ]:
        ours = globals()[name](7, weights=weights, recall=1, **metric).fit(train, targets)
        reference = getattr(neighbors, name)(7, **theirs).fit(train, targets)
        if name == "KNeighborsRegressor":
            assert ours.predict(test) == pytest.approx(reference.predict(test))
        else:
            assert (ours.predict(test) == reference.predict(test)).all()
            assert np.allclose(ours.predict_proba(test), reference.predict_proba(test))


def test_a_large_fit_is_indexed_and_keeps_its_recall(rng):
    X = clustered("l2", rng, 8300, dim=64)
    truth = neighbors.NearestNeighbors().fit(X[300:]).kneighbors(X[:300], return_distance=False)
    for recall in (0.9, 1):
        ours = KNeighborsTransformer(recall=recall, random_state=0).fit(X[300:])
        assert ours._samples._finder._index.plan.method == "cells"
        found = ours.kneighbors(X[:300], return_distance=False)
        assert (found[:, :, None] == truth[:, None]).sum() / truth.size >= recall


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
@pytest.mark.parametrize(
    ("metric", "radius"), [("euclidean", 5.5), ("cosine", 0.5), ("hamming", 0.29), ("jaccard", 0.8)]
)
def test_graphs_are_scikit_learn_s(metric, radius, rng):
    X = (rng.random((120, 100)) < 0.2).astype(float)
    X[5], X[6] = 0, X[7]
    options = {"metric": metric, "algorithm": "brute"}
    ours, theirs = (
        RadiusNeighborsTransformer(metric=metric, radius=radius * (1 + 1e-9), recall=1),
        neighbors.RadiusNeighborsTransformer(radius=radius * (1 + 1e-9), **options),
    )
    graph, expected = ours.fit(X[:100]).transform(X[90:]), theirs.fit(X[:100]).transform(X[90:])
    assert graph.nnz == expected.nnz > 10
    assert graph.toarray() == pytest.approx(expected.toarray())
    assert ours.radius_neighbors_graph(X[90:], radius).nnz == graph.nnz
    for found, true in zip(ours.radius_neighbors()[1], theirs.radius_neighbors()[1], strict=True):
        assert sorted(found) == sorted(true)
    ours, theirs = (
        KNeighborsTransformer(metric=metric, recall=1),
        neighbors.KNeighborsTransformer(**options),
    )
    assert ours.fit(X).transform(X[6:]).data == pytest.approx(theirs.fit(X).transform(X[6:]).data)
    assert ours.kneighbors()[0] == pytest.approx(theirs.kneighbors()[0])
    assert (ours.kneighbors()[1] != np.arange(120)[:, None]).all()
    if metric == "jaccard":
        assert (ours.fit_transform(sparse.csr_array(X)) != ours.fit_transform(X)).nnz == 0


def test_tf_idf_can_precede_them(rng):
    texts = ["".join(rng.choice(list("abcdefgh "), 20)) for _ in range(3000)] + [""]
    targets, queries = rng.random(len(texts)), [text[:15] for text in texts[:50]]
    ours, theirs = (
        make_pipeline(TfidfVectorizer(analyzer="char", ngram_range=(3, 3)), kind(metric="cosine"))
        for kind in (KNeighborsRegressor, neighbors.KNeighborsRegressor)
    )
    expected = theirs.fit(texts, targets).predict(queries)
    assert ours.fit(texts, targets).predict(queries) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(ours)).predict(queries) == pytest.approx(expected)
    rows = ours[0].transform([*queries, "", "xyz"])
    for form in (rows, rows.toarray()):
        assert ours[1].kneighbors(form)[0] == pytest.approx(theirs[1].kneighbors(rows)[0], abs=1e-6)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_other_metrics_refuse_sparse_input_and_name_cosine(kind):
    with pytest.raises(ValueError, match=r"sparse.*cosine"):
        kind().fit(sparse.eye_array(9), np.arange(9))


def test_features_far_from_the_origin_keep_their_detail():
    seconds = 1.7e9 + np.arange(100.0)[:, None]
    assert (
        KNeighborsRegressor(1).fit(seconds, range(100)).predict(seconds + 0.3) == range(100)
    ).all()


def test_the_error_lies_where_the_bayes_risk_says(rng):
    """Two normal classes whose means are 2 apart have the Bayes risk Φ(−1)."""
    risk, y = stats.norm.cdf(-1), rng.integers(0, 2, 20_000)
    X = rng.standard_normal((20_000, 2)) + np.outer(2 * y, [1, 0])

    def error(k, count):
        fitted = KNeighborsClassifier(k, random_state=0).fit(X[:count], y[:count])
        return 1 - fitted.score(X[10_000:], y[10_000:]), fitted.n_neighbors_

    # The standard error of each estimate is 0.004.
    (one, _), (few, logarithm), (many, root) = (
        error(1, 10_000),
        error("log", 10_000),
        error("sqrt", 10_000),
    )
    assert (logarithm, root) == (10, 100)
    assert risk + 0.03 < one < 2 * risk * (1 - risk)
    assert risk - 0.012 < many < few < one
    assert many < risk + 0.012


def test_graphs_drop_into_clustering_and_embedding():
    X, y = make_blobs(150, 5, centers=3, cluster_std=0.4, random_state=0)
    dbscan = make_pipeline(
        RadiusNeighborsTransformer(radius=1.5), DBSCAN(1.5, metric="precomputed")
    )
    assert (dbscan.fit_predict(X) == DBSCAN(1.5).fit_predict(X)).all()
    spectral = SpectralClustering(
        3, affinity="precomputed_nearest_neighbors", n_neighbors=55, random_state=0
    )
    labels = make_pipeline(KNeighborsTransformer(n_neighbors=55), spectral).fit_predict(X)
    assert adjusted_rand_score(y, labels) > 0.9
    tsne = TSNE(metric="precomputed", init="random", perplexity=5, max_iter=300, random_state=0)
    plane = make_pipeline(KNeighborsTransformer(n_neighbors=16), tsne).fit_transform(X)
    assert (KNeighborsClassifier(3).fit(plane, y).predict(None) == y).mean() > 0.9


def test_a_grid_search_on_two_processes():
    script = """
        from sklearn.datasets import load_wine
        from sklearn.model_selection import GridSearchCV
        from sklearn.pipeline import Pipeline
        from sklearn.preprocessing import MinMaxScaler, StandardScaler
        from nearhash.sklearn import KNeighborsClassifier
        pipeline = Pipeline([("scale", None), ("knn", KNeighborsClassifier())])
        grid = {"scale": [None, MinMaxScaler(), StandardScaler()], "knn__n_neighbors": [1, "sqrt"]}
        search = GridSearchCV(pipeline, grid, n_jobs=2, error_score="raise")
        search.fit(*load_wine(return_X_y=True))
        print(search.cv_results_["mean_test_score"].reshape(2, 3).tolist())
    """
    scores = np.array(in_another_process(script))
    assert scores[:, 0].max() < 0.8 < 0.9 < scores[:, 1:].min()


def test_a_pickle_carries_the_index_and_each_fit_owns_its_own(tmp_path, rng):
    X, y = clustered("l2", rng, 4000, dim=100), rng.random(4000)
    model = make_pipeline(StandardScaler(), KNeighborsRegressor(recall=0.5)).fit(X, y)
    expected, folder = (
        model.predict(X[:50] + 1),
        Path(model[-1]._samples._finder._index.info()["path"]),
    )
    (tmp_path / "model").write_bytes(pickle.dumps((model, X[:50] + 1)))
    model.fit(X[:10], y[:10])
    gc.collect()
    assert not folder.exists()
    script = """
        import pickle
        model, X = pickle.loads(open(sys.argv[1], "rb").read())
        print(model.predict(X).tolist())
    """
    (tmp_path / "scratch").mkdir()
    assert (
        in_another_process(script, tmp_path / "model", TMPDIR=str(tmp_path / "scratch"))
        == expected.tolist()
    )
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_neighbors": 0}, "n_neighbors must be an integer"),
        ({"n_neighbors": "half"}, "n_neighbors must be one of 'sqrt', 'log'"),
        ({"n_neighbors": 4}, "Expected n_neighbors <= n_samples_fit"),
        ({"weights": "rank"}, "weights must be one of"),
        ({"weights": lambda it: 0 * it}, "weights of row 0 sum to 0"),
        ({"weights": lambda it: it[0]}, "weights gave the shape"),
        ({"metric": "dot"}, "metric must be one of"),
        ({"metric": "hamming"}, "features that are 0 or 1"),
        ({"p": 0.5}, "p must be"),
        ({"recall": 2}, "recall must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_parameters(options, message):
    model = KNeighborsClassifier(**{"n_neighbors": 2, **options})
    with pytest.raises(NotFittedError):
        model.predict([[1]])
    with pytest.raises(ValueError, match=message):
        model.fit([[0], [1], [2]], [0, 1, 1]).predict([[1]])


def test_a_missing_extra_says_how_to_install_it():
    script = """
        sys.modules["sklearn"] = None
        try:
            import nearhash.sklearn
        except ImportError as error:
            print(json.dumps(str(error)))
    """
    assert (
        "`pip install scikit-learn`, or install nearhash with its extra [sklearn]"
        in in_another_process(script)
    )
