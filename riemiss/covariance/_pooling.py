"""Learn one covariance that is typical of the training data."""

import numpy as np

from riemiss._kernels.em.survey import LIVE
from riemiss._support.sampling import spread_evenly
from riemiss._support.typing import Array
from riemiss.covariance._baselines import channel_moments
from riemiss.covariance._completion import Pooled
from riemiss.covariance._estimate import estimate
from riemiss.covariance._options import Options

_MAX_SAMPLES = 3000
_PER_RARE_CHANNEL = 32
_OUTLIER_SIZE = 5.0  # times the median sample's


def _count_seen(samples: Array) -> Array:
    return np.array([np.count_nonzero(channel == channel) for channel in samples])


def _take(data: Array, chosen: Array) -> Array:
    """A channel at a time, which reads the data as it lies."""
    (_, p, n_times), flat = data.shape, data.reshape(-1)
    places, samples = chosen + chosen // n_times * (p - 1) * n_times, np.empty((p, len(chosen)))
    for channel in range(p):
        samples[channel] = flat[channel * n_times :][places]
    return samples


def _choose_samples(data: Array) -> Array:
    """Return ``(n_channels, n_samples)``, a few thousand of all the matrices' samples."""
    present = ~np.isnan(data[:, 0])
    if not present.all():
        present = ~np.isnan(np.fmax.reduce(data, axis=1))
    chosen = spread_evenly(np.flatnonzero(present), _MAX_SAMPLES)
    samples = _take(data, chosen)
    rare = np.flatnonzero(_count_seen(samples) < _PER_RARE_CHANNEL)
    for channel in rare:
        extra = spread_evenly(np.flatnonzero(~np.isnan(data[:, channel])), _PER_RARE_CHANNEL)
        chosen = np.union1d(chosen, extra)
    return _take(data, chosen) if len(rare) else samples


def _tame_outliers(samples: Array) -> None:
    """Scale down the few enormous samples, which keeps the relations between their channels."""
    magnitudes = np.abs(samples)
    np.fmax(magnitudes, 0.0, out=magnitudes)
    typical = magnitudes.sum(axis=1) / np.maximum(_count_seen(samples), 1)
    magnitudes /= np.where(typical > 0, typical, 1.0)[:, None]
    sizes = magnitudes.max(axis=0)
    if sizes.any():
        samples /= np.maximum(sizes / (_OUTLIER_SIZE * np.median(sizes[sizes > 0])), 1.0)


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
    _tame_outliers(samples)
    estimated = estimate(samples[None], Options("em-scm", tol=1e-2, max_iter=50))
    covariance = estimated.fit.solutions.covariance[0]
    # A channel that is flat throughout still needs a usual variance to be measured against.
    live = estimated.batch.survey.kinds[0] == LIVE
    usual = np.exp(np.log(covariance.diagonal()[live]).mean()) if live.any() else 1.0
    covariance[~live, ~live] = usual
    return Pooled(covariance, location)
