"""Fit the classifiers of a `ParcelClassifier`: one for whole seasons, and one for each part."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from riemiss._support.blocks import is_lazy
from riemiss._support.parallel import run, single_threaded_blas
from riemiss._support.progress import task
from riemiss._support.typing import Array, Seed
from riemiss.learners._mdrm import MDRM
from riemiss.learners._nystroem import NystroemClassifier
from riemiss.parcels._calendar import DatedRows
from riemiss.parcels._chain import Chain
from riemiss.parcels._heads import Head
from riemiss.parcels._season import Season
from riemiss.parcels._views import (
    WHOLE,
    Copies,
    View,
    Weather,
    copy_parcels,
    cut_down,
    find_weather,
    partial_views,
    profiles,
    shifts,
)

# Where a date's weather is as strong as the differences between parcels, fine detail is the
# year's own. Held-out parcels of the same year cannot show that, so the penalty is set by rule.
_PENALTY_FOR_WEATHER = 0.1  # times the root of the number of rows, at the greatest strength
_PENALTIES, _PART_PENALTIES = (0.3, 10.0), (0.2, 10.0)
_COPIES_WEIGHT = 0.5  # of all a parcel's copies, beside the parcel itself
# The most weather that a copy gets, as a multiple of the training year's.
_WHOLE_WEATHER, _PART_WEATHER = 2.0, 1.0
_DESCRIBED_TOGETHER = 1024  # their matrices stay in the cache
_FEWEST_GROUPS = 20
_ENOUGH_COPIES, _MOST_COPIES_EACH = 1200, 4


def find_owners(groups: Any, n_parcels: int) -> Array:
    """A few groups are regions, too few to calibrate on; each parcel then stands alone."""
    if groups is None:
        return np.arange(n_parcels)
    if np.shape(groups) != (n_parcels,):
        raise ValueError(f"groups must have shape ({n_parcels},); got {np.shape(groups)}.")
    owners = np.unique(groups, return_inverse=True)[1]
    return owners if owners.max() + 1 >= _FEWEST_GROUPS else np.arange(n_parcels)


@dataclass(frozen=True)
class Sample:
    """The training parcels that are held in memory: all of them, unless they are very many."""

    rows: Array
    parcels: DatedRows
    features: Array
    profiles: Array


@dataclass(frozen=True)
class Trainer:
    chain: Chain
    sample: Sample
    labels: Array
    weights: Array  # the user's
    tilted: Array  # times those of the classes
    owners: Array  # the same for parcels that are held out together
    kernel: dict[str, Any] | None  # the options of `NystroemClassifier`; None for class means
    n_jobs: int | None

    @property
    def _season(self) -> Season:
        return Season.of(self.chain.covariances)

    @cached_property
    def _weather(self) -> Weather:
        return find_weather(self.sample.parcels, self.chain.covariances.spread_)

    @cached_property
    def _copied(self) -> Array:
        """For each copy, its parcel's place in the sample."""
        n_parcels = len(self.sample.rows)
        each = min(math.ceil(_ENOUGH_COPIES / n_parcels), _MOST_COPIES_EACH)
        return np.tile(np.arange(n_parcels), each)

    def _copy(self, weather: float, rng: np.random.Generator) -> Copies:
        parcels = self.sample.parcels
        if len(self._copied) > len(parcels.data):
            parcels = parcels.at(self._copied)
        return copy_parcels(parcels, self._season, weather * self._weather.root, rng)

    def _describe(
        self, copies: Copies, view: View, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Their features as this view shows them, and their mean profile."""
        shown, points = cut_down(copies, view, rng), []
        features = np.empty((len(shown.data), *self.sample.features.shape[1:]))
        for start in range(0, len(features), _DESCRIBED_TOGETHER):
            rows = slice(start, start + _DESCRIBED_TOGETHER)
            described = self.chain.describe(shown.at(rows))
            features[rows] = self.chain.features(described.matrices)
            points.append(profiles(described))
        return features, np.concatenate(points).mean(axis=0)

    def _fit(
        self, features: Any, rows: Array, shares: Array, seed: Seed, is_part: bool = False
    ) -> Head:
        """`rows` says whose each feature is, and `shares` how much of that parcel's weight."""
        labels, tilted = self.labels[rows], self.tilted[rows] * shares
        if self.kernel is None:
            matrices = features.persist() if is_lazy(features) else features[:]
            codes = np.unique(labels, return_inverse=True)[1]
            means = MDRM(n_jobs=self.n_jobs)
            return Head.of_means(means, matrices, codes, self.weights[rows] * shares, tilted)
        options = dict(self.kernel)
        if options["alpha"] == "auto":
            penalty = _PENALTY_FOR_WEATHER * math.sqrt(len(rows)) * self._weather.strength**2
            options["alpha"] = float(
                np.clip(penalty, *(_PART_PENALTIES if is_part else _PENALTIES))
            )
        if is_part:
            options["n_landmarks"] = math.ceil(options["n_landmarks"] / 2)
        classifier = NystroemClassifier(**options, random_state=seed)
        owners = self.owners[rows]
        groups = owners if len(np.unique(owners)) < len(rows) else None
        return Head(classifier.fit(features, labels, tilted, groups))

    def _with_all(self, series: Any, days: Array, copies: Array) -> Any:
        if len(self.sample.rows) == len(self.labels):
            return np.r_[self.sample.features, copies]
        return self.chain.stream(series, days, copies)

    def fit_plain(self, series: Any, days: Array, seed: Seed) -> Head:
        features = self._with_all(series, days, self.sample.features[:0])
        return self._fit(features, np.arange(len(days)), np.ones(len(days)), seed)

    def fit_views(
        self, series: Any, days: Array, rng: np.random.Generator
    ) -> tuple[list[Head], Array]:
        """A head for each view, the whole season's first, and the views' profiles."""
        views, rows = (WHOLE, *partial_views(series.shape[1])), self.sample.rows[self._copied]
        seeds = rng.integers(2**32, size=len(views)).tolist()
        copies = self._copy(_PART_WEATHER, rng)

        def fit(place: int) -> tuple[Head, Array]:
            seed = seeds[place]
            if views[place] is WHOLE:
                return self._fit_whole(series, days, seed), self.sample.profiles.mean(axis=0)
            features, profile = self._describe(copies, views[place], np.random.default_rng(seed))
            return self._fit(features, rows, np.ones(len(rows)), seed, is_part=True), profile

        # The slowest start first. If it streams its parcels, the whole season takes every thread.
        order, n_alone = [0, *range(len(views) - 1, 0, -1)], int(len(self.sample.rows) < len(days))
        with task("Fitting", len(views), "view") as advance, single_threaded_blas():
            whole, *parts = [
                result
                for places in (order[:n_alone], order[n_alone:])
                for result in run(fit, places, self.n_jobs, done=lambda _: advance(1))
            ]
        fitted = [whole, *reversed(parts)]
        return [head for head, _ in fitted], np.array([profile for _, profile in fitted])

    def _fit_whole(self, series: Any, days: Array, seed: int) -> Head:
        rng, n_parcels = np.random.default_rng(seed), len(days)
        copied = self.sample.rows[self._copied]
        copies = self._describe(self._copy(_WHOLE_WEATHER, rng), WHOLE, rng)[0]
        if len(self.sample.rows) < n_parcels:
            # Too many to copy: half of the parcels themselves come early or late.
            days = (
                days
                + (shifts(n_parcels, self._season, rng) * rng.integers(2, size=n_parcels))[:, None]
            )
        shares = np.r_[
            np.ones(n_parcels),
            np.full(len(copied), _COPIES_WEIGHT * len(self.sample.rows) / len(copied)),
        ]
        rows = np.r_[np.arange(n_parcels), copied]
        return self._fit(self._with_all(series, days, copies), rows, shares, seed)
