"""scikit-learn's nearest-neighbour estimators, on an index.

>>> classifier = KNeighborsClassifier(3, weights="harmonic").fit([[0], [1], [8], [9]], list("aabb"))
>>> classifier.predict([[2], [7]]).tolist()
['a', 'b']
"""

from .._common import extras as _extras

_extras.require("sklearn", "sklearn", "nearhash.sklearn", distribution="scikit-learn")

from ._neighbors import NearestNeighbors  # noqa: E402
from ._predictors import KNeighborsClassifier, KNeighborsRegressor  # noqa: E402
from ._transformers import KNeighborsTransformer, RadiusNeighborsTransformer  # noqa: E402

__all__ = [
    "KNeighborsClassifier",
    "KNeighborsRegressor",
    "KNeighborsTransformer",
    "NearestNeighbors",
    "RadiusNeighborsTransformer",
]
