"""`fit_seasons` in NumPy, step for step, for jobs too small to wait for the compiler."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from riemiss._kernels.seasonal.fit import MOST_GRADIENT_STEPS, SETTLED, UNKNOWN_LAG
from riemiss._kernels.seasonal.state import Prior
from riemiss._support.typing import Array


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _dot(left: Array, right: Array) -> Array:
    return (left * right).sum(axis=(1, 2), keepdims=True)


class _Gaps:
    """The bands that dates lack, where the components have these variances."""

    def __init__(self, missing: Array, unmixing: Array, variances: Array) -> None:
        scaled = unmixing / variances[:, None]
        precision = unmixing.T @ scaled
        self.partial = missing.any(axis=2)
        patterns, self._kinds = np.unique(missing[self.partial], axis=0, return_inverse=True)
        both = patterns[:, :, None] & patterns[:, None]
        self._covariances = np.linalg.inv(np.where(both, precision, np.eye(len(precision)))) * both
        self._hiders = unmixing @ self._covariances @ scaled.T

    def hidden(self, residuals: Array) -> Array:
        """The part of them that other values of the missing bands would undo."""
        hidden = np.zeros(residuals.shape)
        hidden[self.partial] = _times(self._hiders[self._kinds], residuals[self.partial])
        return hidden

    def add_covariances(self, scatters: Array, tapers: Array) -> None:
        weighted = tapers[self.partial][:, None, None] * self._covariances[self._kinds]
        np.add.at(scatters, np.nonzero(self.partial)[0], weighted)


class _Posterior:
    """The coefficients' precision, as if each weighted date had every band."""

    def __init__(self, prior: Prior, information: Array) -> None:
        systems = information + prior.given
        self.pivots = np.einsum("njaa->nja", np.linalg.cholesky(systems)) ** 2
        self._blocks = np.linalg.inv(systems)
        p, k, r = prior.coupling.shape
        self._passed = (self._blocks @ prior.coupling).reshape(len(systems), p * k, r)
        coupling = prior.coupling.reshape(p * k, r)
        self._factors = np.linalg.inv(prior.factors - coupling.T @ self._passed)

    def solve(self, sums: Array) -> Array:
        scores = _times(self._factors, _times(self._passed.mT, sums.reshape(len(sums), -1)))
        return _times(self._blocks, sums) + _times(self._passed, scores).reshape(sums.shape)


def _discount_fills(
    posterior: _Posterior, gaps: _Gaps, residuals: Array, cosines: Array, weighted: Array
) -> Array:
    """What the coefficients change by, when they heed the observed cells alone."""
    gradient = -gaps.hidden(residuals).mT @ weighted
    change, direction, image = np.zeros((3, *gradient.shape))
    before = np.ones((len(gradient), 1, 1))
    active, lag = before > 0, UNKNOWN_LAG * before
    for _ in range(MOST_GRADIENT_STEPS):
        solved = posterior.solve(gradient)
        error = _dot(gradient, solved)
        ending = active & ~(error * lag > SETTLED)
        change += ending * solved
        active &= ~ending
        if not active.any():
            break
        carried, before = np.where(active, error / before, 0.0), error
        direction, image = solved + carried * direction, gradient + carried * image
        kept = image - gaps.hidden(cosines @ direction.mT).mT @ weighted
        curvature = _dot(direction, kept)
        active &= curvature > 0
        step = np.where(active, error / curvature, 0.0)
        lag = step - 1
        change += step * direction
        gradient -= step * kept
    return change


@np.errstate(all="ignore")
def fit_seasons(
    prior: Prior, data: Array, phases: Array, tapers: Array, dof: float, pseudo_dates: float
) -> tuple[Array, Array]:
    """The matrices, and the dates' weights."""
    (p, k), unmixing, mixing = prior.curves.shape, prior.directions[:-1].T, prior.mixing
    cosines, used = np.ascontiguousarray(chebvander(phases, k - 1)), tapers[..., None] > 0
    seen = used & ~np.isnan(data.mT)
    values = np.where(seen, data.mT - prior.centre, 0.0) @ unmixing.T - cosines @ prior.curves.T
    missing, numerators = used & ~seen, tapers * (dof + seen.sum(axis=2))
    gaps = _Gaps(missing, unmixing, np.ones(p))

    def fill(coefficients: Array) -> tuple[Array, Array]:
        """Give the missing bands their conditional means; return the residuals and weights."""
        residuals = values - cosines @ coefficients.mT
        hidden = gaps.hidden(residuals)
        values[:] -= hidden
        residuals -= hidden
        return residuals, numerators / (dof + (residuals**2).sum(axis=2))

    values -= _Gaps(missing, unmixing, prior.spreads).hidden(values)
    weighted = tapers[..., None] * cosines
    systems = (cosines.mT @ weighted)[:, None] + prior.alone
    weights = fill(np.linalg.solve(systems, (values.mT @ weighted)[..., None])[..., 0])[1]
    weighted = weights[..., None] * cosines
    posterior = _Posterior(prior, (cosines.mT @ weighted)[:, None])
    coefficients = posterior.solve(values.mT @ weighted)
    residuals = values - cosines @ coefficients.mT
    coefficients += _discount_fills(posterior, gaps, residuals, cosines, weighted)

    residuals, last_weights = fill(coefficients)
    in_bands = residuals @ mixing.T
    scatters = in_bands.mT @ (last_weights[..., None] * in_bands)
    gaps.add_covariances(scatters, tapers)
    shares = 1 / (tapers.sum(axis=1, keepdims=True) + pseudo_dates)
    absorbed = k - (prior.given_pivots / posterior.pivots).sum(axis=2)
    variances = (absorbed + pseudo_dates) * shares + prior.floor
    curves = mixing @ (coefficients + prior.curves) * np.where(np.arange(k), np.sqrt(0.5), 1.0)
    whole = np.concatenate([curves, np.broadcast_to(np.eye(k), (len(data), k, k))], axis=1)
    matrices = whole @ whole.mT
    matrices[:, :p, :p] += scatters * shares[..., None] + mixing * variances[:, None] @ mixing.T
    return (matrices + matrices.mT) / 2, weights
