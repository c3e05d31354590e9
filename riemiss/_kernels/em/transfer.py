"""Move one matrix's problem into a lane, and its solution out."""

import math

from riemiss._kernels.compiler import inner, shared
from riemiss._kernels.em.state import IDLE, RUNNING, TYLER, EmWorkspace, Problems, Solutions
from riemiss._kernels.triangular import row
from riemiss._typing import Array

_TIME_BITS, _HASH_BITS = 31, 19


@inner
def _sort(keys: Array, n: int) -> None:
    """Shell sort: numba's own sort takes seconds to compile."""
    stride = 1
    while 9 * stride < n:
        stride = 3 * stride + 1
    while stride:
        for i in range(stride, n):
            key, j = keys[i], i
            while j >= stride and keys[j - stride] > key:
                keys[j] = keys[j - stride]
                j -= stride
            keys[j] = key
        stride //= 3


@inner
def _order_samples(
    work: EmWorkspace, data: Array, channels: Array, usable: Array, keys: Array
) -> int:
    """Put the most gaps first, so that lanes solve systems of like size, and equal patterns
    together, so that each is solved once. Return the number of usable samples."""
    n = 0
    for t in range(data.shape[1]):
        if usable[t]:
            pattern = 0
            if usable[t] < work.p:
                for j in range(work.p):
                    pattern = pattern * 31 + math.isnan(data[channels[j], t])
            pattern &= (1 << _HASH_BITS) - 1
            keys[n] = ((usable[t] << _HASH_BITS | pattern) << _TIME_BITS) | t
            n += 1
    if work.max_gaps:
        _sort(keys, n)
    for slot in range(n):
        keys[slot] &= (1 << _TIME_BITS) - 1
    return n


@inner
def _choose_units(
    work: EmWorkspace, lane: int, data: Array, channels: Array, usable: Array
) -> None:
    """Standardise each channel, which makes the iteration blind to the data's units."""
    p, centre, scale = work.p, work.centre, work.scale
    typical = 0.0
    for j in range(p):
        mean, count, spread, channel = 0.0, 0, 0.0, channels[j]
        if work.locate:
            for t in range(data.shape[1]):
                if not math.isnan(data[channel, t]):
                    mean += data[channel, t]
                    count += 1
            mean, count = mean / count, 0
        for t in range(data.shape[1]):
            seen = (usable[t] > 0) & (not math.isnan(data[channel, t]))
            spread += abs(data[channel, t] - mean) if seen else 0.0
            count += seen
        centre[j, lane], scale[j, lane] = mean, spread / count
        typical += spread / count / p
    if work.rank:  # equal noise in every channel is a statement about the original units
        for j in range(p):
            scale[j, lane] = typical


@inner
def _list_gaps(work: EmWorkspace, lane: int, n_used: int) -> None:
    p, max_gaps, pattern_weight = work.p, work.max_gaps, work.pattern_weight
    run_start = 0
    for slot in range(work.n):
        sample, gaps, count = work.samples + slot * (p + 1), work.gaps + slot * max_gaps, 0
        if slot < n_used and work.n_gaps[slot, lane] > 0.0:
            for j in range(p):
                if count < max_gaps:
                    gaps[count, lane] = j
                count += math.isnan(sample[j, lane])
        for k in range(count, max_gaps):
            gaps[k, lane] = p
        if slot:
            for k in range(max_gaps):
                if gaps[k, lane] != gaps[k - max_gaps, lane]:
                    run_start = slot
        pattern_weight[slot, lane] = 0.0
        pattern_weight[run_start, lane] += work.sample_weight[slot, lane]


@shared
def load(work: EmWorkspace, lane: int, problems: Problems, index: int, keys: Array) -> None:
    """Start matrix `index` in `lane`, from the identity. `keys` is scratch."""
    data, channels, usable = problems.data[index], problems.channels[index], problems.usable[index]
    p, centre, scale, reciprocal = work.p, work.centre, work.scale, work.scratch
    part = lane % work.n_parts
    if part == 0:
        work.n_usable[0, lane] = _order_samples(work, data, channels, usable, keys)
        _choose_units(work, lane, data, channels, usable)
    n_usable, weighted = int(work.n_usable[0, lane - part]), len(problems.sample_weight) > 0
    n_used = (n_usable - part + work.n_parts - 1) // work.n_parts
    for j in range(p):
        centre[j, lane], scale[j, lane] = centre[j, lane - part], scale[j, lane - part]
        reciprocal[j, lane] = 1.0 / scale[j, lane]
    for slot in range(work.n):
        sample, weight, t, n_observed = work.samples + slot * (p + 1), 0.0, 0, p
        if slot < n_used:
            t = keys[slot * work.n_parts + part]
            n_observed = usable[t]
            weight = problems.sample_weight[index, t] if weighted else 1.0
            for j in range(p):
                sample[j, lane] = (data[channels[j], t] - centre[j, lane]) * reciprocal[j, lane]
        else:
            for j in range(p):
                sample[j, lane] = math.nan
        work.times[slot, lane], work.sample_weight[slot, lane] = t, weight
        work.n_gaps[slot, lane] = p - n_observed
    total, squares, cells = 0.0, 0.0, 0.0
    for rank in range(n_usable):
        weight = problems.sample_weight[index, keys[rank]] if weighted else 1.0
        total += weight
        squares += weight * weight
        cells += weight * usable[keys[rank]]
    _list_gaps(work, lane, n_used)
    if work.has_target:
        for i in range(p):
            for j in range(i + 1):
                entry = problems.target[channels[i], channels[j]]
                row(work.target, i)[j, lane] = entry * reciprocal[i, lane] * reciprocal[j, lane]
    for k in range((p * (p + 1) >> 1) + p):
        work.estimate[k, lane] = 0.0
    work.total_weight[0, lane], work.cells[0, lane] = total, cells * total / squares
    work.requested[0, lane], work.dof[0, lane] = problems.shrinkage[index], problems.dof[index]
    work.matrix_index[0, lane], work.stage[0, lane] = index, RUNNING
    work.n_steps[0, lane], work.depth[0, lane], work.extrapolated[0, lane] = 0.0, 0.0, 0.0


@shared
def unload(work: EmWorkspace, lane: int, problems: Problems, solutions: Solutions) -> None:
    """Write the lane's answer in the data's units. Tyler's gets a geometric mean texture of 1."""
    p, scale, scratch = work.p, work.scale, work.scratch
    index = int(work.matrix_index[0, lane])
    channels, covariance = problems.channels[index], solutions.covariance[index]
    power = work.power[0, lane] if work.family == TYLER else 1.0
    location = row(work.estimate, p)
    for i in range(p):
        factor, channel = row(work.estimate, i), channels[i]
        for k in range(i + 1):
            scratch[k, lane] = (factor[k, lane] if k < i else 1.0) / work.reciprocals[k, lane]
        for j in range(i + 1):
            other, entry = row(work.estimate, j), scratch[j, lane]
            for k in range(j):
                entry += scratch[k, lane] * other[k, lane]
            entry *= power * scale[i, lane] * scale[j, lane]
            covariance[channel, channels[j]] = covariance[channels[j], channel] = entry
        solutions.location[index, channel] = (
            work.centre[i, lane] + location[i, lane] * scale[i, lane]
        )
    if work.scored:
        # Each part adds the share of its own samples in the change of units.
        deviance = solutions.deviance[index] if lane % work.n_parts else work.deviance[0, lane]
        for j in range(p):
            observed = 0.0
            for slot in range(work.n):
                if not math.isnan(work.samples[slot * (p + 1) + j, lane]):
                    observed += work.sample_weight[slot, lane]
            deviance += 2.0 * observed * math.log(scale[j, lane])
        solutions.deviance[index] = deviance
    for slot in range(work.n):
        if work.sample_weight[slot, lane] > 0.0:
            solutions.forms[index, int(work.times[slot, lane])] = work.forms[slot, lane] / power
    solutions.shrinkage[index] = work.amount[0, lane]
    solutions.n_iter[index] = min(work.n_steps[0, lane], work.max_iter)
    solutions.outcome[index] = work.outcome[0, lane]
    work.stage[0, lane] = IDLE
