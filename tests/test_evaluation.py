import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics

from riemiss.datasets import make_crop_parcels
from riemiss.evaluation import baseline_features, classification_scores, make_folds, spatial_blocks
from riemiss.evaluation._baselines import baseline_methods
from riemiss.evaluation._folds import cross_predict


@pytest.fixture
def series(rng):
    X = rng.normal(size=(6, 3, 12))
    X[rng.random(X.shape) < 0.4] = np.nan
    X[0, 1] = np.nan
    return X, np.cumsum(rng.integers(6, 25, 12))


def test_interpolation_is_numpys(series):
    X, days = series
    features = baseline_features(X, days).reshape(X.shape)
    for values, found in zip(X.reshape(-1, 12), features.reshape(-1, 12), strict=True):
        seen = ~np.isnan(values)
        assert_allclose(found, np.interp(days, days[seen], values[seen]) if seen.any() else 0)


def test_gaps_stay_without_interpolation_and_dates_are_sorted(series):
    X, days = series
    assert_array_equal(baseline_features(X[:, :, ::-1], days[::-1], False), X.reshape(6, -1))


def test_dates_from_pandas_go_by_position(series):
    X, days = series
    assert_array_equal(baseline_features(X, pd.Series(days, days)), baseline_features(X, days))


def test_own_dates_are_averaged_by_period_of_the_year():
    dates = np.array(
        [["2021-01-01", "2021-01-03", "2021-01-13"], ["2018-12-30", "NaT", "NaT"]], "datetime64[D]"
    )
    X = np.array([[[1, 3, 8]], [[5, np.nan, np.nan]]])
    expected = np.full((2, 73), np.nan)
    expected[0, [0, 2]], expected[1, 72] = (2, 8), 5
    assert_array_equal(baseline_features(X, dates, False), expected)
    assert_array_equal(baseline_features(X, dates)[:, :4], [[2, 5, 8, 8], [5, 5, 5, 5]])


def test_a_parcels_features_do_not_depend_on_the_others(series, rng):
    X, days = series
    own = days + rng.integers(0, 60, (6, 1))
    assert_array_equal(baseline_features(X[2:3], own[2:3]), baseline_features(X, own)[2:3])


@pytest.mark.filterwarnings("ignore:y_pred contains classes not in y_true")
def test_scores_are_scikit_learns(rng):
    truth, predicted = rng.choice(list("abcd"), 200), rng.choice(list("abce"), 200)
    scores = classification_scores(truth, predicted)
    assert scores["accuracy"] == metrics.accuracy_score(truth, predicted)
    assert_allclose(scores["balanced_accuracy"], metrics.balanced_accuracy_score(truth, predicted))
    assert_allclose(scores["kappa"], metrics.cohen_kappa_score(truth, predicted))
    assert_allclose(
        [list(row.values()) for row in scores["classes"].values()],
        np.transpose(
            metrics.precision_recall_fscore_support(truth, predicted, zero_division=np.nan)
        ),
    )


def test_folds_spread_each_class_however_small():
    y = np.repeat(list("abcd"), [20, 7, 2, 1])
    folds = make_folds(y)
    for label in "abcd":
        assert np.ptp(np.bincount(folds[y == label], minlength=5)) <= 1
    assert sorted(make_folds(list("aabbc"))) == [0, 1, 2, 3, 4]


def test_a_block_stays_in_one_fold(rng):
    points = rng.uniform(-2, 2, (300, 2))
    folds = make_folds(rng.integers(3, size=300), 4, groups=spatial_blocks(points, 1))
    assert len({(*square, fold) for square, fold in zip(points // 1, folds, strict=True)}) == 16
    assert set(folds) == {0, 1, 2, 3}


def test_impossible_folds_are_refused():
    with pytest.raises(ValueError, match="5 folds need at least as many groups; got 2"):
        make_folds([0, 1] * 5, groups=[0] * 5 + [1] * 5)
    with pytest.raises(ValueError, match="finite coordinates"):
        spatial_blocks([[0, np.nan]], 1)


def test_no_item_is_classified_by_a_model_that_saw_it():
    y = np.arange(10)

    def recall(train, test):
        return np.where(np.isin(test, train), y[test], -1)

    assert (cross_predict({"m": recall}, y, y % 3)["m"] == -1).all()


def test_baselines_cope_with_a_lost_date_and_a_class_of_one():
    simulated = make_crop_parcels(120, n_classes=2, n_bands=4, n_dates=12, random_state=0)
    X, y = simulated.X.copy(), simulated.labels.copy()
    X[:, :, 3], y[0] = np.nan, "x"
    methods = baseline_methods(X, y, simulated.dates, 0)
    found = cross_predict(methods, y, make_folds(y, 2))
    majority = np.mean(found.pop("majority class") == y)
    assert majority == np.unique(y, return_counts=True)[1].max() / 120
    assert all(np.mean(labels == y) > majority for labels in found.values())
