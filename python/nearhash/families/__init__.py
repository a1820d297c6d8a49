"""Locality-sensitive hash families, each usable without an index.

An object of a family holds `count` independent hash functions, drawn from `seed`.

>>> family = BitSampling(64, count=8, seed=1)
>>> family.hash([0xFF, 0xF0]).shape
(2, 8)
>>> Or(And(family, 2), 3).collision_probability(32)  # 1 − (1 − 0.5²)³
0.578125
"""

from ._amplified import And, Or
from ._basic import BitSampling, Gaussian, Grid, Hyperplanes, MinHash, Stable, Thresholds, Unary
from ._bounded import Cube, Rademacher, Sphere
from ._family import Family
from ._kmeans import KMeans

__all__ = [
    "And",
    "BitSampling",
    "Cube",
    "Family",
    "Gaussian",
    "Grid",
    "Hyperplanes",
    "KMeans",
    "MinHash",
    "Or",
    "Rademacher",
    "Sphere",
    "Stable",
    "Thresholds",
    "Unary",
]
