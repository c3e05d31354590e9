"""Bring parcels into the lanes, and their results out. Each lane packs the dates that count."""

import numpy as np

from riemiss._kernels.compiler import inner
from riemiss._kernels.seasonal.gaps import note_gaps
from riemiss._kernels.seasonal.products import add_product, clear, rows_of
from riemiss._kernels.seasonal.state import Prior, SeasonWorkspace
from riemiss._kernels.simd import constant, where
from riemiss._support.typing import Array


@inner
def _pack(work: SeasonWorkspace, data: Array, phases: Array, tapers: Array, start: int) -> int:
    """Spare lanes repeat the last parcel; spare dates repeat its last date, with no weight."""
    p, n_dates = work.p, 0
    for lane in range(work.width):
        index, count = min(start + lane, len(data) - 1), 0
        for t in range(data.shape[2]):
            work.dates[count, lane] = t
            count += tapers[index, t] > 0.0
        work.n_dates[0, lane] = count
        n_dates = max(n_dates, count)
    for lane in range(work.width):
        index, count = min(start + lane, len(data) - 1), int(work.n_dates[0, lane])
        for t in range(n_dates):
            date = int(work.dates[max(min(t, count - 1), 0), lane])
            work.tapers[t, lane] = tapers[index, date] if t < count else 0.0
            work.weights[t, lane] = phases[index, date]
            series, target = data[index, :, date], work.residuals + t * p
            for i in range(p):
                target[i, lane] = series[i]
    return n_dates


@inner
def load(
    work: SeasonWorkspace, prior: Prior, data: Array, phases: Array, tapers: Array, start: int
) -> int:
    """Return the most dates that count in any lane."""
    p, k, n_dates = work.p, work.k, _pack(work, data, phases, tapers, start)
    for t in range(n_dates):
        bands, phase = work.residuals + t * p, work.weights[t]
        before, cosine = phase, constant(bands, 1.0)
        for a in range(k):
            work.cosines[t * k + a] = cosine
            before, cosine = cosine, 2.0 * phase * cosine - before
        count = constant(bands, 0.0)
        for i in range(p):
            count += where(bands[i] == bands[i], 1.0, 0.0)
        work.n_seen[t] = count
        note_gaps(work, bands, t)
        for i in range(p):
            bands[i] = where(bands[i] == bands[i], bands[i] - prior.centre[i], 0.0)
    clear(work.values, n_dates * p)
    left, right = rows_of(work.residuals, p), rows_of(work.unmixing, p)
    add_product(work.values, left, right, (n_dates, p, p), np.bool_(False))
    left, right = rows_of(work.cosines, k), rows_of(work.negated_curves, k)
    add_product(work.values, left, right, (n_dates, p, k), np.bool_(False))
    return n_dates


@inner
def unload(work: SeasonWorkspace, start: int, matrices: Array, weights: Array) -> None:
    p, k = work.p, work.k
    for lane in range(min(work.width, len(matrices) - start)):
        matrix, own = matrices[start + lane], weights[start + lane]
        for i in range(p):
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = work.scatter[i * p + j, lane]
            for a in range(k):
                matrix[i, p + a] = matrix[p + a, i] = work.slopes[i * k + a, lane]
        for a in range(k):
            rest = matrix[p + a, p:]
            for b in range(k):
                rest[b] = 0.0
            rest[a] = 1.0
        for t in range(len(own)):
            own[t] = 0.0
        for t in range(int(work.n_dates[0, lane])):
            own[int(work.dates[t, lane])] = work.weights[t, lane]
