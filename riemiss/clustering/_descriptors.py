"""Describe each pixel of a tile by the covariance of its window."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riemiss._blocks import batches
from riemiss._typing import Array
from riemiss.clustering._reduction import Reduction
from riemiss.clustering._tiles import Tile
from riemiss.covariance._report import Report
from riemiss.covariance._transformer import IncompleteCovariances
from riemiss.windows import SlidingWindows

# This share of a window's pixels, the most like its centre, weigh more than 1 / e.
_CLOSE_SHARE = 0.4
_SMALLEST_WEIGHT = 1e-6


def similarity_weights(guide: Array) -> Array:
    """Weigh each pixel of ``(n_windows, n_components, n_pixels)`` by its likeness to the centre."""
    offsets = guide - guide[:, :, guide.shape[2] // 2, None]
    squares = np.einsum("nct,nct->nt", offsets, offsets)
    rank = (_CLOSE_SHARE * (~np.isnan(squares)).sum(axis=1, keepdims=True)).astype(int)
    width = np.take_along_axis(np.sort(squares, axis=1), rank, axis=1)
    return np.fmax(np.exp(-squares / (width + 1e-12)), _SMALLEST_WEIGHT)


@dataclass(frozen=True)
class Describer:
    reduction: Reduction
    reduced: bool
    weighted: bool
    window: int
    covariances: IncompleteCovariances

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
            weights = None if guide is None else similarity_weights(guide[rows])
            yield self.covariances._estimate(windows[rows], report, np.r_[rows], weights)

    def matrices(self, tile: Tile) -> tuple[Array, Report]:
        report = self.covariances._start_report()
        return np.concatenate(list(self.in_batches(tile, report))), report
