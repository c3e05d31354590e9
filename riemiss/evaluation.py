"""Scores, folds and baselines for the classification of parcels."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from sklearn import model_selection
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.metrics import confusion_matrix
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from riemiss._blocks import batches
from riemiss._typing import Array
from riemiss._validation import check_dates, check_integer, check_series, read_series
from riemiss.classification._mdrm import MDRM
from riemiss.covariance import IncompleteCovariances
from riemiss.progress import task

__all__ = ["baseline_features", "classification_scores", "make_folds", "spatial_blocks"]

# From the rows to learn from and the rows to classify, to the labels of the latter.
Method: TypeAlias = Callable[[Array, Array], Array]

_SLOTS = 73  # of five days, the revisit time of Sentinel-2
_YEAR = 365.2425


def interpolate_gaps(X: Array, days: Array) -> Array:
    """Join the observations along the last axis by straight lines, and hold the first and last.

    `days` rises, and broadcasts against X. A series with no observation stays NaN.
    """
    return np.where(np.isnan(X), between_neighbours(X, days), X)


def between_neighbours(X: Array, days: Array) -> Array:
    """What linear interpolation gives for each cell from the other cells of its series."""
    edges = [(0, 0)] * (X.ndim - 1) + [(1, 1)]
    values, times = (
        np.pad(part, edges, constant_values=np.nan) for part in np.broadcast_arrays(X, days * 1.0)
    )
    seen, places = ~np.isnan(values), np.arange(values.shape[-1])
    before = np.maximum.accumulate(np.where(seen, places, 0), axis=-1)[..., :-2]
    after = np.minimum.accumulate(np.where(seen, places, places[-1])[..., ::-1], axis=-1)
    (first, start), (last, stop) = (
        [np.take_along_axis(part, side, axis=-1) for part in (values, times)]
        for side in (before, after[..., ::-1][..., 2:])
    )
    share = np.divide(days - start, stop - start, out=np.full(X.shape, 0.5), where=stop > start)
    line = first + (last - first) * share
    return np.where(np.isnan(line), np.fmax(first, last), line)


def _onto_slots(X: Array, days: Array) -> Array:
    n_series = X.shape[0] * X.shape[1]
    # The half day keeps 1 January in the first slot, whatever the leap years have added up to.
    slots = (np.nan_to_num(days + 0.5) % _YEAR * (_SLOTS / _YEAR)).astype(int)
    cells = np.arange(n_series).reshape(*X.shape[:2], 1) * _SLOTS + slots[:, None]
    seen = ~np.isnan(X) & ~np.isnan(days)[:, None]
    sums, counts = (np.bincount(cells[seen], w, n_series * _SLOTS) for w in (X[seen], None))
    return (sums / np.where(counts, counts, np.nan)).reshape(*X.shape[:2], _SLOTS)


def baseline_features(X: Any, dates: Any = None, interpolate: bool = True) -> Array:
    """Flatten time series for a classifier of vectors. No parcel's row depends on another's.

    Parameters
    ----------
    X : array-like, shape (n_parcels, n_bands, n_times)
        NaN or a mask marks a gap.
    dates : array-like, shape (n_times,) or (n_parcels, n_times), optional
        A shared calendar is kept, in order of date. Parcels with their own dates are averaged
        into the 73 five-day periods of the year. Without dates, samples are evenly spaced.
    interpolate : bool, default=True
        Fill gaps linearly in time, holding the first and last values; a band that a parcel never
        shows becomes 0. If False, gaps stay NaN.

    Returns
    -------
    ndarray, shape (n_parcels, n_bands * n_times) or (n_parcels, n_bands * 73)

    Examples
    --------
    >>> from riemiss.evaluation import baseline_features
    >>> baseline_features([[[1, float("nan"), 5]]], dates=[0, 10, 40])
    array([[1., 2., 5.]])
    """
    series = check_series(X)
    n_parcels, n_bands, n_times = series.shape
    days = check_dates(np.arange(n_times) if dates is None else dates, series.shape)
    shared = dates is None or np.ndim(dates[0]) == 0
    order = np.argsort(days[0], kind="stable")
    grid = days[0, order] if shared else np.arange(_SLOTS)
    features = np.empty((n_parcels, n_bands, len(grid)))
    for rows in batches(n_parcels, 8 * n_bands * len(grid), "Building features", "parcel"):
        data = read_series(series, rows)
        data = data[:, :, order] if shared else _onto_slots(data, days[rows])
        features[rows] = np.nan_to_num(interpolate_gaps(data, grid)) if interpolate else data
    return features.reshape(n_parcels, -1)


def classification_scores(truth: Any, predicted: Any) -> dict[str, Any]:
    """Score predicted labels against the true ones.

    Parameters
    ----------
    truth, predicted : array-like, shape (n_items,)

    Returns
    -------
    dict
        ``accuracy``, ``balanced_accuracy`` (the mean recall of the true classes) and ``kappa``;
        ``classes``, with the ``precision``, ``recall``, ``f1`` and ``support`` of each; and
        ``confusion``, a row for each true class, in the same order. An undefined score is NaN.
    """
    classes = np.union1d(truth, predicted)
    counts = confusion_matrix(truth, predicted, labels=classes)
    right, support, claimed = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)
    accuracy, chance = right.sum() / counts.sum(), support @ claimed / counts.sum() ** 2
    with np.errstate(invalid="ignore"):
        kappa = (accuracy - chance) / (1 - chance)
        each = {
            "precision": right / claimed,
            "recall": right / support,
            "f1": 2 * right / (support + claimed),
            "support": support,
        }
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.nanmean(each["recall"])),
        "kappa": float(kappa),
        "classes": {
            label: {name: values[place].item() for name, values in each.items()}
            for place, label in enumerate(classes.tolist())
        },
        "confusion": counts.tolist(),
    }


def spatial_blocks(coordinates: Any, size: float) -> Array:
    """Number the squares of a grid that the parcels lie in, as groups for `make_folds`.

    Parameters
    ----------
    coordinates : array-like, shape (n_parcels, 2)
    size : float
        The side of a square, in the units of the coordinates.

    Returns
    -------
    ndarray of int, shape (n_parcels,)
    """
    points = np.asarray(coordinates, dtype=np.float64)
    if points.ndim != 2 or not np.isfinite(points).all() or not 0 < size < np.inf:
        raise ValueError(
            "Spatial blocks need a size above 0 and finite coordinates for every parcel. Leave "
            "out the parcels that have none."
        )
    return np.unique(np.floor(points / size), axis=0, return_inverse=True)[1].ravel()


def make_folds(y: Any, n_folds: int = 5, *, groups: Any = None, random_state: int = 0) -> Array:
    """Give each item a fold, spreading each class as evenly as it can be, however small it is.

    Parameters
    ----------
    y : array-like, shape (n_items,)
    n_folds : int, default=5
    groups : array-like, shape (n_items,), optional
        Items of one group share a fold.
    random_state : int, default=0

    Returns
    -------
    ndarray of int, shape (n_items,)
        As ``sklearn.model_selection.PredefinedSplit`` takes it.
    """
    check_integer(n_folds, "n_folds", 2)
    units, name = (len(y), "parcels") if groups is None else (len(np.unique(groups)), "groups")
    if units < n_folds:
        raise ValueError(
            f"{n_folds} folds need at least as many {name}; got {units}. Ask for fewer folds."
        )
    kinds = [model_selection.StratifiedKFold, model_selection.KFold]
    if groups is not None:
        kinds = [model_selection.StratifiedGroupKFold, model_selection.GroupKFold]
    all_small = np.unique(y, return_counts=True)[1].max() < n_folds
    splitter = kinds[int(all_small)](n_folds, shuffle=True, random_state=random_state)
    folds = np.empty(len(y), int)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        for fold, (_, test) in enumerate(splitter.split(np.zeros(len(y)), y, groups)):
            folds[test] = fold
    return folds


def paper_pipeline(**options: Any) -> Any:
    """Plain covariances, then the nearest class mean. `options` go to the first step."""
    return make_pipeline(IncompleteCovariances(**options), MDRM())


def baseline_methods(X: Array, y: Array, dates: Any, random_state: int) -> dict[str, Method]:
    """What a model has to beat."""
    interpolated, as_is = (baseline_features(X, dates, fill) for fill in (True, False))

    def majority(train: Array, test: Array) -> Array:
        classes, counts = np.unique(y[train], return_counts=True)
        return np.full(len(test), classes[counts.argmax()])

    def fit_predict(model: Any, data: Array, train: Array, test: Array) -> Array:
        return model.fit(data[train], y[train]).predict(data[test])

    def boosting(train: Array, test: Array) -> Array:
        # Its early stopping cannot split a class of one, nor can it bin a feature never seen.
        splittable = np.unique(y[train], return_counts=True)[1].min() > 1
        model = HistGradientBoostingClassifier(
            early_stopping="auto" if splittable else False, random_state=random_state
        )
        # Its threads wait for each other at every node: on a busy machine, for minutes.
        with threadpool_limits(1, "openmp"):
            return fit_predict(model, as_is[:, ~np.isnan(as_is[train]).all(axis=0)], train, test)

    forest = RandomForestClassifier(n_jobs=-1, random_state=random_state)
    return {
        "paper's pipeline": partial(fit_predict, paper_pipeline(random_state=random_state), X),
        "gradient boosting": boosting,
        "random forest": partial(fit_predict, forest, interpolated),
        "majority class": majority,
    }


def cross_predict(methods: Mapping[str, Method], y: Array, folds: Array) -> dict[str, Array]:
    """Each method's label for each item, from a fit on the other folds."""
    predictions, numbers = {name: np.empty_like(y) for name in methods}, np.unique(folds)
    with task("Cross-validating", len(methods) * len(numbers), "fit") as advance:
        for fold in numbers:
            train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            one_class = (y[train] == y[train[0]]).all()
            for name, method in methods.items():
                predictions[name][test] = y[train[0]] if one_class else method(train, test)
                advance(1)
    return predictions
