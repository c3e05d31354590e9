"""The arithmetic of kernel ridge regression on landmarks.

Vectors are measured in widths of the kernel, from an origin among them: distances far from it
would lose their digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from riemiss._kernels.lapack import blas, lapack
from riemiss._support.typing import Array

USUAL = 0.97  # the share of items like those of fit that each measure of novelty passes
_JITTER = 1e-6
_LEADING = 24
# In single precision:
_LONGEST = 1e3  # the greatest squared length, in widths of the kernel, that keeps enough digits
_ROUNDING = 2e-6  # bounds the norm of a sum of products' error, over that of its longest row
_HARMLESS = 0.02  # the most that scores may move, in root mean square, beside the targets' own
_MOST_LEVERAGE = 0.99


def _negated_squares(vectors: Array, others: Array, real: type = np.float64) -> Array:
    """Of the distances. One product does it all, which spares passes over a large result."""
    own, their = (np.einsum("ij,ij->i", some, some) for some in (vectors, others))
    if max(own.max(), their.max()) > _LONGEST:
        real = np.float64
    left: Array = np.concatenate(
        [vectors, own[:, None], np.ones((len(own), 1))], axis=1, dtype=real
    )
    right = np.c_[2 * others, -np.ones(len(others)), -their]
    return left @ right.astype(real, copy=False).T


def _named(routine: str, array: Array) -> str:
    return ("s" if array.dtype == np.float32 else "d") + routine


def usual_gamma(vectors: Array) -> float:
    """One over the typical squared distance between two of them."""
    spread = 2 * vectors.var(axis=0).sum()
    return float(1 / spread) if spread else 1.0


def usual_reach(landmarks: Array) -> float:
    """The distance within which most landmarks have another; infinite if that is unknown."""
    centred = landmarks - landmarks.mean(axis=0)
    negated = _negated_squares(centred, centred)
    negated[negated >= 1e-10 * negated.min()] = -np.inf  # itself, and its duplicates
    return float(np.sqrt(np.quantile(-negated.max(axis=1), USUAL, method="higher")))


class Basis:
    """Gaussian kernels of unit width to some landmarks, computed as `real` numbers."""

    def __init__(self, landmarks: Array, real: type) -> None:
        self.landmarks, self.real = landmarks.astype(np.float64), real
        self.among = np.exp(_negated_squares(self.landmarks, self.landmarks))
        leading = np.linalg.qr(self.among @ self.among[:, :_LEADING])[0]
        self.leading = np.ascontiguousarray(leading.astype(real), np.float64)

    def kernel(self, vectors: Array, n_spare: int = 0) -> Array:
        """With `n_spare` more columns, for the caller to fill."""
        landmarks = np.pad(self.landmarks, [(0, n_spare), (0, 0)])
        exponents = _negated_squares(vectors, landmarks, self.real)
        return np.exp(exponents, out=exponents)

    def sums(self, vectors: Array, targets: Array, weights: Array) -> Array:
        """``A' W A`` for ``A = [K - K V V', K V, targets]``. Those of batches add up.

        The `leading` directions V hold most of the kernel K. Kept apart, they do not round away
        the rest.
        """
        size, count = self.leading.shape
        columns = self.kernel(vectors, count + targets.shape[1])
        leading, (n_items, width) = self.leading.astype(columns.dtype), columns.shape
        along = columns[:, :size] @ leading
        product = size, n_items, count, -1.0, leading, count, along, count
        blas(_named("gemm", columns), "T", "N", *product, 1.0, columns, width)
        columns[:, size:] = np.c_[along, targets]
        if (weights != 1).any():
            columns *= np.sqrt(weights[:, None]).astype(columns.dtype)
        return columns.T @ columns


class Solution(NamedTuple):
    basis: Basis
    factor: Array  # of the ridge system, in its lower triangle
    coefficients: Array


def _solve(basis: Basis, sums: Array, alpha: float) -> Solution | None:
    """None if the rounding in `sums` matters."""
    leading, size, width = basis.leading, len(basis.leading), sum(basis.leading.shape)
    products, crossed = sums[:size, :size], sums[size:width]
    shifted = crossed[:, :size] + crossed[:, size:width] @ leading.T / 2
    system = np.c_[shifted.T, leading] @ np.r_[leading.T, shifted]
    system += products
    system += alpha * basis.among
    rounding = 0.0
    if basis.real is np.float32:
        rounding = _ROUNDING * np.sqrt(np.einsum("ij,ij->i", products, products).max())
    # Duplicate landmarks make the system singular; its rounding grows with its size.
    system[np.diag_indices(size)] += _JITTER + 1e-15 * np.trace(system) + rounding
    if not lapack("dpotrf", "U", size, system, size):
        return None
    targets = sums[:size, width:] + leading @ crossed[:, width:]
    coefficients = cho_solve((system.T, False), targets, check_finite=False)
    if rounding:
        # What was added outweighs the rounding, and moves the scores by less than this.
        pulls = rounding * coefficients
        moved = np.vdot(pulls, cho_solve((system.T, False), pulls, check_finite=False))
        if not moved < _HARMLESS**2 * np.trace(sums[width:, width:]):
            return None
    return Solution(basis, system, coefficients)


def solve_ridge(
    landmarks: Array, alpha: float, add_up: Callable[[Basis], Array], rough: bool
) -> Solution:
    """`add_up` gives `Basis.sums` over all the data. If `rough`, float32 is tried first."""
    for real in (np.float32, np.float64) if rough else (np.float64,):
        basis = Basis(landmarks, real)
        if solution := _solve(basis, add_up(basis), alpha):
            return solution
    raise ValueError("The kernel's equations are singular. Raise alpha, or lower n_landmarks.")


def _through_factor(factor: Array, kernel: Array) -> Array:
    """``kernel @ inverse(factor)'``, in place."""
    n_items, size = kernel.shape
    factor = factor.astype(kernel.dtype, copy=False)
    blas(_named("trsm", kernel), "L", "U", "T", "N", size, n_items, 1.0, factor, size, kernel, size)
    return kernel


def held_out_scores(
    solution: Solution, vectors: Array, targets: Array, weights: Array, owners: Array
) -> Array:
    """The score that each item would get, had its group been left out of `solve_ridge`.

    `owners` numbers the groups, whose members stand together.
    """
    basis, factor, coefficients = solution
    kernel = basis.kernel(vectors)
    residuals = targets - kernel @ coefficients.astype(kernel.dtype)
    solved = _through_factor(factor, kernel)
    is_rough = solved.dtype == np.float32
    if is_rough and (np.einsum("im,im->i", solved, solved) * weights).max() > _MOST_LEVERAGE:
        solved = _through_factor(factor, basis.kernel(vectors).astype(np.float64))
    _, starts, counts = np.unique(owners, return_index=True, return_counts=True)
    for count in np.unique(counts):
        rows = starts[counts == count, None] + np.arange(count)
        members = solved.reshape(*rows.shape, -1) if rows.size == len(solved) else solved[rows]
        leverage = np.einsum("gim,gjm->gij", members, members) * weights[rows][:, None]
        residuals[rows] = np.linalg.solve((1 + 1e-9) * np.eye(count) - leverage, residuals[rows])
    return targets - residuals
