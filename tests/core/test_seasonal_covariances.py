import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.classification import MDM
from scipy.linalg import block_diag

from riemiss import MDRM, DataWarning, SeasonalCovariances, gaps, geometry
from riemiss._kernels.seasonal import state
from riemiss.datasets import make_crop_parcels

START = np.datetime64("2020-10-01").astype(float)


def basis(places, k):
    return np.cos(np.pi * np.outer(places, np.arange(k))) * np.where(np.arange(k), np.sqrt(2), 1)


def simulate(rng, days, n_parcels=300, n_bands=3, noise=0.1):
    """Smooth curves whose bands share a factor, and the curves without their noise."""
    slopes = rng.normal(size=(n_parcels, n_bands, 5)) + 2 * rng.normal(size=(n_parcels, 1, 5))
    curves = 10 + slopes @ basis((days - days[0]) / np.ptp(days), 5).T
    return curves + noise * rng.normal(size=curves.shape), curves


@pytest.fixture(scope="module")
def made():
    return make_crop_parcels(200, n_classes=3, n_bands=4, n_dates=30, random_state=0)


@pytest.fixture(scope="module")
def fitted(made):
    return SeasonalCovariances().fit(made)


@pytest.mark.filterwarnings("ignore:A band is never")
@pytest.mark.parametrize("n_factors", [0, 7, 32])
@pytest.mark.parametrize(
    "damage",
    [
        lambda X: X,
        lambda X: gaps.random(X, 0.4, random_state=0),
        lambda X: gaps.lost_bands(X, 2, random_state=0),
    ],
)
def test_gaussian_curves_are_the_posterior_mean_in_closed_form(made, damage, n_factors):
    model = SeasonalCovariances(3, dof=None, n_factors=n_factors).fit(made)
    X, (p, k) = damage(made.X[:11]), model.curves_.shape
    loadings, mixing = model.loadings_.reshape(p * k, -1), np.kron(model.mixing_, np.eye(k))
    prior = mixing @ (block_diag(*model.uniques_) + loadings @ loadings.T) @ mixing.T
    design = np.kron(np.eye(p), basis((made.dates.astype(float) - model.start_) / model.length_, k))
    noise = np.kron(model.mixing_ @ model.mixing_.T, np.eye(X.shape[2]))
    for parcel, matrix in zip(X, model.transform(X), strict=True):
        seen = ~np.isnan(parcel).ravel()
        rows, values = design[seen], (parcel - model.mean_[:, None]).ravel()[seen]
        gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T + noise[np.ix_(seen, seen)])
        expected = model.curves_.ravel() + gain @ (values - rows @ model.curves_.ravel())
        deviations = np.sqrt((prior - gain @ rows @ prior).diagonal())
        whole_dates = np.ptp(seen.reshape(p, -1).astype(int), axis=0).max() == 0
        errors = np.abs(matrix[:p, p:].ravel() - expected) / deviations
        assert errors.max() < (1e-6 if whole_dates else 0.3)
        assert_array_equal(matrix[p:, p:], np.eye(k))


def test_the_matrix_is_the_covariance_of_a_dense_even_calendar(rng):
    days = START + np.arange(700) / 2
    X = simulate(rng, days, 60, noise=1.0)[0]
    model = SeasonalCovariances(2, dof=None, floor=0, pseudo_dates=1e-3)
    stacked = np.r_[X[0] - X.mean(axis=(0, 2))[:, None], basis(np.linspace(0, 1, 700), 5).T]
    assert geometry.distance(model.fit_transform(X, dates=days)[0], stacked @ stacked.T / 700) < 0.1


def test_em_finds_the_noise_and_completes_what_is_unseen(rng):
    days = START + np.arange(0, 360, 10)
    X, curves = simulate(rng, days, 1000)
    model = SeasonalCovariances(2, dof=None).fit(gaps.random(X, 0.3, random_state=0), dates=days)
    assert_allclose(np.sqrt((model.mixing_**2).sum(axis=1)), 0.1, rtol=0.35)
    X[:, 0] = np.nan
    # Given two other bands, the best guess of the third has a variance of 1 + 4 / 9, five times.
    error = np.sqrt(np.mean((model.reconstruct(X)[:, 0] - curves[:, 0]) ** 2))
    assert error == pytest.approx(np.sqrt(5 * (1 + 4 / 9)), rel=0.06)


def test_missed_cloud_is_discounted(rng):
    days = START + np.arange(0, 360, 10)
    X, curves = simulate(rng, days)
    cloudy = X + 15 * (rng.random((len(X), 1, len(days))) < 0.08)
    robust, gaussian = (
        np.abs(
            SeasonalCovariances(2, dof=dof).fit(cloudy, dates=days).reconstruct(cloudy) - curves
        ).mean()
        for dof in (4, None)
    )
    assert robust < 0.2 * gaussian


@pytest.mark.parametrize("length", [150, 364, 450, 1000])
def test_any_season_moves_by_whole_years(rng, length):
    days = START + np.linspace(0, length, 40)
    X = simulate(rng, days, 50)[0]
    years = 365.2425 * rng.integers(-3, 4, (50, 1))
    one, several = (SeasonalCovariances().fit(X, dates=own) for own in (days, days + years))
    assert several.length_ == pytest.approx(length)
    assert one.n_channels_ == 3 + 1 + round(12 * max(1, length / 365.2425))
    for kept in np.s_[:], np.s_[:9]:
        expected = one.transform(X[..., kept], days[kept])
        assert_allclose(
            several.transform(X[..., kept], (days + years[::-1])[:, kept]), expected, atol=1e-6
        )


def test_the_calendar_matters_far_less_than_the_ground(rng):
    days = START + np.arange(0, 360, 3)
    X = simulate(rng, days, 100)[0]
    model = SeasonalCovariances().fit(X, dates=days)
    first, second = (model.transform(X[..., k::11], days[k::11]) for k in (0, 5))
    assert (
        geometry.distance(first, second).mean() < 0.1 * geometry.distance(first, first[::-1]).mean()
    )


def test_units_and_the_order_of_dates_change_nothing(made, fitted, rng):
    units, order = np.array([1e-13, 1, 1e11, 3])[:, None], rng.permutation(30)
    scaled = SeasonalCovariances().fit_transform(
        (made.X * units)[..., order], dates=made.dates[order]
    )
    factors = np.r_[units[:, 0], np.ones(13)]
    assert (
        geometry.distance(scaled / np.outer(factors, factors), fitted.transform(made)).max() < 1e-6
    )


@pytest.mark.filterwarnings("ignore:A band is never")
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 9), (5, 1, 2), (30, 40, 3), (9, 2, 600)])
@pytest.mark.parametrize("fault", [None, "flat", "equal", "empty", "zero"])
def test_awkward_data_gives_positive_definite_matrices(rng, shape, fault):
    X = rng.normal(size=shape)
    if fault == "zero":
        X[:] = 0
    elif fault and shape[1] > 1:
        X[:, 0] = {"flat": 7.0, "equal": X[:, 1], "empty": np.nan}[fault]
    matrices = SeasonalCovariances().fit_transform(X)
    assert_array_equal(matrices, matrices.mT)
    assert np.isfinite(np.linalg.cholesky(matrices)).all()


def test_batches_and_dask_give_the_same_bits(made, fitted):
    X = made.X.copy()
    X[::3] = gaps.random(X[::3], 0.3, random_state=0)
    whole = fitted.transform(X)
    assert_array_equal(np.concatenate([fitted.transform(x) for x in np.split(X, [1, 6])]), whole)
    lazy = da.from_array(X, chunks=(70, 2, 30))
    assert_array_equal(fitted.transform(lazy).compute(), whole)
    assert_allclose(SeasonalCovariances().fit(lazy).curves_, SeasonalCovariances().fit(X).curves_)


def test_wide_and_narrow_registers_give_the_same_bits(made, fitted, monkeypatch):
    X, results = gaps.random(made.X, 0.1, random_state=0), []
    for width in (4, 8):
        monkeypatch.setattr(state, "register_lanes", lambda width=width: width)
        results.append(fitted.transform(X))
    assert_array_equal(*results)


def test_the_matrices_feed_pyriemann(made, fitted):
    matrices = fitted.transform(made)
    ours, theirs = (kind().fit(matrices, made.labels).predict(matrices) for kind in (MDRM, MDM))
    assert_array_equal(ours, theirs)
    assert np.mean(ours == made.labels) > 0.75


def test_what_is_wrong_is_named(made, fitted):
    X = made.X[:5].copy()
    X[2, 1] = np.nan
    with pytest.warns(DataWarning, match=r"band is never observed in 1 of 5 parcels \(2\)"):
        fitted.transform(X)
    with pytest.warns(DataWarning, match="outside the season.*a row of its own"):
        fitted.transform(np.tile(made.X, 2), np.r_[made.dates, made.dates + 365])
    X[3] = np.nan
    with pytest.raises(ValueError, match="no observation in matrix 3"):
        fitted.transform(X)
    with pytest.raises(ValueError, match="dof must be None or a number"):
        SeasonalCovariances(dof="auto").fit(made)
