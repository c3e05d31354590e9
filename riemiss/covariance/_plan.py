"""Cut a batch into tasks. How a matrix is handled depends on its own size alone."""

from itertools import pairwise

import numpy as np

from riemiss._kernels.em.state import Layout, Settings
from riemiss._kernels.em.survey import Survey
from riemiss._kernels.simd import LANES
from riemiss._support.parallel import split
from riemiss._support.typing import Array

# Beyond this, eight matrices are far larger than the cache, and LAPACK takes over.
_MAX_LANE_CHANNELS = 112
# Beyond this, a matrix fills all the lanes with its own samples.
_MAX_LANE_SAMPLES = 1024
# Work is counted in multiply-adds of one step. A task this size lasts hundredths of a second.
_TASK_WORK, _LAPACK_TASK_WORK = 12_000_000, 150_000_000
# Each shard repeats the M-step, which is cheap only beside this many samples for each channel.
_SHARD_SAMPLES_PER_CHANNEL = 32
_SHARD_CELLS = 200_000
_MAX_SHARDS = 16
_LENGTHY_WORK = 200_000_000  # tenths of a second


def _count_shards(p: int, n_samples: int) -> int:
    """A power of two, to share out evenly among the usual numbers of cores."""
    most = min(p * n_samples // _SHARD_CELLS, n_samples // (_SHARD_SAMPLES_PER_CHANNEL * p))
    return 1 << min(max(most, 1), _MAX_SHARDS).bit_length() - 1


def group_rows(found: Survey, n_threads: int) -> list[Array]:
    """The matrices of each task: like with like, and long ones alone."""
    p, n, max_gaps = found.sizes.T
    work, long = (n + p) * p * p, n > _MAX_LANE_SAMPLES
    kind = 4 * p + 2 * (max_gaps > 0) + long
    order, tasks = np.lexsort((n, kind)), []
    for group in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        if len(group) and p[group[0]]:
            on_lapack = p[group[0]] > _MAX_LANE_CHANNELS
            fewest, most = (1, _LAPACK_TASK_WORK) if on_lapack else (LANES, _TASK_WORK)
            # As many tasks for each thread, and at least two if there are threads to balance.
            rounds = max(min(2, n_threads), -(-int(work[group].sum()) // (most * n_threads)))
            size = -(-len(group) // (rounds * n_threads))
            tasks += split(group, 1 if long[group[0]] else max(size, fewest))
    return tasks


def uses_lapack(found: Survey) -> bool:
    return bool((found.sizes[:, 0] > _MAX_LANE_CHANNELS).any())


def is_lengthy(layout: Layout, n_matrices: int, settings: Settings) -> bool:
    """Whether the task could keep its caller from hearing Ctrl-C, if it took every step allowed."""
    step = (layout.n_samples + layout.p) * layout.p**2 + layout.n_samples * layout.max_gaps**3
    return step * settings.max_iter * -(-n_matrices // layout.width) > _LENGTHY_WORK


def lay_out(found: Survey, rows: Array, settings: Settings) -> list[Layout]:
    """The workspaces of one task: several if threads can share a very long matrix."""
    p, n_samples, max_gaps = found.sizes[rows].max(axis=0).tolist()
    width, n_times = 1 if p > _MAX_LANE_CHANNELS else LANES, found.counts.shape[1]
    n_parts = width if n_samples > _MAX_LANE_SAMPLES else 1
    n_shards = 1 if settings.needs_all_forms else _count_shards(p, n_samples)
    if n_shards == 1:
        return [Layout(width, n_parts, p, n_samples, max_gaps, 0, n_times, False)]
    size = -(-n_samples // n_shards)
    times = range(n_times) if n_samples == n_times else np.flatnonzero(found.counts[rows[0]])
    cuts = [0, *times[size::size], n_times]
    return [Layout(width, n_parts, p, size, max_gaps, *span, True) for span in pairwise(cuts)]
