"""What the EM loop is given, and what it keeps for each lane."""

from typing import NamedTuple

from riemiss._kernels.eigen import scratch_size
from riemiss._kernels.simd import Block
from riemiss._kernels.triangular import triangle
from riemiss._kernels.workspace import Workspace
from riemiss._typing import Array

GAUSSIAN, TYLER, STUDENT = range(3)
# A lane's stage. CLOSING evaluates the answer once more, for its textures and likelihood.
IDLE, RUNNING, CLOSING, FINISHED = range(4)
CONVERGED, STOPPED, DEGENERATE = range(3)
AUTO = -1.0

TILE = 4  # samples handled together, so that each matrix entry is loaded once for all four
MEMORY = 6  # past steps that extrapolation draws on


class Problems(NamedTuple):
    """The inputs, one matrix a row. `sample_weight` and `target` are empty when not used."""

    data: Array
    channels: Array  # those to estimate come first
    usable: Array  # the samples that count
    sample_weight: Array
    shrinkage: Array  # an amount, or AUTO
    dof: Array
    target: Array


class Solutions(NamedTuple):
    """The outputs, one matrix a row."""

    covariance: Array
    location: Array
    forms: Array  # each sample's squared Mahalanobis distance, over its observed channels
    deviance: Array  # minus twice the log-likelihood, less the density's constants
    shrinkage: Array
    n_iter: Array
    outcome: Array


class Settings(NamedTuple):
    family: int
    rank: int  # 0 for full rank
    locate: bool
    accelerate: bool
    monotone: bool  # refuse any step that lowers the likelihood
    scored: bool  # compute the deviance
    max_iter: int
    tol: float


class EmWorkspace(Workspace):
    """Samples have p + 1 entries: the spare channel, always zero, pads short lists of gaps.

    An estimate is a vector: the packed triangle of ``U D U'``, with log D on the diagonal, then
    the location. Any such vector is positive definite, so it can be extrapolated freely.
    """

    width: int
    n_parts: int  # 1, or `width` when the lanes share out the samples of one long matrix
    p: int
    n: int
    max_gaps: int
    family: int
    rank: int
    locate: int
    accelerate: int
    monotone: int
    scored: int
    max_iter: int
    has_target: int
    tol: float

    # The problem, standardised, with the samples sorted by their pattern of gaps
    matrix_index: Block
    n_usable: Block
    centre: Block
    scale: Block
    times: Block
    samples: Block
    sample_weight: Block
    gaps: Block
    n_gaps: Block
    pattern_weight: Block  # the total weight of a run of equal patterns, at its first sample
    target: Block
    total_weight: Block
    cells: Block
    requested: Block
    dof: Block

    # One step
    estimate: Block
    reciprocals: Block
    inverse: Block
    precision: Block
    filled: Block
    projected: Block
    forms: Block
    moments: Block
    small: Block
    vectors: Block
    scratch: Block
    shift: Block
    weight_sum: Block
    power: Block
    deviance: Block
    amount: Block
    update: Block
    definite: Block
    residual: Block

    # Progress
    stage: Block
    outcome: Block
    n_steps: Block
    extrapolated: Block
    depth: Block
    last_estimate: Block
    last_update: Block
    last_residual: Block
    last_change: Block
    last_deviance: Block
    update_steps: Block
    residual_steps: Block
    leap: Block  # the last extrapolation, whitened like the residual
    whitened_steps: Block  # update_steps, likewise
    gram: Block
    system: Block
    mixture: Block

    @classmethod
    def sized(
        cls, width: int, n_parts: int, sizes: list[int], has_target: bool, settings: Settings
    ) -> "EmWorkspace":
        p, n_samples, max_gaps = sizes
        n, size = -(-n_samples // (TILE * n_parts)) * TILE, triangle(p) + p
        fields: dict[str, object] = dict.fromkeys(cls.__annotations__, (1,))
        for shape, names in [
            ((p,), "centre scale reciprocals shift"),
            ((n,), "times sample_weight n_gaps pattern_weight forms"),
            ((n, p + 1), "samples filled projected"),
            ((n, max_gaps), "gaps"),
            ((triangle(p),), "target inverse small"),
            ((p + 1, p + 1), "precision moments"),
            ((p, p), "vectors"),
            ((scratch_size(p) + p,), "scratch"),
            ((size,), "estimate update leap residual last_estimate last_update last_residual"),
            ((MEMORY, size), "update_steps residual_steps whitened_steps"),
            ((MEMORY, MEMORY), "gram system"),
            ((3, MEMORY), "mixture"),
        ]:
            fields |= dict.fromkeys(names.split(), shape)
        fields |= settings._asdict() | {"n_parts": n_parts}
        fields |= {"width": width, "p": p, "n": n, "max_gaps": max_gaps, "has_target": has_target}
        return cls(width, fields)
