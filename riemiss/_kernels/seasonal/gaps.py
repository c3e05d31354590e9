"""The bands that a date lacks. Among the components they span directions in which nothing is seen.

Filling them with their conditional means takes those directions out of the residual, and their
conditional covariance is the projection on them.
"""

from riemiss._kernels.compiler import inner
from riemiss._kernels.seasonal.products import clear, dot
from riemiss._kernels.seasonal.state import SeasonWorkspace
from riemiss._kernels.simd import Block, any_lane, constant, largest_count, sqrt, where
from riemiss._support.typing import Array


@inner
def count_gaps(work: SeasonWorkspace, t: int) -> int:
    """The most bands that date `t` lacks in any lane."""
    return int(work.most_gaps[t, 0])


@inner
def note_gaps(work: SeasonWorkspace, values: Block, t: int) -> None:
    """List the bands whose `values` are NaN, and find since when the dates have lacked the same."""
    p, bands = work.p, work.gap_bands + t * work.p
    count, band = largest_count(p - work.n_seen[t]), constant(values, -1.0)
    same = t > 0 and count == count_gaps(work, t - 1)
    for m in range(count):
        before, band = band, constant(values, p)
        for i in range(p - 1, -1, -1):
            band = where((before < i) & ~(values[i] == values[i]), i, band)
        bands[m] = band
        same = same and not any_lane(~(band == bands[m - p]))
    work.most_gaps[t] = count
    work.gaps_since[t] = work.gaps_since[t - 1, 0] if same else t


@inner
def forget_bases(work: SeasonWorkspace) -> None:
    """Before the dates or the `metric` change."""
    for place in range(work.n_kept):
        work.kept_dates[place] = -1.0


@inner
def project(work: SeasonWorkspace, basis: Block, count: int, vector: Block) -> None:
    """Put in `hidden` the part of `vector` that lies along the first `count` of `basis`."""
    p, pulls, hidden = work.p, work.column, work.hidden
    for j in range(p):
        pulls[j] = work.metric[j] * vector[j]
    clear(hidden, p)
    for m in range(0, count, 2):  # two at a time fill each other's waits
        first, second = basis + m * p, basis + min(m + 1, count - 1) * p
        along = across = constant(basis, 0.0)
        for j in range(p):
            along, across = along + first[j] * pulls[j], across + second[j] * pulls[j]
        across *= 1.0 if m + 1 < count else 0.0
        for j in range(p):
            hidden[j] = hidden[j] + along * first[j] + across * second[j]


@inner
def gap_basis(work: SeasonWorkspace, directions: Array, t: int) -> Block:
    """Orthonormal in the `metric`, and zero beyond the gaps that a lane has."""
    p, since = work.p, int(work.gaps_since[t, 0])
    place = since % work.n_kept
    basis = work.gap_bases + place * p * p
    if work.kept_dates[place, 0] != since:
        work.kept_dates[place] = since
        for m in range(count_gaps(work, t)):
            for lane in range(work.width):
                direction = directions[int(work.gap_bands[t * p + m, lane])]
                for j in range(p):
                    basis[m * p + j, lane] = direction[j]
        for m in range(count_gaps(work, t)):
            own = basis + m * p
            project(work, basis, m, own)
            for j in range(p):
                own[j] -= work.hidden[j]
                work.column[j] = work.metric[j] * own[j]
            square = dot(own, work.column, p)
            scale = where(square > 0.0, 1.0 / sqrt(square), 0.0)
            for j in range(p):
                own[j] *= scale
    return basis
