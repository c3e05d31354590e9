"""Fit each parcel's curves, and write the matrix that a dense, even calendar would have given.

`n` is the number of dates in the lanes. Flags are NumPy's, since numba compiles a function anew
for each constant that it is given.
"""

import math

import numpy as np

from riemiss._kernels.compiler import inner, kernel
from riemiss._kernels.seasonal.gaps import count_gaps, forget_bases, gap_basis, project
from riemiss._kernels.seasonal.posterior import (
    factorize_components,
    factorize_factors,
    solve,
    solve_components,
)
from riemiss._kernels.seasonal.products import add_product, clear, columns_of, copy, dot, rows_of
from riemiss._kernels.seasonal.state import Prior, SeasonWorkspace
from riemiss._kernels.seasonal.transfer import load, unload
from riemiss._kernels.simd import Block, Vector, any_lane, constant, where
from riemiss._support.typing import Array

MOST_GRADIENT_STEPS = 30
SETTLED = 1e-2  # a squared error, in posterior standard deviations
UNKNOWN_LAG = 5.0
_ROOT_HALF = math.sqrt(0.5)


@inner
def _add_curves(work: SeasonWorkspace, coefficients: Block, n: int) -> None:
    """Add their values on each date to `residuals`."""
    left, right = rows_of(work.cosines, work.k), rows_of(coefficients, work.k)
    add_product(work.residuals, left, right, (n, work.p, work.k), np.bool_(False))


@inner
def _find_residuals(work: SeasonWorkspace, n: int) -> None:
    copy(work.values, work.residuals, n * work.p)
    for place in range(work.p * work.k):
        work.solved[place] = -work.coefficients[place]
    _add_curves(work, work.solved, n)


@inner
def _fill(work: SeasonWorkspace, prior: Prior, n: int) -> None:
    """The E-step: give the missing bands their conditional means, given the `residuals`."""
    for t in range(n):
        if count_gaps(work, t):
            values, residual = work.values + t * work.p, work.residuals + t * work.p
            project(work, gap_basis(work, prior.directions, t), count_gaps(work, t), residual)
            for j in range(work.p):
                values[j] -= work.hidden[j]
                residual[j] -= work.hidden[j]


@inner
def _student_weight(work: SeasonWorkspace, t: int) -> Vector:
    residual = work.residuals + t * work.p
    weight = (work.dof + work.n_seen[t]) / (work.dof + dot(residual, residual, work.p))
    return where(work.tapers[t] > 0.0, work.tapers[t] * weight, 0.0)


@inner
def _sum_dates(work: SeasonWorkspace, vectors: Block, n: int, sums: Block) -> None:
    """The weighted sum of the products of each date's vector and its cosines."""
    p, k, weighted = work.p, work.k, work.residuals
    for t in range(n):
        weight = work.weights[t]
        for place in range(t * p, t * p + p):
            weighted[place] = weight * vectors[place]
    clear(sums, p * k)
    left, right = columns_of(weighted, p), columns_of(work.cosines, k)
    add_product(sums, left, right, (p, k, n), np.bool_(False))


@inner
def _sum_hidden(work: SeasonWorkspace, prior: Prior, n: int) -> None:
    """Into `loss`: what the gaps hide of the `residuals`."""
    for t in range(n):
        residual = work.residuals + t * work.p
        project(work, gap_basis(work, prior.directions, t), count_gaps(work, t), residual)
        copy(work.hidden, residual, work.p)
    _sum_dates(work, work.residuals, n, work.loss)


@inner
def _discount_fills(work: SeasonWorkspace, prior: Prior, n: int) -> None:
    """Reach the posterior mean given the observed cells alone.

    EM would crawl there when a band is lost, so its step preconditions conjugate gradients. The
    last step is EM's own; how far the one before exceeded EM's tells what that will leave.
    """
    size, gradient = work.p * work.k, work.sums
    _find_residuals(work, n)
    _sum_hidden(work, prior, n)
    for place in range(size):
        gradient[place] = -work.loss[place]
        work.direction[place] = work.image[place] = 0.0
    before, lag = constant(gradient, 1.0), constant(gradient, UNKNOWN_LAG)
    active = before > 0.0
    for _ in range(MOST_GRADIENT_STEPS):
        solve(work, prior.coupling, gradient, work.solved)
        error = dot(gradient, work.solved, size)
        ending = active & ~(error * lag > SETTLED)
        for place in range(size):
            work.coefficients[place] += where(ending, work.solved[place], 0.0)
        active = active & ~ending
        if not any_lane(active):
            return
        carried, before = where(active, error / before, 0.0), error
        for place in range(size):
            work.direction[place] = work.solved[place] + carried * work.direction[place]
            work.image[place] = gradient[place] + carried * work.image[place]
        clear(work.residuals, n * work.p)
        _add_curves(work, work.direction, n)
        _sum_hidden(work, prior, n)
        curvature = dot(work.direction, work.image, size) - dot(work.direction, work.loss, size)
        active = active & (curvature > 0.0)
        step = where(active, error / curvature, 0.0)
        lag = step - 1.0
        for place in range(size):
            work.coefficients[place] += step * work.direction[place]
            gradient[place] -= step * (work.image[place] - work.loss[place])


@inner
def _sum_residuals(work: SeasonWorkspace, prior: Prior, n: int) -> Vector:
    """Set the residuals' `scatter` as EM expects it, and return the number of dates."""
    p, scatter, weighted, n_dates = work.p, work.scatter, work.values, constant(work.values, 0.0)
    _find_residuals(work, n)
    _fill(work, prior, n)
    for t in range(n):
        n_dates += work.tapers[t]
        weight = _student_weight(work, t)
        for place in range(t * p, t * p + p):
            weighted[place] = weight * work.residuals[place]
    clear(scatter, p * p)
    left, right = columns_of(weighted, p), columns_of(work.residuals, p)
    add_product(scatter, left, right, (p, p, n), np.bool_(True))
    for t in range(n):
        if count_gaps(work, t):
            basis, count = gap_basis(work, prior.directions, t), count_gaps(work, t)
            for place in range(count * p):
                work.square[place] = work.tapers[t] * basis[place]
            left, right = columns_of(work.square, p), columns_of(basis, p)
            add_product(scatter, left, right, (p, p, count), np.bool_(True))
    return n_dates


@inner
def _assemble(work: SeasonWorkspace, prior: Prior, n_dates: Vector) -> None:
    """``B B' + R`` into `scatter` and ``B`` into `slopes`, for cosines of unit mean square."""
    p, k, scatter, curves = work.p, work.k, work.scatter, work.solved
    share, lower, whole = 1.0 / (n_dates + work.pseudo_dates), np.bool_(True), np.bool_(False)
    for j in range(p):
        # The curves absorb some noise: about one date's worth for each well-known coefficient.
        absorbed = constant(scatter, float(k))
        for a in range(k):
            absorbed -= prior.given_pivots[j, a] * work.reciprocals[j * k + a]
            total = work.coefficients[j * k + a] + prior.curves[j, a]
            curves[j * k + a] = total * (_ROOT_HALF if a else 1.0)
        for h in range(j + 1):
            scatter[j * p + h] *= share
        scatter[j * p + j] += (absorbed + work.pseudo_dates) * share + prior.floor[j]
    add_product(scatter, rows_of(curves, k), rows_of(curves, k), (p, p, k), lower)
    for j in range(p):
        for h in range(j):
            scatter[h * p + j] = scatter[j * p + h]
    mixing = rows_of(work.mixing, p)
    clear(work.square, p * p)
    add_product(work.square, mixing, rows_of(scatter, p), (p, p, p), whole)
    clear(scatter, p * p)
    add_product(scatter, rows_of(work.square, p), mixing, (p, p, p), lower)
    clear(work.slopes, p * k)
    add_product(work.slopes, mixing, columns_of(curves, k), (p, k, p), whole)


@kernel
def fit_seasons(
    work: SeasonWorkspace,
    prior: Prior,
    data: Array,
    phases: Array,
    tapers: Array,
    matrices: Array,
    weights: Array,
) -> None:
    """Fill `matrices`, and the dates' `weights`.

    A phase is ``cos(pi * place in the season)``. A date with no band must have a taper of 0.
    """
    p = work.p
    for start in range(0, len(data), work.width):
        n, has_gaps = load(work, prior, data, phases, tapers, start), False
        for t in range(n):
            has_gaps |= count_gaps(work, t) > 0
        # Dates first count alike: against the usual curves, a fire would be taken for a cloud.
        copy(work.tapers, work.weights, n)
        if has_gaps:
            for j in range(p):
                work.metric[j] = 1.0 / prior.spreads[j]
            forget_bases(work)
            copy(work.values, work.residuals, n * p)
            _fill(work, prior, n)
        # They are then judged against curves that leave the factors aside, which cost far less.
        _sum_dates(work, work.values, n, work.coefficients)
        factorize_components(work, prior.alone, n)
        solve_components(work, work.coefficients)
        for j in range(p):
            work.metric[j] = 1.0
        forget_bases(work)
        _find_residuals(work, n)
        _fill(work, prior, n)
        for t in range(n):
            work.weights[t] = _student_weight(work, t)
        _sum_dates(work, work.values, n, work.sums)
        factorize_components(work, prior.given, n)
        factorize_factors(work, prior.coupling, prior.factors)
        solve(work, prior.coupling, work.sums, work.coefficients)
        if has_gaps:
            _discount_fills(work, prior, n)
        _assemble(work, prior, _sum_residuals(work, prior, n))
        unload(work, start, matrices, weights)
