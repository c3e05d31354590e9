"""Time series as flat vectors, for the classifiers that riemiss is compared with."""

from typing import Any

import numpy as np

from riemiss._support.blocks import batches
from riemiss._support.checks.dates import check_dates
from riemiss._support.checks.series import check_series, read_series
from riemiss._support.typing import Array
from riemiss.parcels._calendar import YEAR

_SLOTS = 73  # of five days, the revisit time of Sentinel-2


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
    slots = (np.nan_to_num(days + 0.5) % YEAR * (_SLOTS / YEAR)).astype(int)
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
    shared = dates is None or np.ndim(getattr(dates, "iloc", dates)[0]) == 0
    order = np.argsort(days[0], kind="stable")
    grid = days[0, order] if shared else np.arange(_SLOTS)
    features = np.empty((n_parcels, n_bands, len(grid)))
    for rows in batches(n_parcels, 8 * n_bands * len(grid), "Building features", "parcel"):
        data = read_series(series, rows)
        data = data[:, :, order] if shared else _onto_slots(data, days[rows])
        features[rows] = np.nan_to_num(interpolate_gaps(data, grid)) if interpolate else data
    return features.reshape(n_parcels, -1)
