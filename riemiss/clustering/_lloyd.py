"""One run of k-means under the affine-invariant distance."""

from typing import NamedTuple

import numpy as np

from riemiss._typing import Array
from riemiss.geometry._engine import all_squared_distances
from riemiss.geometry._lapack import inverse_factor
from riemiss.geometry._mean import TOL, MeanSearch
from riemiss.geometry._stack import Stack

# While labels still change, a mean need only be found to this share of the distance it must move.
_ROUGH = 0.2
# A matrix leaves its cluster only for one that is nearer by more than rounding.
_MARGIN = 1e-11


class Clustering(NamedTuple):
    centres: Array
    labels: Array
    inertia: float
    n_iter: int
    converged: bool


def seed_centres(stack: Stack, n_clusters: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """k-means++: draw each centre in proportion to its squared distance from those so far.

    Also return every matrix's squared distance to each.
    """
    everything = np.arange(stack.n_matrices)
    centres, squares = [], np.empty((stack.n_matrices, n_clusters))
    odds = np.ones(stack.n_matrices)
    for k in range(n_clusters):
        # With only duplicates left, any matrix will do.
        chosen = rng.choice(everything, p=odds / odds.sum() if odds.any() else None, size=1)
        centres.append(stack.take(chosen)[0])
        squares[:, k] = stack.distances(centres[-1][None], [everything])[0]
        odds = np.minimum(odds, squares[:, k]) if k else squares[:, 0].copy()
    return np.array(centres), squares


class _Lloyd:
    """Lloyd's iteration, skipping the distances that the triangle inequality rules out (Elkan)."""

    def __init__(self, stack: Stack, centres: Array, squares: Array) -> None:
        self.stack, self.n_clusters = stack, len(centres)
        self.lower = np.sqrt(squares)  # never above the distance from a matrix to a centre
        self.labels = squares.argmin(axis=1)
        self.own = self.lower.min(axis=1)
        self.centres = centres.copy()
        self._refill()
        self.search = MeanSearch(stack, self.centres, *self._members())

    def _members(self) -> tuple[list[Array], list[Array]]:
        groups = [np.flatnonzero(self.labels == k) for k in range(self.n_clusters)]
        return groups, [np.full(len(rows), 1 / len(rows)) for rows in groups]

    def _refill(self) -> Array:
        """Centre each empty cluster on the worst-served matrix that can be spared."""
        sizes = np.bincount(self.labels, minlength=self.n_clusters)
        empty = np.flatnonzero(sizes == 0)
        for k in empty:
            chosen = np.where(sizes[self.labels] > 1, self.own, -1.0).argmax()
            sizes[self.labels[chosen]] -= 1
            self.labels[chosen], self.own[chosen], sizes[k] = k, 0.0, 1
            self.centres[k], self.lower[:, k] = self.stack.take(np.array([chosen]))[0], 0.0
        return empty

    def move_centres(self, exactly: bool) -> None:
        search, before = self.search, self.centres
        search.descend(1e2 * TOL if exactly else np.maximum(_ROUGH * search.slopes, 1e2 * TOL))
        self.centres = search.centres
        for rows, squares in zip(search.groups, search.squares, strict=True):
            self.own[rows] = np.sqrt(squares)
        both = np.concatenate([before, self.centres])
        between = np.sqrt(all_squared_distances(both, self.centres, self.stack.n_jobs))
        self.lower -= between[: self.n_clusters].diagonal()
        apart = between[self.n_clusters :]
        np.maximum(self.lower, apart[self.labels] - self.own[:, None], out=self.lower)

    def assign(self) -> int:
        """Give each matrix to its nearest centre; return how many changed."""
        before, everything = self.labels.copy(), np.arange(len(self.labels))
        self.lower[everything, before] = self.own
        doubtful = [np.flatnonzero(column) for column in (self.lower < self.own[:, None]).T]
        measured = self.stack.distances(self.centres, doubtful)
        for k, (rows, squares) in enumerate(zip(doubtful, measured, strict=True)):
            self.lower[rows, k] = found = np.sqrt(squares)
            nearer = found + _MARGIN * (1 + found) < self.own[rows]
            self.labels[rows[nearer]], self.own[rows[nearer]] = k, found[nearer]
        refilled = self._refill()
        changed = np.flatnonzero(self.labels != before)
        if len(changed) or len(refilled):
            self._regroup(changed, before[changed], refilled)
        return len(changed)

    def _regroup(self, changed: Array, origins: Array, refilled: Array) -> None:
        """Correct each gradient for the matrices that came and went, without a pass over all."""
        search, destinations = self.search, self.labels[changed]
        involved = [(origins == k) | (destinations == k) for k in range(self.n_clusters)]
        signs = [np.where(destinations[some] == k, 1.0, -1.0) for k, some in enumerate(involved)]
        corrections, _ = self.stack.logarithms(
            search.whiteners, [changed[some] for some in involved], signs
        )
        old_sizes = [len(rows) for rows in search.groups]
        search.groups, search.weights = self._members()
        for k, rows in enumerate(search.groups):
            search.gradients[k] = (old_sizes[k] * search.gradients[k] + corrections[k]) / len(rows)
            search.squares[k] = self.own[rows] ** 2
        for k in refilled:
            search.factors[k] = np.linalg.cholesky(self.centres[k])
            search.whiteners[k], search.gradients[k] = inverse_factor(self.centres[k]), 0.0


def run_lloyd(
    stack: Stack, centres: Array, squares: Array, max_iter: int, tol: float
) -> Clustering:
    """Iterate from `centres`, to which the matrices are `squares` away, until labels settle."""
    state, settled, converged, n_iter = _Lloyd(stack, centres, squares), False, False, 0
    while not converged and n_iter < max_iter:
        n_iter += 1
        exactly = settled or n_iter == max_iter
        state.move_centres(exactly)
        settled = state.assign() <= tol * stack.n_matrices
        converged = settled and exactly
    return Clustering(state.centres, state.labels, float((state.own**2).sum()), n_iter, converged)
