"""Classification and regression by a weighted vote of the nearest samples."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.multiclass import check_classification_targets

from .._common import checks
from .._errors import InputError
from .._naming import public
from ._base import KNeighborsBase


class _Predictor(MultiOutputMixin, KNeighborsBase):  # type: ignore[misc]
    def __init__(
        self,
        n_neighbors: int | str = 5,
        *,
        weights: str | Callable[[NDArray[np.float64]], Any] | None = "uniform",
        metric: str = "minkowski",
        p: float = 2,
        recall: float = 0.99,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        """
        Args:
            n_neighbors: A number, or `"sqrt"` or `"log"` for ⌈√n⌉ or ⌈ln n⌉ of n samples.
            weights: `"uniform"`; `"distance"` for its inverse; `"harmonic"` for 1/i at rank i; or
                a function from the array of distances to one of weights.
            metric: `"minkowski"` with `p`, `"euclidean"`, `"manhattan"`, `"chebyshev"`, `"cosine"`,
                `"hamming"` or `"jaccard"`, or an index's name for one of them.
            recall: The mean share of the true neighbours that is found. With 1, all are.
            n_jobs: How many threads the index uses. By default, one for each core.
            random_state: The source of the index's seed.
        """
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.metric = metric
        self.p = p
        self.recall = recall
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _training(self, X: Any, y: Any, **options: Any) -> tuple[Any, NDArray[Any]]:
        self._weighting()
        rows, targets = self._validated(X, y, multi_output=True, **options)
        if sparse.issparse(targets):
            raise InputError("y is a sparse matrix, but must be dense; use .toarray()")
        return rows, targets

    def _weighting(self) -> Any:
        if callable(self.weights) or self.weights is None:
            return self.weights
        return checks.one_of("weights", self.weights, ("uniform", "distance", "harmonic"))

    def _votes(self, X: Any) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The numbers of each row's neighbours, and their weights."""
        distances, keys = self.kneighbors(X)
        weighting, weights = self._weighting(), np.ones_like(distances)
        if weighting == "harmonic":
            ranks = np.arange(1, keys.shape[1] + 1)
            weights /= ranks * (1 / ranks).sum()
        elif weighting == "distance":
            # Samples that equal the row have all the weight.
            is_equal = distances == 0
            weights /= np.where(is_equal, 1, distances)
            weights = np.where(is_equal[:, :1], is_equal, weights)
        elif callable(weighting):
            if (weights := np.asarray(weighting(distances), float)).shape != keys.shape:
                raise InputError(f"weights gave the shape {weights.shape} for {keys.shape}")
            totals = weights.sum(axis=1)
            if (bad := np.flatnonzero(~np.isfinite(totals) | (totals == 0))).size:
                raise InputError(f"the weights of row {bad[0]} sum to {totals[bad[0]]}")
        return keys, weights


@public
class KNeighborsClassifier(ClassifierMixin, _Predictor):  # type: ignore[misc]
    """Predicts the class with the most weight among the nearest samples; of tied ones, the first.

    Attributes:
        classes_: The classes in order, or for several outputs a list of such arrays.
        n_neighbors_: The number that `n_neighbors` stood for.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def fit(self, X: Any, y: Any) -> KNeighborsClassifier:
        """Keep the samples."""
        rows, labels = self._training(X, y)
        if labels.shape[1:] == (1,):
            message = "A column-vector y was passed when a 1d array was expected. Use ravel()."
            warnings.warn(message, DataConversionWarning, stacklevel=2)
            labels = labels.ravel()
        check_classification_targets(labels)
        outputs = [np.unique(it, return_inverse=True) for it in labels.reshape(len(labels), -1).T]
        self._index(rows)
        self._outputs, self.outputs_2d_ = outputs, labels.ndim == 2
        self.classes_ = [classes for classes, _ in outputs] if self.outputs_2d_ else outputs[0][0]
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """The class of each row. Without `X`, of each sample as the others see it."""
        tallies = self._tallies(X)
        columns = [
            classes[_heaviest(tally)]
            for (classes, _), tally in zip(self._outputs, tallies, strict=True)
        ]
        return np.column_stack(columns) if self.outputs_2d_ else np.asarray(columns[0])

    def predict_proba(self, X: Any) -> Any:
        """Each class's share of the weight, or for several outputs a list of such arrays."""
        shares = [tally.toarray() / tally.sum(axis=1)[:, None] for tally in self._tallies(X)]
        return shares if self.outputs_2d_ else shares[0]

    def _tallies(self, X: Any) -> list[Any]:
        """For each output, the weight by row and class. It is sparse, since classes may be many."""
        keys, weights = self._votes(X)
        rows = np.arange(len(keys)).repeat(keys.shape[1])
        return [
            sparse.csr_array(
                (weights.ravel(), (rows, numbers[keys.ravel()])), (len(keys), len(classes))
            )
            for classes, numbers in self._outputs
        ]


@public
class KNeighborsRegressor(RegressorMixin, _Predictor):  # type: ignore[misc]
    """Predicts the weighted mean of the nearest samples' targets.

    Attributes:
        n_neighbors_: The number that `n_neighbors` stood for.
    """

    def fit(self, X: Any, y: Any) -> KNeighborsRegressor:
        """Keep the samples."""
        rows, targets = self._training(X, y, y_numeric=True)
        targets = np.array(targets, float)
        self._index(rows)
        self._targets = targets
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """The target of each row. Without `X`, of each sample as the others see it."""
        keys, weights = self._votes(X)
        shares = weights / weights.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("rk,rk...->r...", shares, self._targets[keys]))


def _heaviest(tally: Any) -> NDArray[Any]:
    """The first column with the largest stored value in each row, none of which is empty."""
    starts = tally.indptr[:-1]
    most = np.maximum.reduceat(tally.data, starts).repeat(np.diff(tally.indptr))
    return np.minimum.reduceat(np.where(tally.data == most, tally.indices, tally.shape[1]), starts)
