"""A radius that every pair is within."""

import pytest

import nearhash
from nearhash.sklearn import RadiusNeighborsTransformer


@pytest.mark.parametrize(
    ("metric", "wide", "narrow"),
    [
        ("jaccard", {"radius": 1}, {"radius": 0.999}),
        ("overlap", {"threshold": 0}, {"threshold": 0.001}),
        ("cosine", {"threshold": -1}, {"radius": 1.5}),
        ("hamming", {"radius": 20, "dim": 20}, {"radius": 19.5, "dim": 20}),
    ],
)
def test_create_warns_at_the_users_line(metric, wide, narrow):
    with pytest.warns(UserWarning, match="every pair is within the radius") as caught:
        nearhash.create(None, metric, **wide).close()
    assert [it.filename for it in caught] == [__file__]
    nearhash.create(None, metric, **narrow).close()


def test_queries_take_it_without_a_word():
    with nearhash.create(None, "jaccard") as index:
        index.add([{1}, {2}])
        assert len(index.within({3}, radius=5)) == 2
        assert len(index.pairs(threshold=0)) == 1
    graph = RadiusNeighborsTransformer(radius=2.0, metric="cosine").fit_transform([[1, 0], [-1, 1]])
    assert graph.nnz == 4
