"""One pass over the data, to learn what can be estimated from each matrix."""

import math
from typing import NamedTuple

from riemiss._kernels.compiler import kernel
from riemiss._typing import Array

LIVE, FLAT, UNSEEN = range(3)


class Survey(NamedTuple):
    kinds: Array  # (n_matrices, n_channels): LIVE, FLAT (no spread) or UNSEEN
    channels: Array  # (n_matrices, n_channels): the live ones, in order, then unset
    levels: Array  # (n_matrices, n_channels): the first observed value
    counts: Array  # (n_matrices, n_times): live channels observed; 0 if the sample is not usable
    sizes: Array  # (n_matrices, 3): live channels, usable samples, most gaps in a sample


@kernel
def take_survey(
    data: Array, rows: Array, locate: bool, skip_zeros: bool, nonzero: Array, survey: Survey
) -> None:
    """`nonzero` is scratch. `skip_zeros` drops all-zero samples, which have no direction."""
    kinds, channels, levels, counts, sizes = survey
    _, p, n = data.shape
    for index in rows:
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
