"""`nearhash info` and a printed plan speak a user's words."""

import re

import pytest

import nearhash
from support import clustered

JARGON = re.compile(r"\b(tail|slack|rung|depth|shadow|posting|residual|digit)s?\b")


@pytest.mark.parametrize(
    ("metric", "method"),
    [("jaccard", "tables"), ("jaccard", "covering"), ("cosine", "cells"), ("l2", "tables")],
)
def test_info(metric, method, cli, rng):
    radius = 0.5 if metric == "l2" else 0.2
    with nearhash.create("ix", metric, radius=radius, method=method, seed=1) as index:
        index.add(clustered(metric, rng, 3000))
        index.optimize()
        assert index.plan.method == method
        printed, info = str(index.plan), index.info()
    shown = cli("info", "ix")
    assert printed in shown
    assert not JARGON.search(shown)
    assert bool(re.search(r"\nthreshold +0.8\nradius +0.2\n", shown)) == (metric != "l2")
    assert ("0.2 (threshold 0.8)" in printed) == (metric == "jaccard")
    assert cli("info", "ix", "--json") == info
    assert "tail" in info
    assert "threshold" not in info
