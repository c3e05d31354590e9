"""What a new user gets wrong is read rightly, refused with a remedy, or warned of."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from riemiss import (
    MDRM,
    DataWarning,
    IncompleteCovariances,
    ParcelClassifier,
    SeasonalHarmonics,
    cluster_image,
    estimate_covariance,
    gaps,
)
from riemiss.datasets import make_crop_parcels, make_field_scene
from riemiss.windows import SlidingWindows


@pytest.fixture(scope="module")
def made():
    return make_crop_parcels(120, n_classes=3, n_bands=4, n_dates=24, random_state=0)


@pytest.fixture(scope="module")
def model(made):
    return ParcelClassifier(random_state=0).fit(made.X, made.labels, made.dates)


@pytest.fixture(scope="module")
def image():
    return make_field_scene((16, 20), n_classes=2, n_bands=3, random_state=0).image


@pytest.mark.parametrize("order", [("band", "y", "x"), ("x", "band", "y")])
def test_an_image_is_read_by_the_names_of_its_axes(image, order):
    named = xr.DataArray(image, dims=("y", "x", "band")).transpose(*order)
    assert_array_equal(*(cluster_image(cube, 2, random_state=0) for cube in (named, image)))
    assert_array_equal(SlidingWindows(named)[:], SlidingWindows(image)[:])


def test_series_are_read_by_the_names_of_their_axes(made, model):
    named = xr.DataArray(made.X, dims=("id", "band", "time")).transpose("time", "id", "band")
    assert_array_equal(model.predict_proba(named), model.predict_proba(made.X))
    first, second = estimate_covariance(named.isel(id=0)), estimate_covariance(made.X[0])
    assert_array_equal(first.covariance, second.covariance)


def test_bare_arrays_that_seem_transposed_get_a_warning(image, rng):
    with pytest.warns(DataWarning, match="3 rows, 16 columns and 20 bands.*moveaxis"):
        cluster_image(np.moveaxis(image, -1, 0), 2, random_state=0)
    for table in pd.DataFrame(rng.normal(size=(12, 5))), rng.normal(size=(70, 3)):
        with pytest.warns(DataWarning, match="transpose"):
            estimate_covariance(table)


def test_errors_name_the_remedy(made, model):
    swapped = made.X.swapaxes(1, 2)
    for X, remedy in [
        (swapped, "swapaxes"),
        (made.X[0], r"X\[None\]"),
        (made, "Pass its X"),
        (pd.DataFrame(made.X[0]), "read_parcels"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            model.predict(X)
    with pytest.raises(ValueError, match="swapaxes"):
        ParcelClassifier().fit(swapped, made.labels, made.dates)


@pytest.mark.parametrize(
    ("factor", "words"), [(1e-4, "10,000 times smaller"), (10, "10 times larger")]
)
def test_other_units_get_a_warning(made, model, factor, words):
    with pytest.warns(DataWarning, match=words):
        model.predict(made.X * factor)


def test_another_part_of_the_year_gets_a_warning(made, model):
    for X, dates in (made.X[..., :10], made.dates[:10]), (made.X, np.arange(24)):
        with pytest.warns(DataWarning, match="another part of the year"):
            model.predict(X, dates)


def test_ordinary_differences_get_none(made, model):
    with warnings.catch_warnings(action="error"):
        model.predict(gaps.lost_dates(made.X * 1.5, 0.5, random_state=0), made.dates + 375)
        for label in np.unique(made.labels):
            model.predict(made.X[made.labels == label][:1])


def test_own_dates_pass_through_a_search(made):
    X, y, own = made.X, made.labels, np.tile(made.dates, (len(made.X), 1))
    model = ParcelClassifier(random_state=0)
    expected = cross_val_score(model, X, y, cv=2, params={"dates": made.dates})
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(model, {}, cv=2, error_score="raise").fit(X, y, dates=own)
    assert search.best_score_ == pytest.approx(expected.mean())


def test_own_dates_pass_through_a_pipeline(made):
    X, y, own = made.X, made.labels, np.tile(made.dates, (len(made.X), 1))
    parts = make_pipeline(SeasonalHarmonics(), IncompleteCovariances(), MDRM())
    expected = parts.fit(X, y, seasonalharmonics__dates=made.dates).predict(X)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(parts.fit(X, y, dates=own).predict(X, dates=own), expected)
