"""Hand a batch to the EM kernels: like with like, on every core."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from riemiss._kernels.em.loop import solve_in_lanes, solve_large
from riemiss._kernels.em.state import TYLER, EmWorkspace, Problems, Settings, Solutions
from riemiss._kernels.em.survey import Survey, take_survey
from riemiss._kernels.simd import LANES
from riemiss._parallel import frozen, run, split
from riemiss._typing import Array

_MAX_LANE_CHANNELS = (
    64  # beyond, eight matrices do not fit the cache together, and LAPACK is faster
)
_MAX_LANE_SAMPLES = 1024  # beyond, a matrix fills all the lanes with its own samples
# Work is counted in multiply-adds of one step. A task this size lasts hundredths of a second.
_TASK_WORK = 4_000_000
_NONE = frozen(np.empty((0, 0)))


class _Task(NamedTuple):
    rows: Array
    width: int
    n_parts: int


@dataclass(frozen=True)
class Batch:
    """Checked data, with what one pass over it showed."""

    data: Array
    survey: Survey
    shrinkage: Array
    sample_weight: Array | None
    target: Array | None
    n_jobs: int | None

    def take(self, rows: Array) -> "Batch":
        if len(rows) == len(self.data):
            return self
        return replace(
            self,
            data=self.data[rows],
            survey=Survey(*(field[rows] for field in self.survey)),
            shrinkage=self.shrinkage[rows],
            sample_weight=None if self.sample_weight is None else self.sample_weight[rows],
        )


def survey(data: Array, settings: Settings, n_jobs: int | None) -> Survey:
    n_matrices, p, n_times = data.shape
    found = Survey(
        kinds=np.empty((n_matrices, p), np.int8),
        channels=np.empty((n_matrices, p), np.int64),
        levels=np.empty((n_matrices, p)),
        counts=np.empty((n_matrices, n_times), np.int64),
        sizes=np.empty((n_matrices, 3), np.int64),
    )
    data, locate = frozen(np.ascontiguousarray(data)), settings.locate
    skip_zeros = settings.family == TYLER and not locate

    def take(rows: Array) -> None:
        take_survey(data, rows, locate, skip_zeros, np.empty(n_times, np.int64), found)

    run(take, split(np.arange(n_matrices), 1 + 500_000 // (p * n_times)), n_jobs)
    return found


def _plan(sizes: Array) -> list[_Task]:
    """Group matrices of equal size. The engine depends on a matrix's own size alone."""
    p, n, max_gaps = sizes.T
    work = (n + p) * p * p
    large, long = p > _MAX_LANE_CHANNELS, n > _MAX_LANE_SAMPLES
    order = np.lexsort((n, max_gaps > 0, p, long))
    kind = (2 * p + long)[order]
    tasks = []
    for group in np.split(order, np.flatnonzero(np.diff(kind)) + 1):
        if len(group) and p[group[0]]:
            width = 1 if large[group[0]] else LANES
            n_parts = width if long[group[0]] else 1
            size = min(_TASK_WORK // work[group].max(), len(group) // 4, 1024)
            tasks += [
                _Task(part, width, n_parts) for part in split(group, max(size, width // n_parts))
            ]
    return tasks


def solve(batch: Batch, settings: Settings, dof: Array) -> Solutions:
    """Estimate the live channels of each matrix; other entries of the result are zero."""
    (n_matrices, p, n_times), found = batch.data.shape, batch.survey
    weights, target = (_NONE if a is None else a for a in (batch.sample_weight, batch.target))
    inputs = batch.data, found.channels, found.counts, weights, batch.shrinkage, dof, target
    problems = Problems(*(frozen(np.ascontiguousarray(array)) for array in inputs))
    solutions = Solutions(
        covariance=np.zeros((n_matrices, p, p)),
        location=np.zeros((n_matrices, p)),
        forms=np.full((n_matrices, n_times), np.nan),
        deviance=np.zeros(n_matrices),
        shrinkage=np.zeros(n_matrices),
        n_iter=np.zeros(n_matrices, np.int64),
        outcome=np.zeros(n_matrices, np.int64),
    )

    def perform(job: _Task) -> None:
        n_live, n_samples, _ = sizes = found.sizes[job.rows].max(axis=0).tolist()
        rank = settings.rank if settings.rank < n_live else 0
        # An extrapolated point is not of low rank, so its likelihood is no fair yardstick.
        accelerate = settings.accelerate and not (rank and settings.monotone)
        chosen = settings._replace(rank=rank, accelerate=accelerate)
        work = EmWorkspace.sized(job.width, job.n_parts, sizes, len(target) > 0, chosen)
        loop = solve_in_lanes if job.width == LANES else solve_large
        with np.errstate(all="ignore"):  # a failing step is the loop's to judge
            loop(work, problems, job.rows, np.empty(n_samples, np.int64), solutions)

    tasks = _plan(found.sizes)
    run(perform, tasks, batch.n_jobs, uses_blas=any(job.width == 1 for job in tasks))
    return solutions
