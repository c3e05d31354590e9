from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline

import riemiss
from riemiss import MDRM, IncompleteCovariances, ParcelClassifier, SeasonalHarmonics
from riemiss.evaluation import make_folds

BANDS = pl.col("^B.*$")


@pytest.fixture
def predict(run_json, model):
    def call(frame, *options, model=model):
        frame.write_csv("new.csv")
        result = run_json("predict", "new.csv", "--model", model, "--out", "out.csv", *options)
        return pl.read_csv("out.csv"), " ".join(result["warnings"])

    return call


def emptied(frame, parcel, columns=BANDS):
    return frame.with_columns(pl.when(pl.col("id") != parcel).then(columns).name.keep())


def test_predictions_are_those_of_python(predict, frame, simulated):
    found, warnings = predict(frame, "--probabilities")
    fitted = ParcelClassifier(random_state=0).fit(simulated.X, simulated.labels, simulated.dates)
    shares = fitted.predict_proba(simulated.X)
    assert found.columns[:4] == ["id", "label", "confidence", "observed"]
    assert found["label"].to_list() == fitted.predict(simulated.X).tolist()
    assert_allclose(found.select(f"p_{name}" for name in fitted.classes_), shares, atol=1e-6)
    assert_allclose(found["confidence"], shares.max(axis=1), atol=1e-6)
    assert_allclose(found["observed"], np.isfinite(simulated.X).mean(axis=(1, 2)), atol=1e-6)
    assert not warnings


def test_shuffled_and_respelled_columns_change_nothing(predict, frame, simulated):
    names = {band: f"b0{band[1:]}_mean" for band in simulated.bands} | {"id": "Parcel ID"}
    other = frame.select(frame.columns[::-1]).rename(names).reverse().drop("label")
    assert predict(other)[0].equals(predict(frame)[0])


def test_a_parcel_without_data_gets_an_empty_row(predict, frame):
    found, warnings = predict(emptied(frame, "p3"))
    assert found.row(3) == ("p3", None, None, 0, None)
    assert found.drop_nulls().equals(predict(frame)[0].filter(pl.col("id") != "p3"))
    assert "1 of 90 parcels (p3)" in warnings


def test_warnings_name_parcels_not_matrices(predict, frame, simulated):
    _, warnings = predict(emptied(emptied(frame, "p3"), "p7", pl.col(simulated.bands[0])))
    assert "1 of 89 parcels (id p7)" in warnings
    assert "matri" not in warnings


def test_an_absent_band_is_a_gap(predict, frame, simulated):
    found, warnings = predict(frame.drop(simulated.bands[1]))
    assert f"treated as gaps: {simulated.bands[1]}" in warnings
    assert found["label"].null_count() == 0
    assert found["observed"].max() <= 0.75


def test_other_units_are_noticed_and_the_stored_scale_is_the_default(run, predict, frame, table):
    small = frame.with_columns(BANDS / 10_000)
    assert "--scale 10000 --offset 0" in predict(small)[1]
    run("fit", table, "--model", "scaled", "--scale", 1e-4)
    inherited, warnings = predict(frame, model="scaled")
    assert not warnings
    assert_allclose(
        predict(small, "--scale", 1, model="scaled")[0]["confidence"],
        inherited["confidence"],
        atol=1e-5,
    )


def test_a_pipeline_from_python_gets_the_tables_dates(predict, frame, simulated):
    X, dates = simulated.X, simulated.dates
    steps = SeasonalHarmonics(2, dates=dates), IncompleteCovariances(), MDRM()
    pipeline = make_pipeline(*steps).fit(X, np.unique(simulated.labels, return_inverse=True)[1])
    riemiss.save_model(pipeline, "own")
    found, warnings = predict(frame.filter(pl.col("date") != dates[0]), model="own")
    clouded = np.where(dates == dates[0], np.nan, X)
    assert_allclose(found["confidence"], pipeline.predict_proba(clouded).max(axis=1), atol=1e-4)
    assert "no band names" in warnings


def test_fit_counts_what_it_leaves_out(run_json, frame):
    emptied(emptied(frame, "p1"), "p2", pl.col("label")).write_csv("some.csv")
    result = run_json("fit", "some.csv", "--model", "m", "--class-weight", "balanced")
    assert (result["n_parcels"], result["n_unlabelled"], result["n_no_data"]) == (88, 1, 1)
    assert riemiss.load_model("m").class_weight == "balanced"


def test_fit_offers_the_papers_pipeline(run, table, simulated):
    run("fit", table, "--model", "m", "--pipeline", "paper", "--estimator", "em-scm", "--rank", 2)
    expected = MDRM().fit(
        IncompleteCovariances("em-scm", rank=2).fit_transform(simulated.X), simulated.labels
    )
    assert_allclose(riemiss.load_model("m")[-1].covmeans_, expected.covmeans_, rtol=1e-6)


def test_evaluate_scores_a_model(run_json, predict, frame, model):
    wrong = frame.with_columns(
        label=pl.when(pl.col("lat") > 0).then("label").otherwise(pl.lit("?"))
    )
    wrong.write_csv("wrong.csv")
    result = run_json("evaluate", "wrong.csv", "--model", model, "--plot", "confusion.png")
    assert result["accuracy"] == (predict(frame)[0]["label"] == wrong["label"][::14]).mean()
    assert "their 10 parcels count as errors" in result["warnings"][0]
    assert Path("confusion.png").read_bytes().startswith(b"\x89PNG")


def test_cross_validation_is_scikit_learns(run_json, table, simulated):
    result = run_json("evaluate", table, "--folds", 2)
    X, y = simulated.X, simulated.labels
    folds = PredefinedSplit(make_folds(y, 2))
    ours = make_pipeline(IncompleteCovariances(), MDRM())
    expected = np.mean(cross_val_predict(ours, X, y, cv=folds) == y)
    assert result["baselines"]["paper's pipeline"]["accuracy"] == expected
    assert len(result["baselines"]) == 4
    assert result["accuracy"] > expected > result["baselines"]["majority class"]["accuracy"]


@pytest.mark.parametrize(
    ("options", "sizes"),
    [(["--block", 5], [20, 20, 25, 25]), (["--group", "lat"], [20, 20, 20, 30])],
)
def test_folds_follow_blocks_and_groups(run_json, table, options, sizes):
    result = run_json("evaluate", table, "--folds", 4, "--no-baselines", *options)
    assert sorted(result["folds"]["sizes"]) == sizes


def test_parcels_with_their_own_dates_go_through(run_json, frame):
    frame.with_columns(pl.col("date") + pl.duration(days="lon")).write_csv("own.csv")
    scores = run_json("evaluate", "own.csv", "--folds", 2, "--no-baselines")
    own = riemiss.io.read_parcels("own.csv")
    folds, right = make_folds(own.labels, 2), 0
    for test in folds == 0, folds == 1:
        fitted = ParcelClassifier(random_state=0)
        fitted.fit(own.X[~test], own.labels[~test], own.dates[~test])
        right += (fitted.predict(own.X[test], own.dates[test]) == own.labels[test]).sum()
    assert own.dates.ndim == 2
    assert scores["accuracy"] == right / 90
    assert run_json("impute", "own.csv", "--out", "f.csv")["filled"] == sum(
        frame.null_count().row(0)
    )
    assert run_json("inspect", "own.csv")["n_parcels"] == 90


def test_inspect_counts_gaps_and_reads_models(run_json, table, model, simulated):
    result, gaps = run_json("inspect", table, "--plot", "gaps.png"), np.isnan(simulated.X)
    assert_allclose(result["gaps_by_band"], gaps.mean(axis=(0, 2)))
    assert_allclose(list(result["gaps_by_date"].values()), gaps.mean(axis=(0, 1)))
    assert run_json("inspect", model)["bands"] == simulated.bands


@pytest.mark.parametrize(("method", "ratio"), [("covariance", 0.8), ("eof", 0.85)])
def test_impute_beats_interpolation_and_keeps_what_was_observed(run_json, method, ratio):
    truth = riemiss.datasets.make_crop_parcels(
        400, n_bands=4, n_dates=10, cloud_fraction=0, random_state=0
    )
    X = riemiss.gaps.lost_dates(
        riemiss.gaps.random(truth.X, 0.1, random_state=0), 0.2, random_state=0
    )
    X[0] = np.nan
    cells = np.ndindex(4, 10)
    wide = {f"{truth.bands[b]}_{truth.dates[t]}": X[:, b, t] for b, t in cells}
    riemiss.io.write_table("gappy.csv", {"id": truth.ids, **wide})
    result = run_json("impute", "gappy.csv", "--out", "filled.csv", "--method", method)
    filled = riemiss.io.read_parcels("filled.csv").X
    assert (result["filled"], result["unfilled"]) == (np.isnan(X[1:]).sum(), 40)
    assert np.array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    lines = riemiss.evaluation.baseline_features(X, truth.dates).reshape(X.shape)
    assert np.linalg.norm((filled - truth.X)[1:]) < ratio * np.linalg.norm((lines - truth.X)[1:])


def test_impute_says_when_a_gap_has_no_row(run_json, frame):
    frame.drop_nulls().write_csv("short.csv")
    result = run_json("impute", "short.csv", "--out", "filled.csv")
    assert (result["filled"], result["absent"]) == (0, sum(frame.null_count().row(0)))
    assert "no cell in the table" in result["warnings"][0]


def test_the_model_remembers_how_its_table_was_read(run, predict, frame, simulated):
    cloudy = pl.col(simulated.bands[0]).is_null()
    flagged = frame.with_columns(BANDS.fill_null(9000), SCL=pl.when(cloudy).then(9).otherwise(4))
    flagged = flagged.with_columns(pl.when(pl.col("lon") == 3).then(-1).otherwise("B2").alias("B2"))
    flagged.write_csv("flagged.csv")
    run("fit", "flagged.csv", "--model", "m", "--clouds", "SCL", "--nodata", -1)
    found = predict(flagged, model="m")[0]
    assert found.equals(predict(flagged, "--clouds", "SCL", "--nodata", -1, model="m")[0])
    assert found["observed"].mean() < np.isfinite(simulated.X).mean()


def test_far_parcels_get_a_warning_and_a_high_novelty(predict, frame):
    snow = pl.when(pl.col("lat") == 0).then(BANDS / 10 + 7000).otherwise(BANDS)
    found, warnings = predict(frame.with_columns(snow.name.keep()))
    assert found["novelty"][:10].min() > 1.5 > found["novelty"][10:].max()
    assert "far from all that the model was fitted on in 10 of 90 parcels (ids p0," in warnings


def test_steps_mean_the_same_in_a_shorter_table(run, predict, frame):
    steps = frame.with_columns(pl.col("date").rank("dense"))
    steps.write_csv("steps.csv")
    run("fit", "steps.csv", "--model", "m", "--date-format", "step")
    late = pl.col("date") > 9
    blanked = steps.with_columns(pl.when(~late).then(BANDS).name.keep())
    short, whole = (predict(table, model="m")[0] for table in (steps.filter(~late), blanked))
    assert not predict(steps, model="m")[1]
    assert_allclose(short["confidence"], whole["confidence"], atol=1e-6)


def test_steps_against_a_model_of_dates_name_the_cause_and_a_remedy_that_works(predict, frame):
    steps = frame.with_columns(pl.col("date").rank("dense"))
    warnings = predict(steps)[1]
    assert "--step-days" in warnings and "far from all" not in warnings
    spaced, warnings = predict(steps, "--step-days", 25)
    assert "--step-days" not in warnings
    assert (spaced["label"] == predict(frame)[0]["label"]).mean() > 0.8


@pytest.fixture
def two_years(frame):
    """The same ids a year later, where each has its neighbour's crop."""
    number = (pl.col("id").str.slice(1).cast(int) + 1) % 90
    later = frame.with_columns(pl.col("date").dt.offset_by("1y"), id=pl.format("p{}", number))
    pl.concat([frame, later]).write_csv("years.csv")
    return "years.csv"


def test_each_season_of_an_id_gets_its_own_label(run_json, predict, frame, two_years):
    found = predict(pl.read_csv(two_years), "--season-start", "01-01")[0]
    first, second = (found.filter(season=year)["label"].to_numpy() for year in (2017, 2018))
    assert first.tolist() == predict(frame)[0]["label"].to_list() == np.roll(second, -1).tolist()
    assert "--season-start" in predict(pl.read_csv(two_years))[1]


def test_evaluate_holds_out_a_year_and_draws_the_season(run_json, two_years):
    options = "--season-start", "01-01", "--hold-out", 2018, "--plot-by-date", "season.png"
    result = run_json("evaluate", two_years, *options)
    assert result["folds"] == {"kind": "year", "sizes": [90]}
    # The second year repeats the first, so a forest that meets it by date has it by heart.
    assert result["baselines"]["random forest"]["accuracy"] > 0.95 < result["accuracy"]
    curve = [row["accuracy"] for row in result["by_date"]]
    assert len(curve) == 12 and curve[0] < 0.8 and curve[-1] == result["accuracy"]
    assert Path("season.png").read_bytes().startswith(b"\x89PNG")


def test_impute_spares_the_table_of_labels(run, frame):
    frame.drop("label").write_csv("values.csv")
    frame.select("id", "label").unique().write_csv("labels.csv")
    refused = run("impute", "values.csv", "--labels", "labels.csv", "--out", "labels.csv", code=1)
    assert "overwrite an input" in refused.stderr
    assert pl.read_csv("labels.csv").columns == ["id", "label"]


def test_folds_of_one_class_cannot_be_tested_by_date(run, frame):
    frame.filter(pl.col("label") != "crop 3").with_columns(farm="label").write_csv("farms.csv")
    options = "--group", "farm", "--folds", 2, "--by-date"
    assert "one class alone" in run("evaluate", "farms.csv", *options, code=1).stderr
