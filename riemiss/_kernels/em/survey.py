"""A look at each matrix's data: what can be estimated from it, and in what units."""

import math
from typing import NamedTuple

from riemiss._kernels.compiler import inner, kernel
from riemiss._support.typing import Array

LIVE, FLAT, UNSEEN = range(3)


class Survey(NamedTuple):
    """A row for each matrix. The last four describe its usable samples and live channels."""

    kinds: Array  # for each channel: LIVE, FLAT (no spread) or UNSEEN
    channels: Array  # the live ones, in order, then unset
    levels: Array  # each channel's first observed value
    counts: Array  # the live channels observed in each sample; 0 if the sample is not usable
    sizes: Array  # live channels, usable samples, most gaps in a sample
    centres: Array  # in the order of `channels`, as are the next two
    scales: Array
    exposures: Array  # the weight of the samples that observe the channel
    totals: Array  # the samples' weight, and the effective number of observed cells


@inner
def _count_plain(data: Array, index: int, locate: bool, survey: Survey) -> bool:
    """The usual matrix, with no gap, zero or flat channel, is told by one short pass."""
    values, (_, p, n) = data[index], data.shape
    for j in range(p):
        channel = values[j]
        plain = not locate or channel[0] != channel[n - 1]
        for t in range(n):
            plain &= abs(channel[t]) > 0.0
        if not plain:
            return False
        survey.kinds[index, j], survey.channels[index, j] = LIVE, j
        survey.levels[index, j] = channel[0]
    for t in range(n):
        survey.counts[index, t] = p
    survey.sizes[index, 0], survey.sizes[index, 1], survey.sizes[index, 2] = p, n, 0
    return True


@inner
def _count(
    data: Array, index: int, locate: bool, skip_zeros: bool, nonzero: Array, survey: Survey
) -> None:
    kinds, channels, levels, counts, sizes = survey[:5]
    _, p, n = data.shape
    n_live = 0
    for t in range(n):
        counts[index, t], nonzero[t] = 0, 0
    for j in range(p):
        level = math.nan
        for t in range(n):
            level = data[index, j, t]
            if level == level:
                break
        reference = level if locate else 0.0
        n_seen, n_different = 0, 0
        for t in range(n):
            value = data[index, j, t]
            n_seen += value == value
            n_different += abs(value - reference) > 0.0
        levels[index, j] = level
        # One value says nothing about the spread around an unknown location.
        kinds[index, j] = UNSEEN if n_seen <= locate else LIVE if n_different else FLAT
        if n_different:
            channels[index, n_live] = j
            n_live += 1
            for t in range(n):
                value = data[index, j, t]
                counts[index, t] += value == value
                nonzero[t] |= abs(value) > 0.0
    n_usable, fewest = 0, n_live
    for t in range(n):
        if skip_zeros and not nonzero[t]:
            counts[index, t] = 0
        if counts[index, t]:
            n_usable += 1
            fewest = min(fewest, counts[index, t])
    sizes[index, 0], sizes[index, 1], sizes[index, 2] = n_live, n_usable, n_live - fewest


@inner
def _distance(value: float, centre: float) -> float:
    """Zero in a gap, so that samples which are not usable add nothing."""
    distance = abs(value - centre)
    return distance if distance > 0.0 else 0.0


@inner
def _choose_units(data: Array, index: int, locate: bool, survey: Survey) -> None:
    """Standardised channels make the iteration blind to the data's units."""
    n_live, n, channels = survey.sizes[index, 0], data.shape[2], survey.channels[index]
    centres, scales, exposures = (
        survey.centres[index],
        survey.scales[index],
        survey.exposures[index],
    )
    for j in range(n_live):
        mean, count = 0.0, 0
        for t in range(n if locate else 0):
            if not math.isnan(data[index, channels[j], t]):
                mean += data[index, channels[j], t]
                count += 1
        centres[j] = mean / count if locate else 0.0
        count = survey.sizes[index, 1]
        if survey.sizes[index, 2]:
            channel, counts, count = data[index, channels[j]], survey.counts[index], 0
            for t in range(n):
                count += (counts[t] > 0) & (channel[t] == channel[t])
        exposures[j] = count
    for i in range(0, n_live, 4):  # each sum waits on itself, so four run together
        j, k, m = min(i + 1, n_live - 1), min(i + 2, n_live - 1), min(i + 3, n_live - 1)
        first, second = data[index, channels[i]], data[index, channels[j]]
        third, fourth = data[index, channels[k]], data[index, channels[m]]
        a = b = c = d = 0.0
        for t in range(n):
            a, b = a + _distance(first[t], centres[i]), b + _distance(second[t], centres[j])
            c, d = c + _distance(third[t], centres[k]), d + _distance(fourth[t], centres[m])
        scales[i], scales[j] = a / exposures[i], b / exposures[j]
        scales[k], scales[m] = c / exposures[k], d / exposures[m]


@inner
def _add_weights(data: Array, weights: Array, index: int, survey: Survey) -> None:
    counts, n, weighted = survey.counts, data.shape[2], len(weights) > 0
    for j in range(survey.sizes[index, 0] if weighted else 0):
        exposure, channel = 0.0, survey.channels[index, j]
        for t in range(n):
            seen = (counts[index, t] > 0) & (not math.isnan(data[index, channel, t]))
            exposure += weights[index, t] if seen else 0.0
        survey.exposures[index, j] = exposure
    total, squares, cells = 0.0, 0.0, 0.0
    for t in range(n):
        weight = (weights[index, t] if weighted else 1.0) if counts[index, t] else 0.0
        total += weight
        squares += weight * weight
        cells += weight * counts[index, t]
    survey.totals[index, 0], survey.totals[index, 1] = total, cells * total / squares


@kernel
def take_survey(
    data: Array,
    weights: Array,
    rows: Array,
    locate: bool,
    skip_zeros: bool,
    nonzero: Array,
    survey: Survey,
) -> None:
    """`nonzero` is scratch. `skip_zeros` drops all-zero samples, which have no direction."""
    for index in rows:
        if not _count_plain(data, index, locate, survey):
            _count(data, index, locate, skip_zeros, nonzero, survey)
        _choose_units(data, index, locate, survey)
        _add_weights(data, weights, index, survey)
