"""Neighbourhoods in social networks: who is likely to pass on what a user posts.

>>> graph = Graph.from_edges(["ann", "ann", "bo"], ["bo", "cy", "di"])
>>> list(tree_neighborhood(graph, ExpSIR(0.5), "ann", 0.1))
[('bo', 0.5), ('cy', 0.5), ('di', 0.125)]
>>> simulate(graph, SIR(1), 3, origin="bo").tolist()
[2, 2, 2]
"""

from ._events import Events
from ._fitting import Comparison, Fit, compare, fit, ks_distance
from ._graph import Graph
from ._models import SIR, ExpSIR, MultiSource, simulate
from ._neighborhood import Neighborhood, neighborhood, tree_neighborhood
from ._plot import plot
from ._theory import dag_size_limit, dag_sizes, random_dag

__all__ = [
    "SIR",
    "Comparison",
    "Events",
    "ExpSIR",
    "Fit",
    "Graph",
    "MultiSource",
    "Neighborhood",
    "compare",
    "dag_size_limit",
    "dag_sizes",
    "fit",
    "ks_distance",
    "neighborhood",
    "plot",
    "random_dag",
    "simulate",
    "tree_neighborhood",
]
