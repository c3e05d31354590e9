"""Describe each pixel of a tile by the covariance of its window."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from riemiss._support.blocks import batches
from riemiss._support.typing import Array
from riemiss.covariance._estimate import estimate
from riemiss.covariance._options import Options
from riemiss.covariance._report import Report
from riemiss.covariance._transformer import IncompleteCovariances
from riemiss.images._reduction import Reduction
from riemiss.images._tiles import Tile
from riemiss.windows import SlidingWindows

# This share of a window's pixels, the most like its centre, weigh more than 1 / e.
_CLOSE_SHARE = 0.4
_SMALLEST_WEIGHT = 1e-6
# Saturated or resampled ground repeats its pixels. Its windows would be nearly singular, far from
# all others, and take clusters of their own; so a little of the usual noise is added to each.
_NOISE_SHARE = 0.1
_MEAN_EMPHASIS = 4.0


def similarity_weights(guide: Array, narrowest: float) -> Array:
    """Weigh each pixel of ``(n_windows, n_components, n_pixels)`` by its likeness to the centre."""
    offsets = guide - guide[:, :, guide.shape[2] // 2, None]
    squares = np.einsum("nct,nct->nt", offsets, offsets)
    rank = (_CLOSE_SHARE * (~np.isnan(squares)).sum(axis=1, keepdims=True)).astype(int)
    width = np.take_along_axis(np.sort(squares, axis=1), rank, axis=1)
    return np.fmax(np.exp(-squares / np.maximum(width, narrowest)), _SMALLEST_WEIGHT)


@dataclass
class Describer:
    reduction: Reduction
    reduced: bool
    weighted: bool
    window: int
    covariances: IncompleteCovariances
    noise: Array = field(default_factory=lambda: np.empty((0, 0)))
    narrowest: float = 1.0

    def fit(self, pixels: Array, neighbours: Array) -> None:
        """Learn from a sample of the pixels, each with one of its neighbours."""
        components = self.reduction.project(pixels) if self.weighted else None
        features = self.features(pixels, components)
        self.covariances.fit(features.T[None])
        if components is not None:
            nearby = self.reduction.project(neighbours)
            steps = (features - self.features(neighbours, nearby))[:, :-1]
            robust = estimate(steps.T[None], Options(tol=1e-2, max_iter=50))
            self.noise = robust.fit.solutions.covariance[0] / 2
            squares = ((components - nearby) ** 2).sum(axis=1)
            squares = squares[squares > 0]
            self.narrowest = float(np.median(squares)) / 2 if len(squares) else 1.0

    def _condition(self, matrices: Array) -> Array:
        """Add the noise, and stress the mean, which the last column holds, over the spread."""
        matrices = matrices / matrices[:, -1:, -1:]
        matrices[:, :-1, :-1] += _NOISE_SHARE * self.noise
        last = matrices[:, -1:]
        return matrices + (_MEAN_EMPHASIS - 1) * (last.mT * last)

    def features(self, pixels: Array, components: Array | None = None) -> Array:
        """The channels that the windows are cut from."""
        if not self.reduced:
            channels = self.reduction.centre(pixels)
        else:
            channels = self.reduction.project(pixels) if components is None else components
        if not self.weighted:
            return channels
        # Beside a constant, the matrix holds the window's mean itself, sign included.
        ones = np.where(np.isnan(channels).all(axis=-1, keepdims=True), np.nan, 1.0)
        return np.concatenate([channels, ones], axis=-1)

    def in_batches(self, tile: Tile, report: Report) -> Iterator[Array]:
        """The matrices of the tile's chosen pixels, in row order."""
        components = self.reduction.project(tile.pixels) if self.weighted else None
        windows = SlidingWindows(self.features(tile.pixels, components), self.window, tile.chosen)
        guide = None if components is None else SlidingWindows(components, self.window, tile.chosen)
        n_windows, p, n_pixels = windows.shape
        for rows in batches(
            n_windows, 4 * p * max(p, n_pixels), "Estimating covariances", "window"
        ):
            weights = None if guide is None else similarity_weights(guide[rows], self.narrowest)
            matrices = self.covariances._estimate(windows[rows], report, np.r_[rows], weights)
            yield self._condition(matrices) if self.weighted else matrices

    def matrices(self, tile: Tile) -> tuple[Array, Report]:
        report = self.covariances._start_report()
        return np.concatenate(list(self.in_batches(tile, report))), report
