"""The ways in which a season is seen in part, and which of them a parcel is nearest to.

A classifier of whole seasons leans on the months that tell the classes apart best, and is lost
without them. So each view has its own classifier, fitted on copies of the training parcels that
are cut down to it.
"""

from typing import NamedTuple

import numpy as np

from riemiss._support.typing import Array
from riemiss.parcels._calendar import DatedRows
from riemiss.parcels._description import SeasonDescription
from riemiss.parcels._season import N_STRETCHES, Season

Span = tuple[float, float]

_SHIFT = 0.025  # of the season: the standard deviation of how early or late it comes
_FEWEST_FOR_A_MEAN = 5
_BANDS_WEIGHT = 4.5  # of the share of unseen bands, beside the coverage of one stretch
_SOFTNESS = 0.25  # a squared distance by which a view is e times less fitting
_NEGLIGIBLE = 0.1  # of the best view's share


class View(NamedTuple):
    """Each copy draws from these spans. Places in the season run from 0 to 1."""

    hidden_from: Span = (2.0, 2.0)
    hidden_for: Span = (2.0, 2.0)
    thinning: Span = (-0.6, 0.4)  # the share of dates lost at random
    lacking_bands: float = 0.05  # the share of copies that do
    lacking_third: int | None = None  # of the bands, in their order: the one that is mostly lost


WHOLE = View(thinning=(-0.3, 0.6), lacking_bands=0.0)
_PARTS = (
    *(
        View(until)
        for until in [(0.03, 0.28), (0.28, 0.42), (0.42, 0.54), (0.54, 0.66), (0.66, 0.85)]
    ),
    View((-1.0, -1.0), (1.2, 1.5)),
    View((-1.0, -1.0), (1.5, 1.9)),
    *(View(start, (0.14, 0.32)) for start in [(0.2, 0.35), (0.35, 0.5), (0.5, 0.65)]),
    View(thinning=(0.6, 0.95)),
)
# Neighbouring bands share a sensor or a resolution, and are often lost together.
_LACKING = tuple(View(lacking_bands=1.0, lacking_third=third) for third in (None, 0, 1, 2))
N_FEATURES = N_STRETCHES + 3


def partial_views(n_bands: int) -> tuple[View, ...]:
    return _PARTS + _LACKING[: 0 if n_bands == 1 else 1 if n_bands < 6 else None]


def _thirds(n_bands: int) -> Array:
    return (3 * (np.arange(n_bands) + 0.5) / n_bands).astype(int)


class Weather(NamedTuple):
    root: Array  # of its covariance
    strength: float  # its median share of the parcels' variance, over the directions


def find_weather(parcels: DatedRows, spread: Array) -> Weather:
    """What a date does to all the parcels alike: haze, snow, rain.

    Another year has its own, so the copies get more. It is measured between each date's mean and
    its neighbours', and held within the `spread` of the parcels, which it would otherwise drown.
    """
    (data, days, present), p = parcels, len(spread)
    dates, places = np.unique(days[present].round(), return_inverse=True)
    samples, means = data.swapaxes(1, 2)[present], np.full((p, len(dates)), np.nan)
    for band, values in zip(means, samples.T, strict=True):
        seen = ~np.isnan(values)
        sums, counts = (np.bincount(places[seen], w, len(dates)) for w in (values[seen], None))
        np.divide(sums, counts, out=band, where=counts >= _FEWEST_FOR_A_MEAN)
    known = ~np.isnan(means).all(axis=0)
    if known.sum() < 3:
        return Weather(np.zeros((p, p)), 0.0)
    dates, means = dates[known], means[:, known]
    onward = np.diff(dates)[:-1] / (dates[2:] - dates[:-2])
    bumps = np.nan_to_num(means[:, 1:-1] - means[:, :-2] * (1 - onward) - means[:, 2:] * onward)
    root = np.linalg.cholesky(spread)
    bumps = np.linalg.solve(root, bumps) / np.sqrt(1 + onward**2 + (1 - onward) ** 2)
    values, vectors = np.linalg.eigh(bumps @ bumps.T / len(onward))
    shares = values.clip(0, 1)
    return Weather(root @ vectors * np.sqrt(shares) @ vectors.T, float(np.median(shares)))


class Copies(NamedTuple):
    """Parcels in another year's weather, and in a season a little early or late."""

    rows: DatedRows
    places: Array  # of their dates, in the season
    shown: Array  # (n_parcels, n_bands, n_times): the cells with data


def copy_parcels(
    parcels: DatedRows, season: Season, weather: Array, rng: np.random.Generator
) -> Copies:
    """`weather` is the root of the covariance of the most that is added."""
    data, days, present = parcels
    draws = rng.standard_normal(data.shape, np.float32)
    data = data + rng.random((len(data), 1, 1)) * (weather @ draws)
    days = days + shifts(len(data), season, rng)[:, None]
    return Copies(DatedRows(data, days, present), season.locate(days, present)[0], data == data)


def cut_down(copies: Copies, view: View, rng: np.random.Generator) -> DatedRows:
    """The copies as this view shows them."""
    (data, days, present), places, shown = copies
    n_parcels, n_bands, _ = data.shape
    start, length, thinning = (rng.uniform(*span, (n_parcels, 1)) for span in view[:3])
    hidden = (start < places) & (places < start + length)
    luck = rng.random(present.shape)
    kept = present & ~hidden & (luck > thinning)
    # A copy keeps one date at least: the nearest to what the view shows.
    bare = np.flatnonzero(~kept.any(axis=1))
    depth = np.minimum(places[bare] - start[bare], (start + length)[bare] - places[bare])
    spare = np.where(present[bare], np.where(hidden[bare], depth, -luck[bare]), np.inf)
    kept[bare, spare.argmin(axis=1)] = True
    # In runs, since parcels that lack bands slow down the others of their batch.
    lacking = (rng.random(n_parcels // 8 + 1) < view.lacking_bands).repeat(8)[:n_parcels, None]
    chances = rng.uniform(0.1, 0.6, (n_parcels, 1))
    if view.lacking_third is not None:
        chances = np.where(_thirds(n_bands) == view.lacking_third, chances / 2 + 0.6, chances / 3)
    lost = lacking & (rng.random((n_parcels, n_bands)) < chances)
    fewer = kept & (shown & ~lost[:, :, None]).any(axis=1)
    lost[spared := ~fewer.any(axis=1)] = False
    kept = np.where(spared[:, None], kept, fewer)
    data = data * np.where(kept, 1.0, np.nan)[:, None]
    data[lost] = np.nan
    return DatedRows(data, days, kept)


def shifts(n_parcels: int, season: Season, rng: np.random.Generator) -> Array:
    return rng.normal(0, _SHIFT * season.scale, n_parcels)


def profiles(described: SeasonDescription) -> Array:
    """What was seen of each parcel, as a point among the views."""
    unseen, thirds = described.unseen_bands, _thirds(described.unseen_bands.shape[1])
    counts = np.transpose([unseen[:, thirds == third].sum(axis=1) for third in range(3)])
    return np.c_[described.coverage, _BANDS_WEIGHT * counts / len(thirds)]


def view_shares(points: Array, views: Array) -> Array:
    """``(n_parcels, n_views)``. Most are 0, and none jumps when the dates move a little."""
    squares = np.einsum("vf,vf->v", views, views) - 2 * np.einsum("nf,vf->nv", points, views)
    fits = np.exp((squares.min(axis=1, keepdims=True) - squares) / _SOFTNESS)
    fits = np.maximum(fits - _NEGLIGIBLE, 0.0)
    return fits / fits.sum(axis=1, keepdims=True)
