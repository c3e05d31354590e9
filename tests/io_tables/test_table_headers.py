"""Which part of a wide table's headers is the band, and which the time."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from laid_out_series import BANDS, DATES, X, assert_series, check, long, wide, with_headers

from riemiss.io import read_parcels


@pytest.mark.parametrize(
    "form",
    [
        *("X{d:%Y.%m.%d}_{b}", "{b}.{d:%Y.%m.%d}", "{z}_{b}_{d:%Y%m%d}", "{b}_{n}_{d:%Y-%m-%d}"),
        *("t{z}_{d:%Y_%m_%d}_{b}", "{b}_{d.year}_{d.month}_{d.day}", "{b}_A{d:%Y%j}", "{b}_{ms}"),
        *("{b}_{d:%d%b%Y}", "{b} ({d:%B %d, %Y})", "{b}_{d:%d%m%Y}", "{b}_{d:%Y_%j}"),
        *("LC08_201012_{d:%Y%m%d}_{b}", "{d:%Y-%m-%d %H:%M:%S}_{b}", "{b}_mean_{d:%Y%m%d}"),
        *("S30.T32UPU.{d:%Y%j}T103021.v2.0.{b}", "{d:%Y%m%d}T1030{n:02}_T3{n}UPU_{b}"),
    ],
)
def test_dates_in_headers(form):
    check(read_parcels(wide(form)))


@pytest.mark.parametrize(
    "form",
    [
        *("{b}_{d:%b}", "{d:%B}_{b}", "{b}{d:%b}", "{b}_{de}", "{z}_{d:%b}_{b}", "{b}_{d:%b_%Y}"),
        *("{b}_{d:%d%b}", "{b}_{d:%m%d}", "{b}_{d:%d%m}", "{b}_{d:%m_%d}", "{b}_{d:%d.%m}"),
        *("{b}_2021_{n}", "{b}_{n}_2021", "{b}_{d:%Y%m}", "{b}_y2021_m{n:02}", "{b}_doy{d:%j}"),
        *("{b}_{n}", "{z}_{b}", "X{z}_{b}", "{b}.{n}", "{b}t{n}", "T{n}{b}", "{b}{n:02}"),
        *("timestep_{z}_{b}", "{b}_month_{n}", "{b}_composite{n}", "OPT-{b}-ts{z}-{i}0m"),
        *(
            "{b}_{n}_{d:%m%d}",
            "{b}_{d:%b}_{d.day}",
            "{b}_{d:%b%y}",
            "{n}_{d:%m-%d}_{b}",
            "{z}_{n}_{b}",
        ),
    ],
)
def test_months_and_counters_in_headers(form):
    table = wide(form)
    check(read_parcels(table), dated=False)
    check(read_parcels(table[sorted(table)]), dated=False)


@pytest.mark.parametrize(
    ("form", "bands"),
    [
        ("{b}{n:02}", ["NDVI", "MIR"]),
        ("{b}{n:02}_2021", ["NDVI"]),
        ("{b}{n}", ["green", "red", "nir"]),
        ("{b}_{n}", ["swir1", "swir2", "nir"]),
        ("{b}_{d:%Y%m%d}", ["SR_B4", "SR_B5", "S2_B4", "VV"]),
        ("{b}_{d:%Y%m%d}", ["VV_asc", "VV_desc", "VH_asc"]),
        ("{b}_{d:%Y%m%d}", ["M1", "M2", "T"]),
        ("{b}_t{n}", ["f1", "f2", "f3"]),
        ("{z}_{b}_{d:%Y%m%d}", ["heat", "rain"]),
        ("{d:%Y-%m-%d}", ["value"]),
    ],
)
def test_which_field_is_the_band(form, bands):
    check(read_parcels(wide(form, bands)), bands, dated=False)


def test_words_beside_a_full_date_stay_in_the_name():
    parcels = read_parcels(wide("refl_{b}_10m_{d:%Y%m%d}"))
    assert "refl_B8A_10m" in parcels.bands
    np.testing.assert_array_equal(parcels.select_bands(BANDS).X, X)


def test_numbered_bands_are_steps_on_request():
    check(read_parcels(wide("band_{n}", ["band"]), date_format="step"), ["band"], dated=False)
    assert read_parcels(wide("NDVI{n}", ["NDVI"]).iloc[:, :4], date_format="step").shape == (
        4,
        1,
        2,
    )


def test_a_band_number_beside_a_step():
    check(read_parcels(wide("band_{i}_{n}")), [f"band{i}" for i in (1, 2, 3, 4)], dated=False)
    table = wide("{b}_{n}", ["red_edge_1", "red_edge_2", "nir"])
    check(read_parcels(table), ["rededge1", "rededge2", "nir"], dated=False)


def test_repeats_that_were_numbered_after_a_bare_first():
    table = wide("{b}_{z}").rename(columns=lambda name: name.removesuffix("_0"))
    check(read_parcels(table), dated=False)


def test_a_survey_date_does_not_hide_the_steps_and_date_columns_date_them():
    check(read_parcels(wide("{b}_{n}").assign(date="2021-06-01")), dated=False)
    pixels = pd.concat([wide("{b}_{n}").assign(surveyed=DATES[:4])] * 2)
    with pytest.warns(UserWarning, match="were averaged"):
        check(read_parcels(pixels), dated=False)
    dates = {f"date_{n}": f"{day:%Y-%m-%d}" for n, day in enumerate(DATES, 1)}
    check(read_parcels(wide("{b}_{n}").assign(**dates)))


def test_columns_of_dates_share_a_format_or_leave_the_steps_as_steps():
    table = wide("{b}_{n}").assign(
        **{f"date_{n}": f"{day:%d/%m/%Y}" for n, day in enumerate(DATES, 1)}
    )
    check(read_parcels(table))  # 12/07/2021 alone could be either
    table.loc[0, "date_9"] = None
    parcels = read_parcels(table)
    check(parcels, dated=False)
    assert parcels.report.reading == {"date_format": "step"}


def test_months_across_new_year_keep_their_order():
    months = [f"NDVI_{day:%b}" for day in np.roll(DATES.to_pydatetime(), 3)]
    table = pd.DataFrame([range(12)], columns=months)
    assert read_parcels(table).X.ravel().tolist() == [*range(12)]
    assert read_parcels(table[sorted(table)], season_start="10-01").X.ravel().tolist() == [
        *range(12)
    ]


@pytest.mark.parametrize(
    "form",
    ["x_{i}_{n}", "{b}_{n:02}_01", "f{n}", "{b}_m{n}_d{d.day}", "{b}_{d:%y%m%d}", "{b}_{d:%j}"],
)
def test_a_refusal_offers_what_reads_the_table(form):
    table = wide(form, BANDS[:1] if form == "f{n}" else BANDS)
    if form.endswith("_01"):
        table.columns = [name.replace("_03_01", "_03_02") for name in table]
    with pytest.raises(ValueError) as refusal:
        read_parcels(table)
    name, value = re.search(r"(\w+)='([^']+)'", str(refusal.value)).groups()
    parcels = read_parcels(table, **{name: value})
    np.testing.assert_array_equal(parcels.X, X[:, : len(parcels.bands)])


def test_templates():
    check(read_parcels(wide("{b}{n}"), columns="{band}{step}", bands=BANDS), dated=False)
    check(read_parcels(wide("{d:%d}{b}~{d:%m|%Y}.{i}"), columns="{day}{band}~{month}|{year}.*"))
    for template, message in ("{band}", "field for the time"), ("q{step}", "fits none"):
        with pytest.raises(ValueError, match=message):
            read_parcels(wide("{b}_{n}"), columns=template)


def test_a_decorated_band_matches_its_bare_name_alone():
    parcels = read_parcels(long(["B4", "L8_B5"]))
    with warnings.catch_warnings(action="ignore"):
        chosen = parcels.select_bands(["refl_B4", "S2_B5"]).X
    np.testing.assert_array_equal(chosen[:, 0], X[:, 0])
    assert np.isnan(chosen[:, 1]).all()


@pytest.mark.parametrize("levels", [[0, 1], [1, 0]])
@pytest.mark.parametrize("name", ["pivot.csv", "pivot.xlsx"])
def test_a_header_of_two_rows(levels, name, tmp_path):
    table = long().pivot(index=["id", "label"], columns="date").reorder_levels(levels, axis=1)
    table = table.sort_index(axis=1)
    (table.to_csv if name.endswith("csv") else table.to_excel)(tmp_path / name)
    check(read_parcels(tmp_path / name))


def test_wavelengths_are_not_dates():
    names = ["1998.5", "2003.1", "2008.7", "2012.11"]
    check(read_parcels(long(names)), names)


def test_a_lone_letter_or_statistic_can_be_the_band():
    check(read_parcels(wide("{d:%Y%m%d}_N", ["N"])), ["N"])
    check(read_parcels(wide("{b}_{d:%Y%m%d}", ["NDVI_max"])), ["NDVI_max"])
    check(read_parcels(long().assign(**{"B4 St Dev": range(48), "B4_n": range(48)})))


@pytest.mark.parametrize("form", ["{b}_p{n}", "{b}_P{n:02}", "s{n}_{b}", "{b}{n}"])
def test_counters_that_look_like_part_of_a_name(form):
    parcels = read_parcels(with_headers(form, ["B04", "B08", "B8A", "B11"]))
    assert_series(parcels)
    assert parcels.dates.astype(int).tolist() == list(range(1, 13))


def test_percentiles_are_no_steps():
    with pytest.raises(ValueError, match="one date only"):
        read_parcels(with_headers("{b}_p{n}0"))


def test_the_number_of_a_band_is_no_day_of_the_month():
    parcels = read_parcels(with_headers("{b}_{d:%b}", ["red", "nir", "swir_1", "swir_2"]))
    np.testing.assert_array_equal(parcels.X, X)
    assert parcels.bands == ["red", "nir", "swir1", "swir2"]


def test_nine_padded_counters_are_not_taken_for_band_40():
    table = with_headers("{b}{n:02}").filter(regex=r"^(id|B[48]0\d)$")
    parcels = read_parcels(table)
    np.testing.assert_array_equal(parcels.X, X[:, :2, :9])
    assert parcels.bands == ["B4", "B8"]
