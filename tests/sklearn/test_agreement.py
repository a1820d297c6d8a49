"""Each estimator beside scikit-learn's own, on data that single precision would spoil."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.pipeline import make_pipeline

import nearhash.sklearn as ours
from nearhash.sklearn import _samples

METRICS = {"euclidean": {}, "cityblock": {}, "chebyshev": {}, "minkowski": {"p": 3}, "cosine": {}}


@pytest.fixture(autouse=True, params=["direct", "indexed"])
def finder(request, monkeypatch):
    if request.param == "indexed":
        monkeypatch.setattr(_samples, "FEW_NUMBERS", 0)
    return request.param


def data(kind, rng, dim):
    X = rng.standard_normal((160, dim))
    match kind:
        case "ties":
            X = X.round() / 10
        case "single":
            X = X.astype(np.float32)
        case "offsets":
            X = X + rng.choice([0, 1.7e9, -4e11], (160, 1))
        case "integers":
            X = (3 * X).astype(int) + 2**40
        case "tiny" | "huge":
            X = X * (1e-60 if kind == "tiny" else 1e60)
    X[[3, 4, 150]], X[9] = 0, X[8]
    return X


def true_distances(queries, samples, metric):
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(cdist(queries, samples, metric, **METRICS[metric]), nan=1)


@pytest.mark.parametrize("dim", [2, 20])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", ["ties", "single", "offsets", "integers", "tiny", "huge"])
def test_neighbours_are_those_of_double_precision(kind, metric, dim, rng):
    X = data(kind, rng, dim)
    model = ours.NearestNeighbors(metric=metric, recall=1, **METRICS[metric]).fit(X[:140])
    close = {"rel": 1e-12, "abs": 1e-14 if metric == "cosine" else 0}
    for queries in (X[130:], None):
        truth = true_distances(X[:140] if queries is None else queries, X[:140], metric)
        if queries is None:
            np.fill_diagonal(truth, np.inf)
        distances, keys = pickle.loads(pickle.dumps(model)).kneighbors(queries)
        assert distances == pytest.approx(np.sort(truth)[:, :5], **close)
        assert distances == pytest.approx(np.take_along_axis(truth, keys, 1), **close)
        radius = np.median(distances[:, -1])
        slack = 1e-12 * radius + close["abs"]
        found = model.radius_neighbors_graph(queries, radius).toarray() == 1
        assert found[truth < radius - slack].all()
        assert not found[truth > radius + slack].any()
        assert np.take_along_axis(found, keys, 1)[distances <= radius].all()


@pytest.mark.parametrize("name", ["KNeighborsClassifier", "KNeighborsRegressor"])
@pytest.mark.parametrize("weights", ["uniform", "distance"])
def test_predictions_far_from_the_origin(name, weights, rng):
    X, y = data("offsets", rng, 3), rng.integers(0, 3, 160)
    y[[3, 4, 9]] = y[8]
    fitted = getattr(ours, name)(3, weights=weights, recall=1).fit(X[:140], y[:140])
    reference = getattr(neighbors, name)(3, weights=weights).fit(X[:140], y[:140])
    assert fitted.predict(X[100:]) == pytest.approx(reference.predict(X[100:]), abs=1e-12)


@pytest.mark.parametrize("kind", ["ties", "offsets"])
def test_the_transformers_give_the_same_graphs(kind, rng):
    X = data(kind, rng, 1)
    for name, options in (
        ("KNeighborsTransformer", {}),
        *(("RadiusNeighborsTransformer", {"radius": it}) for it in (0, 0.1, 0.3)),
    ):
        graph = getattr(ours, name)(recall=1, **options).fit_transform(X)
        expected = getattr(neighbors, name)(**options).fit_transform(X)
        assert graph.indptr.tolist() == expected.indptr.tolist()
        assert graph.data.tolist() == expected.data.tolist()
    graphs = ours.RadiusNeighborsTransformer(radius=0.1, recall=1)
    labels = make_pipeline(graphs, DBSCAN(0.1, metric="precomputed")).fit_predict(X)
    assert labels.tolist() == DBSCAN(0.1).fit_predict(X).tolist()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
@pytest.mark.parametrize(
    ("metric", "form"),
    [
        ("cosine", sparse.csr_array),
        ("jaccard", sparse.csr_matrix),
        ("jaccard", np.array),
        ("hamming", np.array),
    ],
)
def test_zero_rows_and_bounds_of_sets(metric, form, rng):
    X = (rng.random((80, 10)) < 0.15) * 1.0
    model = ours.NearestNeighbors(metric=metric, recall=1).fit(form(X))
    reference = neighbors.NearestNeighbors(metric=metric, algorithm="brute").fit(X)
    assert model.kneighbors()[0] == pytest.approx(reference.kneighbors()[0])
    for radius in (0.3, 1) if metric == "cosine" else (0.1, 0.3, 2 / 3, 1):
        graphs = (it.radius_neighbors_graph(radius=radius) for it in (model, reference))
        assert np.array_equal(*(it.toarray() for it in graphs))


def test_the_samples_are_copied():
    model = ours.NearestNeighbors(n_neighbors=1).fit(X := np.array([[0.1], [0.7]]))
    X[:] = 5
    assert model.kneighbors([[0.1]])[0].tolist() == [[0]]


def test_only_a_large_fit_has_files_and_a_child_outlives_them(finder, tmp_path):
    script = f"""
import os, sys
from nearhash.sklearn import KNeighborsClassifier, _samples
_samples.FEW_NUMBERS = {_samples.FEW_NUMBERS}
model = KNeighborsClassifier(1).fit([[0], [1]], [0, 1])
print(len(os.listdir(os.environ["TMPDIR"])), flush=True)
ended, alive = os.pipe()
if os.fork():
    sys.exit()
os.close(alive), os.read(ended, 1)
print(model.predict([[1]]))
"""
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [str(int(finder == "indexed")), "[1]"]
    assert list(tmp_path.iterdir()) == []
