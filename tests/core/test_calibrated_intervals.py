"""Error bars of gaps that each cover one place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from riemiss import CovarianceImputer, DataWarning, MixtureImputer, gaps


def clouded(seed, side=48, p=24):
    """Dates whose own noise is smooth in space. Every third has a cloud over half the scene."""
    rng = np.random.default_rng(seed)
    smooth = gaussian_filter(rng.normal(size=(side, side, 2 * p)), (3, 3, 0)).reshape(-1, 2 * p)
    whole = smooth[:, :p] + rng.normal(size=(side**2, 1)) * smooth.std()
    lost = (smooth[:, p:] > 0) & (np.arange(p) % 3 == 0)
    return whole, np.where(lost, np.nan, whole)


def test_calibrated_intervals_hold_the_ground_under_clouds():
    covered = []
    for seed in range(6):
        whole, X = clouded(seed)
        imputer = CovarianceImputer().fit(X)
        misses = np.abs(imputer.transform(X) - whole)
        covered += [
            (misses < 1.645 * imputer.standard_deviations(X, calibrate=wanted))[np.isnan(X)].mean()
            for wanted in (False, True)
        ]
    plain, calibrated = np.mean(np.reshape(covered, (-1, 2)), axis=0)
    assert plain < 0.8 and 0.87 < calibrated < 0.93


@pytest.mark.parametrize("imputer", [CovarianceImputer(), MixtureImputer(2, n_mixtures=1)])
def test_draws_widen_as_the_deviations_do_and_random_gaps_not_at_all(imputer):
    whole, X = clouded(0, 32, 9)
    hidden = np.isnan(X)
    imputer.set_params(random_state=0).fit(X)
    deviations, draws = (
        imputer.standard_deviations(X, calibrate=True)[hidden],
        imputer.sample(X, 100, calibrate=True),
    )
    assert np.median(deviations / imputer.standard_deviations(X)[hidden]) > 1.1
    assert np.median(draws[:, hidden].std(axis=0) / deviations) == pytest.approx(1, abs=0.03)
    assert (draws[:, ~hidden] == X[~hidden]).all()

    X = gaps.random(whole, 0.2, random_state=0)
    plain = imputer.fit(X).standard_deviations(X)
    assert_array_equal(imputer.standard_deviations(X, calibrate=True), plain)


def test_gaps_that_cannot_be_copied_are_said_to_stay_uncalibrated():
    X = np.random.default_rng(0).normal(size=(200, 2))
    X[X[:, 0] > 0, 1] = np.nan
    with pytest.warns(DataWarning, match="nothing is calibrated"):
        CovarianceImputer().fit(X).standard_deviations(X, calibrate=True)


@pytest.mark.parametrize("estimator", ["em-student", "em-tyler"])
def test_a_feature_that_fit_never_saw_does_not_widen_the_others(estimator):
    X = np.random.default_rng(0).standard_t(4, size=(200, 4))
    X[:, 2] = np.nan
    with pytest.warns(DataWarning, match="never observed"):
        imputer = CovarianceImputer(estimator, random_state=0).fit(X)
    without, given = ([[np.nan, 1, value, 1]] for value in (np.nan, 1e4))
    assert_allclose(*(imputer.standard_deviations(row)[0, 0] for row in (without, given)))
    assert_allclose(*(imputer.sample(row)[..., 0] for row in (without, given)))
    assert (imputer.sample(given)[..., 2] == 1e4).all()
