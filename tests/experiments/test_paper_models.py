import numpy as np
import pytest
from scipy import stats

from riemiss.datasets import make_haystack, make_scaled_gaussian


def second_moment(samples):
    return samples.T @ samples / len(samples)


def test_samples_are_gaussian_given_their_exponential_textures():
    data = make_scaled_gaussian(2, 20_000, n_channels=3, random_state=0)
    expected = [[1, 0.7, 0.49], [0.7, 1, 0.7], [0.49, 0.7, 1]]
    np.testing.assert_allclose(data.covariance, expected)
    gaussian = data.X[1].T / np.sqrt(data.textures[1])[:, None]
    np.testing.assert_allclose(second_moment(gaussian), expected, atol=0.03)
    assert stats.kstest(gaussian[:, 0], "norm").pvalue > 0.01
    assert stats.kstest(data.textures[1], "expon").pvalue > 0.01
    assert data.simulated and not data.outliers.any()


def test_the_signal_lies_along_the_leading_eigenvectors():
    low = make_scaled_gaussian(1, 1, rank=5, snr=4).covariance
    vectors = np.linalg.svd(make_scaled_gaussian(1, 1).covariance)[0]
    np.testing.assert_allclose(vectors.T @ low @ vectors, np.diag([5] * 5 + [1] * 10), atol=1e-10)


def test_haystack_outliers_avoid_the_signal():
    data = make_haystack(
        2, 40_000, n_channels=4, rank=1, outlier_fraction=0.25, outlier_snr=6, random_state=0
    )
    assert data.outliers.sum(axis=1).tolist() == [10_000, 10_000]
    rotated = data.X[0].T @ np.linalg.svd(data.covariance)[0]
    for rows, variances in (~data.outliers[0], [11, 1, 1, 1]), (data.outliers[0], [1, 7, 7, 7]):
        np.testing.assert_allclose(second_moment(rotated[rows]), np.diag(variances), atol=0.3)


@pytest.mark.parametrize("make", [make_haystack, make_scaled_gaussian])
def test_the_seed_fixes_the_data(make):
    first, again, other = (make(2, 9, random_state=seed).X for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("make", [make_haystack, make_scaled_gaussian])
@pytest.mark.parametrize("bad", [{"rank": 16}, {"correlation": 1}, {"snr": -1}, {"n_channels": 0}])
def test_bad_options_are_named(make, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make(2, 9, **bad)
