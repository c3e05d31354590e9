"""What a fitted `SeasonalCovariances` tells of parcels: their matrices, and what it saw of them."""

from typing import Any, NamedTuple

import numpy as np

from riemiss._support.blocks import batches
from riemiss._support.typing import Array
from riemiss.limits import check_memory
from riemiss.parcels._calendar import DatedRows, read_rows
from riemiss.parcels._curves import SeasonModel, Settings, fit_curves
from riemiss.parcels._season import Season, coverage

_BENEFIT = 0.5  # dates' worth of the doubt, so that one missed cloud is not a parcel's misfit


class SeasonDescription(NamedTuple):
    """What `SeasonalCovariances.describe` tells of each parcel.

    Attributes
    ----------
    matrices : ndarray, shape (n_parcels, n_channels, n_channels)
    coverage : ndarray, shape (n_parcels, 12)
        How well each twelfth of the season was seen, from 0 to 1.
    unseen_bands : ndarray of bool, shape (n_parcels, n_bands)
        Bands that the parcel never shows.
    outside : ndarray, shape (n_parcels,)
        The share of its observed dates that lie outside the season, and were left out.
    misfit : ndarray, shape (n_parcels,)
        How far its dates lie from its curves, as a multiple of the usual noise. If it is large,
        most were discounted, and the matrix is more the usual one than the parcel's own.
    """

    matrices: Array
    coverage: Array
    unseen_bands: Array
    outside: Array
    misfit: Array


def describe_rows(seasonal: Any, rows: DatedRows) -> SeasonDescription:
    places, tapers = Season.of(seasonal).locate(rows.days, rows.present)
    tapers *= rows.present
    model, settings = SeasonModel.of(seasonal), Settings.of(seasonal)
    matrices, weights = fit_curves(model, settings, rows.data, places, tapers)
    return SeasonDescription(
        matrices,
        coverage(places, tapers),
        ~(rows.data == rows.data).any(axis=2),
        1 - np.count_nonzero(tapers, axis=1) / rows.present.sum(axis=1),
        np.sqrt((tapers.sum(axis=1) + _BENEFIT) / (weights.sum(axis=1) + _BENEFIT)),
    )


def describe_series(seasonal: Any, series: Any, first_index: int, days: Array) -> SeasonDescription:
    (n_parcels, p, n_times), size = series.shape, seasonal.n_channels_
    check_memory(8.0 * n_parcels * size**2, f"{n_parcels:,} matrices", "Pass X in batches.")
    parts = [
        describe_rows(seasonal, read_rows(series, days, np.r_[rows], first_index))
        for rows in batches(n_parcels, max(size**2, p * n_times), "Describing parcels", "parcel")
    ]
    if len(parts) == 1:
        return parts[0]
    return SeasonDescription(*map(np.concatenate, zip(*parts, strict=True)))
