"""Inputs and plain reference computations for the tests."""

import numpy as np
from scipy.linalg import eigvalsh

ESTIMATORS = [
    "em-tyler",
    "em-scm",
    "em-student",
    "tyler-obs",
    "scm-obs",
    "mean-tyler",
    "rsi",
    "rmi",
]
EM_ESTIMATORS = ESTIMATORS[:3]
TIGHT = {"tol": 1e-11, "max_iter": 5000}
EXACT = {"shrinkage": 0, **TIGHT}


def series(seed, n_matrices=6, p=5, n=60, missing=0.1):
    """Correlated, heavy-tailed samples with random gaps."""
    rng = np.random.default_rng(seed)
    toeplitz = 0.7 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    X = np.linalg.cholesky(toeplitz) @ rng.normal(size=(n_matrices, p, n))
    X *= np.sqrt(rng.gamma(2.0, size=(n_matrices, 1, n)))
    X[rng.random(X.shape) < missing] = np.nan
    return X


def spd(seed, n_matrices=20, p=5, condition=100.0):
    rng = np.random.default_rng(seed)
    rotations = np.linalg.qr(rng.normal(size=(n_matrices, p, p)))[0]
    exponents = rng.uniform(-0.5, 0.5, size=(n_matrices, 1, p))
    if p > 1:
        exponents[..., :2] = -0.5, 0.5
    matrices = (rotations * condition**exponents) @ rotations.mT
    return (matrices + matrices.mT) / 2


def classes_of_matrices(seed, n_each=30, n_classes=3, p=4, n_samples=25):
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(n_classes), n_each)
    factors = np.linalg.cholesky(spd(seed, n_classes, p, 20.0))[y]
    samples = factors @ rng.normal(size=(len(y), p, n_samples))
    return samples @ samples.mT / n_samples, y


def plain_distance(A, B):
    return np.sqrt((np.log(eigvalsh(A, B)) ** 2).sum())


def assert_valid(matrices):
    assert np.isfinite(matrices).all()
    np.testing.assert_array_equal(matrices, matrices.mT)
    assert (np.linalg.eigvalsh(matrices) > 0).all()
