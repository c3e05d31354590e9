"""Steps, seasons, and reading a table like another."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from riemiss.io import fill_table, read_parcels

pytestmark = pytest.mark.filterwarnings("error")


def steps(numbers, **options):
    table = pd.DataFrame(
        {"id": ["a"]} | {f"{b}_{n}": [n + 1] for b in ("B4", "B8") for n in numbers}
    )
    return read_parcels(table, **options)


@pytest.mark.parametrize("some", [range(1, 10), range(4, 13), range(12), range(0, 300, 3)])
def test_a_step_has_one_date_whatever_else_the_table_holds(some):
    whole = steps(range(2100))
    np.testing.assert_array_equal(
        steps(some, like=whole.report.reading).dates, whole.dates[list(some)]
    )
    assert set(np.diff(whole.dates).astype(int)) == {1}


def test_step_spacing_is_an_option_and_is_remembered():
    reading = steps(range(1, 13), step_days=10).report.reading
    assert steps([4, 5], like=reading).dates.astype(int).tolist() == [40, 50]
    assert steps(range(1, 13), step_days="spread").dates.astype(int).tolist() == [
        *range(0, 360, 30)
    ]


def monthly(first, n_months):
    dates = pd.date_range(first, periods=n_months, freq="MS") + pd.Timedelta(days=14)
    table = pd.DataFrame({"id": np.repeat(["a", "b"], n_months), "date": np.tile(dates, 2)})
    return table.assign(B4=np.arange(2.0 * n_months))


@pytest.mark.parametrize(("first", "start"), [("2021-01", "01-01"), ("2020-10", "10-01")])
def test_several_seasons_warn_and_can_be_cut(first, start, tmp_path):
    table = monthly(first, 24)
    with pytest.warns(UserWarning, match=rf"several seasons.*season_start='{start}'"):
        read_parcels(table)
    assert read_parcels(table, season_start=False).X.shape == (2, 1, 24)
    table["crop"] = np.repeat(["rye", "oats", "oats", "rye"], 12)
    with pytest.raises(ValueError, match=r"two labels.*season_start"):
        read_parcels(table)
    table.loc[13, "B4"] = np.nan
    parcels = read_parcels(table, season_start=start)
    assert (parcels.ids.tolist(), *parcels.labels) == (list("aabb"), "rye", "oats", "oats", "rye")
    names = ["2021", "2022"] if start == "01-01" else ["2020/21", "2021/22"]
    assert parcels.seasons.tolist() == names * 2
    np.testing.assert_array_equal(parcels.X.ravel(), table["B4"])
    np.testing.assert_array_equal(parcels.dates.ravel(), table["date"].to_numpy("M8[D]"))
    fill_table(tmp_path / "out.csv", table, np.nan_to_num(parcels.X, nan=13), season_start=start)
    assert pd.read_csv(tmp_path / "out.csv")["B4"].tolist() == [*range(48)]


def test_two_summers_are_several_seasons_but_a_long_one_is_not():
    table = monthly("2021-05", 16)
    with pytest.warns(UserWarning, match="several seasons"):
        read_parcels(table[table["date"].dt.month.between(5, 8)])
    read_parcels(monthly("2020-06", 15))
    read_parcels(pd.concat([monthly("2020-01", 12), monthly("2021-01", 12).assign(id="c")[:12]]))


def test_a_wide_table_is_cut_into_seasons_too():
    table = monthly("2021-01", 24).pivot(index="id", columns="date", values="B4")
    table.columns = [f"B4_{day:%Y%m%d}" for day in table.columns]
    parcels = read_parcels(table.assign(crop=["rye", "oats"]), season_start="01-01")
    assert parcels.X.ravel().tolist() == [*range(48)]
    assert parcels.labels.tolist() == ["rye", "rye", "oats", "oats"]


def test_a_table_is_read_like_the_training_table(sample):
    rows = sample.long(-1, spell=lambda day: f"{day:%d/%m/%Y}")
    training = sample.save(sample.extended(rows, SCL=[4] * 9), "training.csv")
    options = {"nodata": np.int16(-1), "clouds": "SCL", "date_format": "%d/%m/%Y", "id": "id"}
    reading = json.loads(json.dumps(read_parcels(training, **options).report.reading))
    sample.check(read_parcels(training, **reading))

    rows = sample.long(-1, spell=lambda day: f"{day:%Y%m%d}")
    rows[0][0] = "parcel"
    with pytest.warns(UserWarning, match="masked in training, but no SCL"):
        sample.check(read_parcels(sample.save(rows), like=reading))
    sample.check(read_parcels(sample.save(rows), like=reading, clouds=False))


def test_an_offset_can_start_on_a_date(sample):
    expected = sample.X + np.array([0, 5, 5])
    parcels = read_parcels(sample.save(sample.long()), offset=5, offset_from=date(2021, 5, 21))
    np.testing.assert_array_equal(parcels.X, expected)
    assert parcels.report.reading == {"offset": 5, "offset_from": "2021-05-21"}


def test_an_offset_that_no_yearless_date_reaches_warns(sample):
    with pytest.warns(UserWarning, match="offset is not applied"):
        read_parcels(
            sample.save(sample.wide("{band}_{day:%m%d}")), offset=5, offset_from="2022-01-25"
        )


def test_a_year_after_the_time_is_not_dropped_with_it(sample):
    path = sample.save(sample.long(spell=lambda day: f"{day:%m/%d} 10:30:00 {day:%Y}"))
    with pytest.raises(ValueError, match="date_format"):
        read_parcels(path)
    sample.check(read_parcels(path, date_format="%m/%d %H:%M:%S %Y"))
