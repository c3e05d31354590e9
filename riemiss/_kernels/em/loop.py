"""The one EM loop. It runs a matrix in each lane or, with one lane, a large one on LAPACK."""

from riemiss._kernels.compiler import kernel
from riemiss._kernels.em.acceleration import advance
from riemiss._kernels.em.expectation import begin_step, centre, fill_gaps, finish_sums, weigh
from riemiss._kernels.em.large import (
    accumulate,
    factorize_update,
    invert,
    measure,
    multiply_out,
    project,
    truncate,
)
from riemiss._kernels.em.maximization import maximize, measure_change
from riemiss._kernels.em.state import (
    CLOSING,
    FINISHED,
    IDLE,
    RUNNING,
    EmWorkspace,
    Problems,
    Solutions,
)
from riemiss._kernels.em.transfer import load, read_samples, unload
from riemiss._support.typing import Array


@kernel
def iterate(
    work: EmWorkspace,
    problems: Problems,
    queue: Array,
    keys: Array,
    solutions: Solutions,
    resuming: bool,
) -> bool:
    """Estimate the matrices listed in `queue`. A lane that finishes takes the next one.

    Return whether all are done, or halted. A shard returns after each E-step, to have its sums
    pooled.
    """
    started = len(queue) if resuming else 0
    while True:
        running = closing = fresh = False
        for lane in range(0, work.width, work.n_parts):
            if work.stage[0, lane] == FINISHED:
                unload(work, lane, problems, solutions)
            if work.stage[0, lane] == IDLE and started < len(queue):
                load(work, lane, problems, queue[started], keys)
                started, fresh = started + 1, True
            running |= work.stage[0, lane] == RUNNING
            closing |= work.stage[0, lane] == CLOSING
        if not (running or closing):
            return True
        if fresh:
            read_samples(work, problems)
        if not resuming:
            # With equal weights and nothing to fill in, every step has the moments of the first.
            keeps_moments = not (fresh or work.robust or work.copies or work.is_shard)
            begin_step(work, keeps_moments)
            invert(work)
            for first in range(0, work.n, work.chunk):
                count = min(work.chunk, work.n - first)
                if work.copies:
                    centre(work, first, count)
                if work.max_gaps:
                    project(work, count)
                    fill_gaps(work, first, count)
                elif work.robust or work.scored:
                    measure(work, first, count)
                if work.halted[0, 0]:
                    return True
                weigh(work, first, count, closing)
                if running and not keeps_moments:
                    accumulate(work, first, count)
            if work.is_shard:
                return False
        resuming = False
        finish_sums(work, closing)
        if closing:
            multiply_out(work)
        if running:
            maximize(work)
            if work.rank:
                truncate(work)
            factorize_update(work)
            measure_change(work)
        advance(work)
