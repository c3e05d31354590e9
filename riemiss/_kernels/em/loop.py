"""The one EM loop. Compiled, it runs a matrix in each lane; interpreted, a large one on LAPACK."""

from riemiss._kernels.compiler import kernel
from riemiss._kernels.em.acceleration import advance
from riemiss._kernels.em.expectation import begin_step, fill_gaps, weigh
from riemiss._kernels.em.large import accumulate, factorize_update, invert, project, truncate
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
from riemiss._kernels.em.transfer import load, unload
from riemiss._typing import Array


def solve_large(
    work: EmWorkspace, problems: Problems, queue: Array, keys: Array, solutions: Solutions
) -> None:
    """Estimate the matrices listed in `queue`. A lane that finishes takes the next one."""
    started = clock = 0
    while True:
        running = closing = False
        for lane in range(work.width):
            if work.stage[0, lane] == FINISHED:
                unload(work, lane, problems, solutions)
            if work.stage[0, lane] == IDLE and started < len(queue):
                load(work, lane, problems, queue[started], keys)
                started += (lane + 1) % work.n_parts == 0
            running |= work.stage[0, lane] == RUNNING
            closing |= work.stage[0, lane] == CLOSING
        if not (running or closing):
            return
        begin_step(work)
        invert(work)
        project(work)
        fill_gaps(work)
        weigh(work, closing)
        if running:
            accumulate(work)
            maximize(work)
            if work.rank:
                truncate(work)
            factorize_update(work)
            measure_change(work)
        advance(work, clock)
        clock += 1


solve_in_lanes = kernel(solve_large)
