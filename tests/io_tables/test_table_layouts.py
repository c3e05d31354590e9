"""One set of simulated series, laid out in every way that exports have, reads the same."""

import json
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from laid_out_series import (
    BANDS,
    DATES,
    GERMAN,
    IDS,
    LABELS,
    X,
    assert_series,
    check,
    long,
    wide,
    with_headers,
)

from riemiss.io import fill_table, read_parcels

pytestmark = pytest.mark.filterwarnings("error")


def saved(table, folder, name="table.csv"):
    table.to_csv(folder / name, index=False)
    return folder / name


def with_dates(**columns):
    return long().drop(columns="date").assign(**{k: np.tile(v, 4) for k, v in columns.items()})


LONG = {
    "year, month, day": lambda: with_dates(Year=DATES.year, Month=DATES.month, Day=DATES.day),
    "year, doy": lambda: with_dates(year=DATES.year, doy=DATES.day_of_year),
    "intervals": lambda: with_dates(interval_to=DATES.shift(1, "D"), interval_from=DATES),
    "sits": lambda: with_dates(start_date=DATES[[0] * 12], end_date=DATES[[-1] * 12], Index=DATES),
    "image ids": lambda: with_dates(image=DATES.strftime("S2A_MSIL2A_%Y%m%dT103021_N0300")),
    "statistics": lambda: long([f"bands_{band}_mean" for band in BANDS]).assign(
        bands_B4_sampleCount=9, bands_B4_noDataCount=range(48), bands_B4_stDev=range(48)
    ),
    "means and medians": lambda: long([f"{band}_mean" for band in BANDS]).assign(
        B4_median=1, B4_mode=2
    ),
    "id and polygon": lambda: long().assign(polygon="POLYGON ((0 0, 0 1, 1 1, 0 0))"),
    "row per band": lambda: long().melt(["id", "label", "date"], var_name="band").dropna(),
    "row per band, by content": lambda: (
        long()
        .melt(["id", "label", "date"], var_name="what", value_name="mean")
        .assign(std=1)
        .sample(frac=1, random_state=0)
    ),
    "row per band, wide": lambda: (
        long()
        .melt(["id", "label", "date"], var_name="band")
        .pivot(index=["id", "label", "band"], columns="date", values="value")
        .reset_index()
    ),
    "lists": lambda: long().groupby(["id", "label"]).agg(list).reset_index(),
    "arrays": lambda: (
        long()
        .groupby(["id", "label"])
        .agg(lambda cells: str(cells.to_numpy("M8[D]" if cells.name == "date" else float)))
        .reset_index()
    ),
    "joined": lambda: (
        long()
        .groupby(["id", "label"])
        .agg(lambda cells: ";".join(map(str, cells)).replace("nan", "").replace(" 00:00:00", ""))
        .reset_index()
    ),
}


@pytest.mark.parametrize("way", LONG)
def test_other_long_tables(way, tmp_path):
    table = LONG[way]()
    check(read_parcels(table))
    check(read_parcels(saved(table, tmp_path)))


def test_long_tables_with_no_year_or_no_band_name():
    for name, values in (
        ("month", DATES.month),
        ("month", GERMAN),
        ("doy", DATES.day_of_year),
        ("t", range(12)),
    ):
        check(read_parcels(with_dates(**{name: values})), dated=False)
    table = long(["mean"]).assign(min=range(48), stDev=range(48), sampleCount=range(48))
    check(read_parcels(table), ["mean"])


def test_lists_in_parquet_nested_undated_or_uneven(tmp_path):
    frame = pl.from_pandas(long()).group_by("id", "label")
    frame.agg(pl.all()).write_parquet(tmp_path / "lists.parquet")
    check(read_parcels(tmp_path / "lists.parquet"))
    check(read_parcels(frame.agg(time_series=pl.struct(pl.col("date").alias("Index"), *BANDS))))
    check(read_parcels(frame.agg(BANDS)), dated=False)
    np.testing.assert_array_equal(read_parcels(pl.DataFrame({"B4": X[:, 0]})).X, X[:, :1])
    with pytest.raises(
        ValueError, match="'B8' lists 11 items, where another cell of the row lists 12"
    ):
        read_parcels(frame.agg("date", "B4", pl.col("B8").head(11)))


def test_a_bad_cell_is_named_where_it_stands(tmp_path):
    table = LONG["row per band"]().astype({"value": str}).reset_index(drop=True)
    table.loc[60, "value"] = "oops"
    with pytest.raises(ValueError, match="Row 62, column 'B8'"):
        read_parcels(saved(table, tmp_path))
    files = [saved(table[:50], tmp_path, "a.csv"), saved(table[50:], tmp_path, "b.csv")]
    with pytest.raises(ValueError, match=r"Row 12 of b\.csv, column 'B8'"):
        read_parcels(files)


def test_places_stand_in_for_ids():
    table = long().drop(columns="id").assign(longitude=np.repeat([5, 5, 6, 6], 12))
    table["latitude"] = np.repeat([50, 51, 50, 51], 12)
    for options in {}, {"id": "longitude,latitude"}:
        np.testing.assert_array_equal(read_parcels(table, **options).X, X)
    with pytest.raises(ValueError, match="id='longitude,latitude'"):
        read_parcels(table, id="longitude")


SPLIT = {
    "by date": lambda: {
        f"s2_{day:%Y%m%d}": t.drop(columns="date") for day, t in long().groupby("date")
    },
    "by date, dated": lambda: {f"part{n}": t for n, (_, t) in enumerate(long().groupby("date"))},
    "by parcel": lambda: {id: t.drop(columns="id") for id, t in long().groupby("id")},
    "by parcel, exported on a day": lambda: {
        f"x_2024010{n + 1}": t.rename(columns={"date": "time"})
        for n, (_, t) in enumerate(long().groupby("id"))
    },
    "by band": lambda: {band: long()[["id", "label", "date", band]] for band in BANDS},
    "by band, wide": lambda: {
        f"s2_{band}": wide("{d:%Y-%m-%d}").assign(
            **dict(zip(DATES.astype(str), X[:, at].T, strict=True))
        )
        for at, band in enumerate(BANDS)
    },
    "by region": lambda: {
        "north": wide("{b}_{d:%Y%m%d}")[:2],
        "south": wide("{b}_{d:%Y%m%d}")[2:].iloc[:, ::-1],
    },
    "with labels": lambda: {
        "series": long().drop(columns="label"),
        "truth": wide("")[["id", "label"]],
    },
}


@pytest.mark.parametrize("way", SPLIT)
def test_several_files_are_one_table(way, tmp_path):
    files = [saved(table, tmp_path, f"{name}.csv") for name, table in SPLIT[way]().items()]
    (tmp_path / "README.txt").write_text("Notes")
    check(read_parcels(tmp_path))
    check(read_parcels(files[::-1]))


def test_a_file_with_no_date_is_named(tmp_path):
    for name in "a_20210501.csv", "a_20210601.csv", "stray.csv":
        saved(long()[::12].drop(columns="date"), tmp_path, name)
    with pytest.raises(ValueError, match=r"No date .* stray\.csv"):
        read_parcels(tmp_path)


def test_labels_from_a_second_table(tmp_path):
    series = long().drop(columns="label")
    check(read_parcels(series, labels=pd.DataFrame({"Field ID": IDS, "sown": LABELS})[::-1]))
    some = pd.DataFrame({"id": ["f2", "f1", "f77"], "crop": list("abc"), "farm": list("xyz")})
    with pytest.warns(UserWarning, match=r"2 of 4 parcels .*f3, f10.*1 of its 3 ids .*f77"):
        parcels = read_parcels(series, labels=saved(some, tmp_path), group="farm")
    assert (parcels.labels.tolist(), parcels.groups.tolist()) == (
        ["b", "a", "", ""],
        ["y", "x", "", ""],
    )
    assert (parcels.report.ids_without_label, parcels.report.labels_without_series) == (2, 1)
    padded = series.assign(id=series["id"].str[1:].str.zfill(3))
    numbered = pd.DataFrame({"id": [1, 2, 3, 10], "crop": LABELS})
    assert read_parcels(padded, labels=numbered).labels.tolist() == LABELS
    with pytest.raises(ValueError, match="No id of"):
        read_parcels(series, labels=numbered)


def test_labels_by_year_follow_the_seasons():
    series = pd.concat([long(), long().assign(date=np.tile(DATES.shift(365, "D"), 4))])
    labels = pd.DataFrame(
        {"id": IDS * 2, "year": np.repeat([2022, 2021], 4), "crop": list("abcdefgh")}
    )
    assert "".join(read_parcels(series, labels=labels, season_start="01-01").labels) == "eafbgchd"


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "parquet", None])
def test_vector_features_keep_their_geometry(ending, tmp_path):
    shapes = shapely.box(np.arange(4) * 100, 0, np.arange(4) * 100 + 50, 80)
    table = long().assign(date=np.tile(DATES.astype(str), 4))
    source = gpd.GeoDataFrame(table, geometry=np.repeat(shapes, 12), crs=32632)[::-1]
    if ending:
        (source.to_parquet if ending == "parquet" else source.to_file)(
            source := tmp_path / f"a.{ending}"
        )
    apart = read_parcels(long().drop(columns="label"), labels=source)
    for parcels in read_parcels(source), apart:
        check(parcels)
        assert shapely.equals(parcels.geometry, shapes).all() and parcels.crs == "EPSG:32632"
        assert parcels.coordinates.tolist() == [[25 + 100 * n, 40] for n in range(4)]


def test_earth_engine_polygons_are_kept():
    shape = shapely.box(11, 48, 12, 49)
    parcels = read_parcels(long().assign(**{".geo": json.dumps(shape.__geo_interface__)}))
    assert shapely.equals(parcels.geometry, shape).all() and parcels.crs == "EPSG:4326"


@pytest.mark.parametrize("way", ["row per band, wide", "lists"])
def test_a_reshaped_table_is_filled(way, tmp_path):
    source = saved(LONG[way](), tmp_path)
    assert fill_table(tmp_path / "out.csv", source, np.nan_to_num(X, nan=7))["filled"] == 4
    np.testing.assert_array_equal(read_parcels(tmp_path / "out.csv").X, np.nan_to_num(X, nan=7))


SUSPECT = {
    "share few dates": lambda: (wide("{b}{de}x_{d:%Y%m%d}", ["heat"]), {}),
    "masked as cloudy": lambda: (long().assign(CLM=[1, 1, 1, 0] * 12), {"clouds": True}),
    "hold dates: seen": lambda: (
        long(["heat"]).assign(seen=np.tile(DATES.strftime("%Y%m%d"), 4)),
        {},
    ),
    "pixel counts: B2_size": lambda: (long().assign(B2_size=np.repeat([4, 9, 2, 7], 12)), {}),
    "look like data": lambda: (long(["red", "R705", "R740", "R842"]), {}),
    "No date was recognised in a, b": lambda: (
        wide("{b}_{d:%Y%m%d}", ["B4"]).assign(**dict.fromkeys("abcefghijk", 1.5)),
        {},
    ),
}


@pytest.mark.parametrize("message", SUSPECT)
def test_a_suspect_reading_names_its_cause(message):
    table, options = SUSPECT[message]()
    with pytest.warns(UserWarning, match=message):
        read_parcels(table, **options)


def test_an_unread_label_is_not_listed_as_ignored():
    for table in long(), wide("{b}_{n}"):
        assert read_parcels(table, label=False).report.ignored == {}


def test_the_report_shows_itself_and_escapes_names():
    report = read_parcels(long().assign(**{"<b>": "x"})).report
    assert len(repr(report)) < 100
    assert "&lt;b&gt;" in report._repr_html_() and "<b> " not in report._repr_html_()


def test_a_site_is_no_rival_to_the_id_unless_it_is_finer():
    check(read_parcels(long().assign(site=np.repeat(["north", "south"], 24))))
    with pytest.raises(ValueError, match="id: id, plot"):
        read_parcels(long().assign(plot=np.arange(48) // 6))


def test_rows_of_several_years_are_not_averaged():
    table = pd.concat([wide("{b}_{d:%b}").assign(year=year) for year in (2020, 2021)])
    with pytest.raises(ValueError, match="id='id,year'"):
        read_parcels(table)
    np.testing.assert_array_equal(read_parcels(table, id="id,year").X[::2], X)


def test_steps_of_several_years_are_not_averaged_but_may_cross_new_year():
    table = with_dates(step=range(12), year=[2020] * 4 + [2021] * 8).drop(columns="label")
    np.testing.assert_array_equal(read_parcels(table).X, X)
    with pytest.raises(ValueError, match="id='id,year'"):
        read_parcels(pd.concat([table, table[:12].assign(year=2019)]))


def test_dates_cut_short_by_a_shapefile_are_refused(tmp_path):
    table = gpd.GeoDataFrame(wide("{b}_{d:%Y%m%d}"), geometry=[shapely.Point(1, 2)] * 4, crs=4326)
    with warnings.catch_warnings(action="ignore"):
        table.to_file(tmp_path / "a.shp")
    with pytest.raises(ValueError, match="ten letters"):
        read_parcels(tmp_path / "a.shp")


@pytest.mark.parametrize(
    ("column", "form"),
    [
        ("id", "{id}_{d:%b}"),
        ("id", "{d:%Y-%m-%d}_{id}"),
        ("system:index", "{merged}_LC08_190027_{d:%Y%m%d}_{id}"),
        ("system:index", "{id}_{d:%Y%m%d}T103021_{d:%Y%m%d}T104011_T32UPU_0"),
    ],
)
def test_the_date_is_cut_from_ids_that_hold_it(column, form):
    table = long()
    pairs = zip(table.pop("id"), table["date"], strict=True)
    table[column] = [form.format(id=id, d=day, merged=1 + day.month % 2) for id, day in pairs]
    parcels = read_parcels(table)
    assert_series(parcels)
    assert parcels.ids.tolist() == IDS


def test_ids_with_a_date_of_their_own_stay_whole():
    ids = [f"farm_2020-0{n}-01" for n in range(1, 5)]
    assert read_parcels(long().assign(id=np.repeat(ids, 12))).ids.tolist() == ids


def test_an_id_that_names_the_scene_leaves_the_place_to_tell_parcels_apart():
    table = long().assign(longitude=np.repeat([1.5, 2.5, 3.5, 4.5], 12), latitude=48.5)
    assert_series(read_parcels(table.assign(id=table["date"].dt.strftime("%Y_%m_%d"))))


@pytest.mark.parametrize("form", ["{b}_{d:%Y-%m-%d}", "{b}_t{n}", "{d:%b}.{b}", "{b}_doy{d:%j}"])
def test_a_melted_table_reads_as_the_wide_one(form):
    table = with_headers(form)
    parcels = read_parcels(table.melt(["id", "label"]))
    assert_series(parcels)
    np.testing.assert_array_equal(parcels.dates, read_parcels(table).dates)


def test_other_reducers_and_bit_fields_are_no_bands():
    extra = dict.fromkeys(["B4_first", "B4_mode", "B08_last", "sr_aerosol"], np.arange(48))
    parcels = read_parcels(long().assign(**extra))
    assert_series(parcels)
    assert set(parcels.report.ignored) == set(extra)


def test_statistics_beside_a_row_for_each_band_are_left_out_quietly():
    table = long().melt(["id", "label", "date"], var_name="band", value_name="mean")
    extra = dict.fromkeys(["entropy", *(f"hist.{n}" for n in range(6))], np.arange(len(table)))
    assert_series(read_parcels(table.assign(**extra)))


def test_a_band_with_no_name():
    table = long(["band_unnamed"]).rename(columns={"id": "feature_index"})
    np.testing.assert_array_equal(read_parcels(table).X, X[:, :1])


@pytest.mark.parametrize("second", [["B4_median", "B4_mean"], ["B04_mean"]])
def test_files_do_not_mix_means_with_medians(second, tmp_path):
    table = long(["B4_mean", "B4_median"]).assign(B04_mean=lambda table: table["B4_mean"])
    keys = ["id", "label", "date"]
    first = ["B4_median", "B4_mean"] if len(second) == 1 else second[::-1]
    saved(table[:24][keys + first], tmp_path, "a.csv")
    saved(table[24:][keys + second], tmp_path, "b.csv")
    check(read_parcels(tmp_path), ["B4"])


def test_a_label_or_a_flag_in_the_rows_of_one_band_counts():
    table = long().melt(["id", "label", "date"], var_name="band")
    table["cloud"] = (table["date"] == DATES[5]).astype(float)
    table.loc[table["band"] != "B8", ["label", "cloud"]] = None
    parcels = read_parcels(table, clouds=True)
    np.testing.assert_array_equal(parcels.X, np.where(np.arange(12) == 5, np.nan, X))
    assert parcels.labels.tolist() == LABELS


@pytest.mark.parametrize(("column", "other"), [("label", "rye"), ("cloud", 1.0)])
def test_band_rows_that_disagree_are_told_of(column, other):
    table = long().melt(["id", "label", "date"], var_name="band").assign(cloud=0.0)
    table.loc[len(table) - 1, column] = other
    with pytest.warns(UserWarning, match=f"'{column}' differs between the rows of one sample"):
        read_parcels(table, clouds=True)


def test_a_parcel_with_empty_lists_is_not_dropped_unsaid():
    table = pl.DataFrame({"id": ["a", "b", "c"], "B4": ["[1, 2]", "[]", "[3, 4]"]})
    with pytest.warns(UserWarning, match="all empty are left out: 2"):
        assert read_parcels(table).ids.tolist() == ["a", "c"]


def test_lists_are_found_below_an_empty_text():
    table = pl.DataFrame({"id": ["a", "b"], "B4": ["", "[3, 4]"], "B8": ["[1, 2]", "[5, 6]"]})
    np.testing.assert_array_equal(read_parcels(table).X[:, 0], [[np.nan, np.nan], [3, 4]])


def test_the_id_of_a_land_cover_is_a_label():
    parcels = read_parcels(wide("{b}_{d:%F}").iloc[:, 2:].assign(landcover_id=[1, 2, 1, 3]))
    np.testing.assert_array_equal(parcels.X, X)
    assert parcels.labels.tolist() == ["1", "2", "1", "3"]


def test_an_id_that_reads_as_absent_warns_once():
    table = long().replace({"id": {"f10": "NA"}}).melt(["id", "label", "date"], var_name="band")
    with pytest.warns(UserWarning, match="'NA' in column 'id' is read as an id") as caught:
        read_parcels(table)
    assert len(caught) == 1


def test_a_geometry_does_not_take_the_crs_of_the_labels():
    shapes = [shapely.Point(5e5, 5e6)] * 4
    labels = gpd.GeoDataFrame({"id": IDS, "label": LABELS}, geometry=shapes, crs=32632)
    parcels = read_parcels(long().assign(wkt="POINT (9 45)"), labels=labels)
    assert (parcels.geometry[0], parcels.crs) == (shapely.Point(9, 45), None)
