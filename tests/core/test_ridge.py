import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import rbf_kernel

from riemiss.learners import _ridge


def solve(X, landmarks, targets, weights, alpha, rough):
    return _ridge.solve_ridge(
        landmarks, alpha, lambda basis: basis.sums(X, targets, weights), rough
    )


def peer_scores(X, landmarks, targets, weights, alpha, new):
    """Ridge regression on Nystroem's features is the same model."""
    whitener = np.linalg.inv(sqrtm(rbf_kernel(landmarks, gamma=1)))
    seen, unseen = (rbf_kernel(some, landmarks, gamma=1) @ whitener for some in (X, new))
    return Ridge(alpha, fit_intercept=False).fit(seen, targets, weights).predict(unseen)


@pytest.mark.parametrize(("rough", "error"), [(False, 1e-5), (True, 1e-3)])
def test_held_out_groups_get_the_scores_of_a_fit_without_them(rng, rough, error):
    X, targets, weights = rng.normal(size=(30, 4)), rng.normal(size=(30, 2)), rng.uniform(1, 2, 30)
    owners, X = np.sort(rng.integers(12, size=30)), X / 2
    solution = solve(X, X[:9], targets, weights, 1.0, rough)
    found = _ridge.held_out_scores(solution, X, targets, weights, owners)
    for owner in np.unique(owners):
        rest = owners != owner
        expected = peer_scores(X[rest], X[:9], targets[rest], weights[rest], 1.0, X[~rest])
        assert_allclose(found[~rest], expected, atol=error)


def test_single_precision_gives_the_scores_of_a_peer_in_double(rng):
    X, weights = rng.normal(size=(3000, 20)) / np.sqrt(40), rng.uniform(0.5, 2, 3000)
    targets = np.sign(X[:, :3] * X[:, 3:6])
    solution = solve(X, X[:300], targets, weights, 0.2, rough=True)
    assert solution.basis.real is np.float32
    found = rbf_kernel(X, X[:300], gamma=1) @ solution.coefficients
    assert_allclose(found, peer_scores(X, X[:300], targets, weights, 0.2, X), atol=5e-3)


def test_double_precision_takes_over_where_rounding_would_matter(rng):
    X, weights = rng.normal(size=(4000, 6)) / np.sqrt(12), np.full(4000, 100.0)
    targets = np.sign(np.sin(9 * X[:, :2]))
    rough, exact = (solve(X, X[:400], targets, weights, 1e-5, tried) for tried in (True, False))
    assert rough.basis.real is np.float64
    assert_allclose(rough.coefficients, exact.coefficients)


def test_a_far_outlier_is_measured_in_double_precision(rng):
    X = np.r_[[[1e25, 0.0]], 1e3 + rng.normal(size=(5, 2))]
    found = _ridge.Basis(X[1:], np.float32).kernel(X)
    assert_allclose(found, np.exp(-(((X[:, None] - X[1:]) ** 2).sum(axis=2))), atol=1e-8)
