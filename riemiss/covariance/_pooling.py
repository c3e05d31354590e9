"""Learn one covariance that is typical of the training data."""

from typing import Any

import numpy as np

from riemiss._kernels.em.survey import LIVE
from riemiss._typing import Array
from riemiss._validation import read_series
from riemiss.covariance._baselines import channel_moments
from riemiss.covariance._completion import Pooled
from riemiss.covariance._estimate import estimate
from riemiss.covariance._options import Options

_MAX_MATRICES = 512
_MAX_CELLS = 2**21
_MAX_SAMPLES = 3000
_PER_RARE_CHANNEL = 32
_OUTLIER_SIZE = 5.0  # times the median sample's


def spread_evenly(indices: Array, limit: int) -> Array:
    """At most `limit` of `indices`. Golden-ratio steps do not fall into line with any period."""
    if len(indices) <= limit:
        return indices
    positions = np.arange(limit) * (np.sqrt(5) - 1) / 2 % 1 * len(indices)
    return indices[np.unique(positions.astype(np.int64))]


def read_sample(series: Any) -> Array:
    """Some of the matrices, and among them every channel that any matrix has."""
    n_matrices, p, n_times = series.shape
    if n_matrices == 1:
        return read_series(series, slice(None))
    limit = min(_MAX_MATRICES, max(4, 16 * _MAX_CELLS // (p * n_times)))
    sample = read_series(series, spread_evenly(np.arange(n_matrices), limit))
    absent = np.isnan(np.fmax.reduce(sample, axis=(0, 2)))
    if not absent.any() or len(sample) == n_matrices:
        return sample
    parts, size = [sample], 1 + _MAX_CELLS // (p * n_times)
    for start in range(0, n_matrices, size):
        data = read_series(series, slice(start, start + size))
        holds = ~np.isnan(data).all(axis=2) & absent
        parts += [data[column][:_PER_RARE_CHANNEL] for column in holds.T[holds.any(axis=0)]]
        if not (absent := absent & ~holds.any(axis=0)).any():
            break
    return np.concatenate(parts)


def _choose_samples(data: Array) -> Array:
    """Return ``(n_channels, n_samples)``, a few thousand of all the matrices' samples."""
    seen = ~np.isnan(data)
    chosen = spread_evenly(np.flatnonzero(seen.any(axis=1)), _MAX_SAMPLES)
    matrices, times = np.divmod(chosen, data.shape[2])
    for rare in np.flatnonzero(seen[matrices, :, times].sum(axis=0) < _PER_RARE_CHANNEL):
        extra = spread_evenly(np.flatnonzero(seen[:, rare]), _PER_RARE_CHANNEL)
        chosen = np.union1d(chosen, extra)
    matrices, times = np.divmod(chosen, data.shape[2])
    return data[matrices, :, times].T


def _tame_outliers(samples: Array) -> Array:
    """Scale down the few enormous samples, which keeps the relations between their channels."""
    magnitudes, seen = np.nan_to_num(np.abs(samples)), ~np.isnan(samples)
    typical = magnitudes.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    sizes = (magnitudes / np.where(typical > 0, typical, 1.0)[:, None]).max(axis=0)
    if not sizes.any():
        return samples
    return samples / np.maximum(sizes / (_OUTLIER_SIZE * np.median(sizes[sizes > 0])), 1.0)


def pool(sample: Array, assume_centered: bool) -> Pooled:
    """Gaussian EM on samples from all matrices, each taken about its own location."""
    p = sample.shape[1]
    location = np.zeros(p)
    if not assume_centered:
        means = channel_moments(sample)[0]
        location = np.nan_to_num(channel_moments(means[:, :, 0].T)[0][:, 0])
        sample = sample - means
    samples = _choose_samples(sample)
    if not samples.size:
        return Pooled(np.eye(p), location)
    estimated = estimate(_tame_outliers(samples)[None], Options("em-scm", tol=1e-2, max_iter=50))
    covariance = estimated.fit.solutions.covariance[0]
    # A channel that is flat throughout still needs a usual variance to be measured against.
    live = estimated.batch.survey.kinds[0] == LIVE
    usual = np.exp(np.log(covariance.diagonal()[live]).mean()) if live.any() else 1.0
    covariance[~live, ~live] = usual
    return Pooled(covariance, location)
