import numpy as np
import paper_oracle
import pytest
from makers import EM_ESTIMATORS, EXACT, TIGHT, series
from numpy.testing import assert_allclose
from pyriemann.estimation import Covariances
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from riemiss import estimate_covariance, gaps
from riemiss.covariance import _plan
from riemiss.covariance._estimate import estimate
from riemiss.covariance._options import Options
from riemiss.geometry import distance


@pytest.fixture(params=["lanes", "split", "lapack", "split shards", "lapack shards"])
def engine(request, monkeypatch):
    choose_engine(monkeypatch, request.param)


def choose_engine(monkeypatch, name):
    if name != "lanes":
        monkeypatch.setattr(_plan, "_MAX_LANE_SAMPLES", 0)
    if "lapack" in name:
        monkeypatch.setattr(_plan, "_MAX_LANE_CHANNELS", 0)
    if "shards" in name:
        monkeypatch.setattr(_plan, "_count_shards", lambda p, n_samples: min(3, n_samples))


@pytest.mark.parametrize("case", ["monotone", "general", "random"])
@pytest.mark.parametrize("suffix", ["", "-r"])
def test_the_authors_fixed_points(data_folder, engine, case, suffix):
    expected = np.load(data_folder / "expected_estimates.npz")
    X, rank = expected[f"{case}/X"], int(expected[f"{case}/rank"]) if suffix else None
    gaussian = estimate_covariance(X, "em-scm", rank=rank, **EXACT)
    robust = estimate_covariance(X, rank=rank, normalize="determinant", **EXACT)
    assert gaussian.converged and robust.converged
    assert_allclose(gaussian.covariance, expected[f"{case}/em-scm{suffix}"], rtol=0, atol=1e-7)
    assert_allclose(robust.covariance, expected[f"{case}/em-tyler{suffix}"], rtol=0, atol=1e-7)
    assert_allclose(robust.textures, expected[f"{case}/textures{suffix}"], rtol=1e-7)


@pytest.mark.parametrize("rank", [None, 2])
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("accelerate", [False, True])
def test_the_papers_algorithms(engine, rank, robust, accelerate):
    X = series(1, missing=0.15)[0]
    covariance, textures = paper_oracle.em(X, robust, rank)
    name, normalize = ("em-tyler", "determinant") if robust else ("em-scm", "power")
    result = estimate_covariance(
        X, name, rank=rank, normalize=normalize, accelerate=accelerate, **EXACT
    )
    assert_allclose(result.covariance, covariance, atol=1e-7)
    assert_allclose(result.textures, textures, rtol=1e-6)


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("estimator", ["em-scm", "scm-obs"])
def test_pyriemanns_scm_on_complete_data(estimator, centred):
    X = series(2, missing=0) + 1
    ours = estimate_covariance(X, estimator, assume_centered=centred, **EXACT).covariance
    assert_allclose(ours, Covariances("scm", assume_centered=centred).transform(X), atol=1e-10)


@pytest.mark.parametrize("estimator", ["em-tyler", "tyler-obs", "mean-tyler", "rsi", "rmi"])
def test_pyriemanns_tyler_on_complete_data(estimator):
    X = series(3, missing=0)
    peer = Covariances("tyl", tol=1e-13, n_iter_max=2000, assume_centered=True).transform(X)
    ours = estimate_covariance(X, estimator, normalize="trace", **EXACT).covariance
    assert_allclose(ours, peer, atol=1e-8)


def test_the_closed_form_for_a_monotone_pattern(engine):
    """Anderson (1957): regress the incomplete channels on the complete ones."""
    X = gaps.monotone(series(4, missing=0)[0] + np.arange(5)[:, None], 2, 25)
    first, both = X[:3], X[:, :35]
    mean, covariance = first.mean(axis=1), np.cov(first, bias=True)
    joint = np.cov(both, bias=True)
    slopes = joint[3:, :3] @ np.linalg.inv(joint[:3, :3])
    rest = joint[3:, 3:] + slopes @ (covariance - joint[:3, :3]) @ slopes.T
    location = both[3:].mean(axis=1) + slopes @ (mean - both[:3].mean(axis=1))
    result = estimate_covariance(X, "em-scm", assume_centered=False, **EXACT)
    assert_allclose(result.location, np.r_[mean, location], atol=1e-9)
    expected = np.block([[covariance, covariance @ slopes.T], [slopes @ covariance, rest]])
    assert_allclose(result.covariance, expected, atol=1e-9)


def observed_log_likelihood(X, estimator, location, covariance, dof):
    total = 0.0
    for y in (X - location[:, None]).T:
        seen = ~np.isnan(y)
        y, part = y[seen], covariance[np.ix_(seen, seen)]
        if estimator == "em-student":
            total += stats.multivariate_t(shape=part, df=dof).logpdf(y)
        else:
            texture = y @ np.linalg.solve(part, y) / len(y) if estimator == "em-tyler" else 1.0
            total += stats.multivariate_normal(cov=texture * part).logpdf(y)
    return total


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("rank", [None, 2])
@pytest.mark.parametrize(
    ("estimator", "centred"),
    [*((name, True) for name in EM_ESTIMATORS), ("em-scm", False), ("em-student", False)],
)
def test_the_likelihood_never_falls(estimator, centred, rank):
    X = series(5, 30, n=70, missing=0.3)
    options = {"rank": rank, "dof": 4, "assume_centered": centred, "shrinkage": 0, "tol": 0}
    results = [estimate_covariance(X, estimator, max_iter=k, **options) for k in range(1, 40)]
    path = np.array([result.log_likelihood for result in results])
    assert np.diff(path, axis=0).min() > -1e-9
    assert (path[-1] > path[0] + 1).all()
    for result in results[::9]:
        data = X[0][:, ~np.isnan(X[0]).all(axis=0)]
        plain = observed_log_likelihood(
            data, estimator, result.location[0], result.covariance[0], 4
        )
        assert result.log_likelihood[0] == pytest.approx(plain, abs=1e-8)


def test_student_finds_the_maximum_that_a_general_optimiser_finds():
    rng = np.random.default_rng(6)
    X = np.array([[1, 0], [0.8, 0.6]]) @ rng.normal(size=(2, 400)) / np.sqrt(rng.gamma(2, 0.5, 400))
    X[1, :100] = np.nan

    def loss(v):
        factor = np.array([[v[0], 0], [v[1], v[2]]])
        pair = stats.multivariate_t(v[3:5], factor @ factor.T, np.exp(v[5])).logpdf(X[:, 100:].T)
        return -pair.sum() - stats.t(np.exp(v[5]), v[3], abs(v[0])).logpdf(X[0, :100]).sum()

    best = optimize.minimize(loss, [1, 0.5, 0.5, 0, 0, 1.5])
    result = estimate_covariance(X, "em-student", assume_centered=False, **EXACT)
    assert result.dof == pytest.approx(np.exp(best.x[5]), rel=0.02)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    assert_allclose(result.location, best.x[3:5], atol=2e-3)


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize("estimator", ["em-tyler", "em-student"])
@pytest.mark.parametrize("centred", [False, True])
def test_the_engines_agree(missing, estimator, centred):
    X, results = series(15, 2, p=20, n=600, missing=missing), []
    for name in ("lanes", "split", "lapack", "split shards", "lapack shards"):
        with pytest.MonkeyPatch.context() as monkeypatch:
            choose_engine(monkeypatch, name)
            results.append(
                estimate_covariance(X, estimator, assume_centered=centred, dof=4, **TIGHT)
            )
    for field in ("covariance", "location", "textures", "log_likelihood"):
        for other in results[1:]:
            assert_allclose(getattr(other, field), getattr(results[0], field), atol=1e-8)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("estimator", EM_ESTIMATORS)
def test_a_start_at_the_answer_takes_one_step(engine, estimator, missing):
    X = series(17, missing=missing) * np.arange(1, 6)[:, None] + 2
    options = {"dof": 4, "assume_centered": False}
    first = estimate(X, Options(estimator, **options, **TIGHT)).fit.solutions
    start = first.covariance, first.location
    again = estimate(X, Options(estimator, **options), start=start).fit.solutions
    assert (again.n_iter == 1).all()
    assert_allclose(again.covariance, first.covariance, rtol=1e-8)


@pytest.mark.parametrize("trouble", ["none", "collinear", "nearly singular", "huge and tiny"])
def test_single_precision_in_early_steps_leaves_the_answer_alone(trouble, monkeypatch):
    X = series(18, 1, p=120, n=400, missing=0)[0]
    if trouble == "huge and tiny":
        X[:, :2] *= 1e-40
        X[:, 2] *= 1e3
        X *= np.logspace(-60, 60, 120)[:, None]
    elif trouble != "none":
        X = X[:2].repeat(60, axis=0) + (1e-2 if trouble == "collinear" else 1e-4) * X
    # At a condition number of 1e9, float64's own rounding keeps any run from a smaller change.
    tol, bound = (1e-6, 1e-6) if trouble == "nearly singular" else (1e-8, 1e-7)
    mixed, tight = estimate_covariance(X), estimate_covariance(X, tol=tol)
    assert mixed.converged and tight.converged
    monkeypatch.setattr(_plan, "_MAX_LANE_CHANNELS", 120)  # lanes have only double precision
    double, limit = estimate_covariance(X), estimate_covariance(X, tol=tol).covariance
    assert distance(mixed.covariance, limit) < 2 * distance(double.covariance, limit) + 1e-4
    assert distance(mixed.covariance, limit) < 2e-4 and distance(tight.covariance, limit) < bound
    if trouble == "none":
        assert 1e-10 < distance(mixed.covariance, double.covariance) < 1e-5


@pytest.mark.parametrize("p", [113, 128, 145])
@pytest.mark.parametrize("options", [{"estimator": "em-scm"}, {"rank": 3}, {"shrinkage": 0}])
def test_lapack_agrees_with_the_lanes_where_it_works_in_blocks(p, options, monkeypatch):
    X = series(19, 1, p, 3 * p, missing=0)[0]
    result = estimate_covariance(X, tol=1e-9, **options)
    monkeypatch.setattr(_plan, "_MAX_LANE_CHANNELS", p)
    expected = estimate_covariance(X, tol=1e-9, **options)
    assert distance(result.covariance, expected.covariance) < 1e-7
    assert result.log_likelihood == pytest.approx(expected.log_likelihood)


def test_a_wide_matrix_is_the_same_alone_and_with_any_threads_of_blas():
    X = series(20, 5, p=200, n=500, missing=0)
    with threadpool_limits(2):
        alone = estimate_covariance(X[4]).covariance
    np.testing.assert_array_equal(estimate_covariance(X, n_jobs=1).covariance[4], alone)


def test_a_very_long_matrix_is_the_same_on_any_threads_and_with_any_padding():
    X = series(16, p=5, n=90_000, missing=0.1)
    assert _plan._count_shards(5, 90_000) > 1
    padded = np.insert(X, [0, 0, 40_000, 90_000], np.nan, axis=2)
    first, second = estimate_covariance(X, n_jobs=1), estimate_covariance(padded)
    np.testing.assert_array_equal(first.covariance, second.covariance)
    assert np.isfinite(first.textures).sum() == (~np.isnan(X)).any(axis=1).sum()


def test_student_is_gaussian_with_many_degrees_of_freedom():
    X = series(7)
    student = estimate_covariance(X, "em-student", dof=1e9, **EXACT).covariance
    assert_allclose(student, estimate_covariance(X, "em-scm", **EXACT).covariance, atol=1e-6)


def test_tylers_location_balances_the_whitened_directions(engine):
    X = series(8, n=200, missing=0)[0] + 5
    X[:, :10] += 1e4
    result = estimate_covariance(X, assume_centered=False, **EXACT)
    directions = np.linalg.solve(
        np.linalg.cholesky(result.covariance), X - result.location[:, None]
    )
    directions /= np.linalg.norm(directions, axis=0)
    assert_allclose(directions.mean(axis=1), 0, atol=1e-8)
    assert_allclose(directions @ directions.T * 5 / 200, np.eye(5), atol=1e-8)
    assert_allclose(result.location, 5, atol=0.5)


def test_a_fixed_amount_shrinks_toward_the_diagonal():
    X = series(9, missing=0)[0]
    scm = X @ X.T / 60
    result = estimate_covariance(X, "em-scm", shrinkage=0.3, **TIGHT)
    assert_allclose(result.covariance, 0.7 * scm + 0.3 * np.diag(scm.diagonal()))


@pytest.mark.parametrize("n", [60, 8, 3])
def test_the_automatic_amount_is_the_documented_fixed_point(engine, n):
    X = series(10, n=n, missing=0)[0]
    result, scm = estimate_covariance(X, "em-scm", **TIGHT), X @ X.T / n
    diagonal, precision = np.diag(scm.diagonal()), np.linalg.inv(result.covariance)
    odds = np.clip(1.3 * 5 / n, 0.6, 1.3) * 5 / n
    odds *= np.trace(precision @ scm) / np.trace(precision @ diagonal)
    assert result.shrinkage == pytest.approx(odds / (1 + odds))
    assert_allclose(result.covariance, (scm + odds * diagonal) / (1 + odds), atol=1e-9)


def test_the_three_normalisations():
    X = series(11)[0]
    power, shape, trace = (
        estimate_covariance(X, normalize=name) for name in ("power", "determinant", "trace")
    )
    assert np.linalg.det(shape.covariance) == pytest.approx(1)
    assert np.trace(trace.covariance) == pytest.approx(5)
    assert_allclose(power.covariance, shape.covariance * stats.gmean(power.textures))
    assert_allclose(
        trace.covariance / trace.covariance[0, 0], shape.covariance / shape.covariance[0, 0]
    )


def test_baselines_are_plain_estimators_on_dropped_or_filled_samples():
    X = series(12)[0]
    complete = X[:, ~np.isnan(X).any(axis=0)]
    filled = np.where(np.isnan(X), np.nanmean(X, axis=1, keepdims=True), X)
    for estimator, expected in [
        ("scm-obs", complete @ complete.T),
        ("tyler-obs", paper_oracle.tyler(complete)),
        ("mean-tyler", paper_oracle.tyler(filled)),
    ]:
        ours = estimate_covariance(X, estimator, normalize="trace", **EXACT).covariance
        assert_allclose(ours, 5 * expected / np.trace(expected), atol=1e-8)


def test_stochastic_imputation_keeps_the_variance_and_dilutes_the_correlation():
    rng = np.random.default_rng(13)
    X = np.array([[1, 0], [0.9, 0.19**0.5]]) @ rng.normal(size=(2, 4000))
    X[1, ::2] = np.nan
    draws = {
        name: [
            estimate_covariance(X, name, normalize="trace", random_state=s).covariance[0, 1]
            for s in range(8)
        ]
        for name in ("rsi", "rmi")
    }
    assert 0.35 < np.mean(draws["rsi"]) < 0.7
    assert np.mean(draws["rmi"]) == pytest.approx(np.mean(draws["rsi"]), abs=0.03)
    assert np.std(draws["rmi"]) < np.std(draws["rsi"]) / 1.5


@pytest.mark.parametrize(
    "estimator", ["em-tyler", "em-scm", "tyler-obs", "scm-obs", "mean-tyler", "rsi"]
)
def test_low_rank_results_have_equal_small_eigenvalues(estimator):
    values = np.linalg.eigvalsh(estimate_covariance(series(14), estimator, rank=2).covariance)
    assert_allclose(values[:, 0], values[:, 2], rtol=1e-10)
    assert (values[:, 3] > 1.01 * values[:, 2]).all()
