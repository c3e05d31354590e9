"""Run series through a fitted `ParcelClassifier`, part by part, and warn once at the end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from riemiss._support.checks.series import read_series
from riemiss._support.parallel import count_threads, run, split
from riemiss._support.progress import task
from riemiss._support.sampling import spread_evenly
from riemiss._support.typing import Array
from riemiss.parcels._calendar import read_rows
from riemiss.parcels._chain import SILENT, Chain, numbered
from riemiss.parcels._curves import SeasonModel, is_small
from riemiss.parcels._heads import Head
from riemiss.parcels._season import Season
from riemiss.parcels._views import profiles, view_shares
from riemiss.parcels._warnings import warn_of_calendar, warn_of_gaps, warn_of_novelty, warn_of_units

_COMPARED_PARCELS = 256
_PART_CELLS = 2**21
_FEWEST_SHARED = 128  # parcels that are worth a second thread
_HARMONIC_PARTS = 8  # times as large: their steps have threads, and warnings, of their own


@dataclass(frozen=True)
class Assessor:
    chain: Chain
    heads: list[Head]
    views: Array
    misfit: float
    n_jobs: int | None
    warns: bool
    explained: bool  # a warning has already named a cause for novelty

    def __call__(self, series: Any, first_index: int, days: Array) -> Array:
        """A row for each parcel: its probabilities, then its novelty."""
        table = np.empty((len(days), len(self.heads[0].classifier.classes_) + 1))
        unseen_bands, outside = np.empty((2, len(days)))

        def assess(rows: Array) -> None:
            terms = numbered(first_index + rows) if self.warns else SILENT
            described = self.chain.describe(read_rows(series, days, rows, first_index), terms)
            features = self.chain.features(described.matrices)
            table[rows] = self._blend(features, profiles(described))
            # A parcel whose dates were all discounted gets the usual matrix, which is not novel.
            table[rows, -1] = np.maximum(table[rows, -1], described.misfit / self.misfit)
            table[rows[described.outside == 1], -1] = np.inf  # nothing of it was used
            unseen_bands[rows], outside[rows] = (
                described.unseen_bands.any(axis=1),
                described.outside,
            )

        parts = split(np.arange(len(days)), self._part_size(*days.shape))
        with task("Classifying", len(days), "parcel") as advance:
            # Asked of the whole, so that all the parts are computed in the same way.
            in_turn = not self.chain.is_seasonal or is_small(
                SeasonModel.of(self.chain.covariances), *days.shape
            )
            run(assess, parts, self.n_jobs, brief=in_turn, done=lambda rows: advance(len(rows)))
        if self.warns:
            if self.chain.is_seasonal:
                warn_of_gaps(unseen_bands, outside, Season.of(self.chain.covariances), first_index)
            if not self.explained and not self._warn_of_cause(series, days):
                warn_of_novelty(table[:, -1], first_index)
        return table

    def _part_size(self, n_parcels: int, n_times: int) -> int:
        p = self.chain.covariances.n_channels_
        most = max(_PART_CELLS // (p * max(p, n_times)), 16)
        if not self.chain.is_seasonal:
            return _HARMONIC_PARTS * most
        n_threads = count_threads(self.n_jobs)
        n_parts = n_threads * -(-n_parcels // (most * n_threads))
        return max(-(-n_parcels // n_parts), min(most, _FEWEST_SHARED))

    def _blend(self, features: Array, points: Array) -> Array:
        shares = view_shares(points, self.views)
        blend = np.zeros((len(features), len(self.heads[0].classifier.classes_) + 1))
        for head, share in zip(self.heads, shares.T, strict=True):
            if len(rows := np.flatnonzero(share)):
                own = features if len(rows) == len(features) else features[rows]
                blend[rows] += share[rows, None] * head.assess(own)
        return blend

    def _warn_of_cause(self, series: Any, days: Array) -> bool:
        harmonics, pooled = self.chain.harmonics, self.chain.covariances.pooled_covariance_
        some, p = spread_evenly(np.arange(len(days)), _COMPARED_PARCELS), series.shape[1]
        data = read_series(series, some)
        found = warn_of_units(data, harmonics.mean_, pooled.diagonal()[:p])
        if not self.chain.is_seasonal and harmonics.dated_:
            observed = days[some][~np.isnan(data).all(axis=1)]
            found |= warn_of_calendar(observed, harmonics.calendar_, pooled[p:, p:])
        return found
