"""Tables of results, and tables handed back with their gaps filled."""

import csv
import gzip
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from riemiss.io import fill_table, read_parcels, write_table

pytestmark = pytest.mark.filterwarnings("error")

RISKY = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "'=quoted", "{=A1}", "-3", "007", "'t Veld"]


@pytest.mark.parametrize("name", ["t.csv", "t.TSV", "t.csv.gz", "t.tsv.gz", "t.parquet", "t.xlsx"])
def test_written_text_reads_back_unchanged(tmp_path, name):
    ids = np.repeat(RISKY, 2)
    dates = np.tile(np.array(["2021-05-01", "2021-05-02"], "M8[D]"), len(RISKY))
    values = [-0.5, np.nan] * len(RISKY)
    write_table(tmp_path / name, {"id": ids, "label": list(ids), "date": dates, "B2": values})
    parcels = read_parcels(tmp_path / name)
    assert sorted(parcels.ids) == sorted(parcels.labels) == sorted(RISKY)
    np.testing.assert_array_equal(parcels.X.ravel(), values)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_no_formula_is_written(tmp_path):
    columns = {"=head": RISKY, "n": np.full(len(RISKY), -3)}
    write_table(tmp_path / "t.xlsx", columns)
    texts, numbers = openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns
    assert [(cell.value, cell.data_type) for cell in texts] == [(t, "s") for t in ["=head", *RISKY]]
    assert numbers[1].value == -3
    write_table(tmp_path / "t.csv", columns)
    texts, numbers = zip(*csv.reader((tmp_path / "t.csv").read_text().splitlines()), strict=True)
    assert list(texts) == [f"'{text}" for text in ["=head", *RISKY[:5]]] + RISKY[5:]
    assert set(numbers[1:]) == {"-3"}


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("t.json", {"a": [1]}, "End it in .csv"),
        ("t.csv", {"a": [1], "b": [1, 2]}, "one length"),
        ("t.csv", {"a": np.eye(2)}, "1-D"),
        ("t.xlsx", {"a": ["x" * 40_000]}, "does not fit"),
    ],
)
def test_failed_write_leaves_the_old_file(tmp_path, name, columns, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(ValueError, match=message):
        write_table(tmp_path / name, columns)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_fill_changes_only_the_gap_cells(sample, encoding):
    template = (
        "Relevé\r\n\r\n"
        "note;B03_mean;Parcel;Date;b2\r\n"
        '"a;""b""\nc";{};007;21.05.2021;"1,50"\r\n'
        "\r\n"
        ";2,0e1; 007 ;01.05.2021;{}\r\n"
        '"x";{};"8";01.05.2021;{}'
    )
    source = sample.save(gzip.compress(template.format("", "NA", "-9999", '""').encode(encoding)))
    options = {"nodata": -9999, "scale": 0.5, "offset": 1, "encoding": encoding}
    X = read_parcels(source, **options).X
    X[0, 1, 1], X[0, 0, 0], X[1, 1] = 2.25, 3, 0.75
    X[0, 0, 1] = 1e6  # observed, so not written
    counts = fill_table(sample.folder / "out.csv.gz", source, X, **options)
    written = gzip.decompress((sample.folder / "out.csv.gz").read_bytes())
    assert written == template.format("2,5", "4", "-0,5", '""').encode(encoding)
    assert counts == {"filled": 3, "unfilled": 1, "absent": 1}


def test_fill_a_wide_table_and_guard_its_labels(sample):
    sample.labels = ("=A1", "Blé", "Colza")
    source = sample.save(sample.wide())
    sample.X = np.where(np.isnan(sample.X), np.arange(36).reshape(3, 4, 3) + 0.5, sample.X)
    fill_table(source, source, sample.X)
    assert source.read_text("utf-8") == sample.text(sample.wide()).replace("=A1", "'=A1")
    sample.check(read_parcels(source))


def test_fill_a_workbook_keeps_cell_types_places_and_sheets(sample):
    def sheets():
        rows = sample.long(spell=lambda day: datetime(day.year, day.month, day.day, 10, 30))
        rows = sample.extended(rows, valid=[True] * 9, note=["2021-05-01", "12", 12] * 3)
        return {"notes": [["kept", 1]], "data": [[], *([None, *row] for row in rows)], "void": []}

    def cells(path):
        return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}

    source = sample.workbook(**sheets())
    sample.X = np.nan_to_num(sample.X, nan=1.25)
    fill_table(sample.folder / "out.xlsx", source, sample.X)
    assert cells(sample.folder / "out.xlsx") == cells(sample.workbook(**sheets()))


def test_fill_parquet_keeps_column_types(tmp_path):
    frame = pl.DataFrame(
        {"id": 1, "date": [20210501, 20210502, 20210503], "B2": [None, 5, None], "B3": [1, None, 3]}
    ).cast({"B2": pl.UInt16, "B3": pl.Float32})
    frame.write_parquet(tmp_path / "in.parquet")
    X = np.array([[[-4, 5, 6.7], [1, 2.5, 3]]])
    fill_table(tmp_path / "out.parquet", tmp_path / "in.parquet", X)
    filled = pl.read_parquet(tmp_path / "out.parquet")
    assert filled.schema == frame.schema
    assert filled.select("B2", "B3").rows() == [(0, 1), (5, 2.5), (7, 3)]
    with pytest.raises(ValueError, match="keeps its format"):
        fill_table(tmp_path / "out.csv", tmp_path / "in.parquet", X)
    with pytest.raises(ValueError, match=r"shape \(1, 2, 3\)"):
        fill_table(tmp_path / "out.parquet", tmp_path / "in.parquet", X[:, :1])


def test_fill_a_data_frame(sample):
    header, *rows = sample.long()
    frame = pd.DataFrame(rows, columns=header)
    fill_table(sample.folder / "out.csv", frame, np.nan_to_num(sample.X, nan=2))
    sample.X[np.isnan(sample.X)] = 2
    sample.check(read_parcels(sample.folder / "out.csv"))
    assert frame.isna().to_numpy().sum() == 5


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet", "t.xlsx"])
@pytest.mark.parametrize("limit", [200, 9000])
@pytest.mark.parametrize("writer", ["write", "fill"])
def test_a_file_size_limit_leaves_the_old_file(tmp_path, name, limit, writer):
    resource = pytest.importorskip("resource")
    values = np.random.default_rng(0).random(2000)
    columns = {"id": np.arange(2000) // 10, "step": np.arange(2000) % 10, "B2": values}
    write_table(path := tmp_path / name, columns)
    old, before = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        with pytest.raises(OSError, match="could not be written"):
            if writer == "write":
                write_table(path, columns)
            else:
                fill_table(path, path, values.reshape(200, 1, 10))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]


@pytest.mark.parametrize("unit", ["D", "s", "ns"])
@pytest.mark.parametrize("container", [list, np.array])
def test_numpy_dates_are_written_as_dates(tmp_path, unit, container):
    dates = np.array(["2021-05-01", "NaT"], f"datetime64[{unit}]")
    write_table(tmp_path / "dates.csv", {"id": ["a", "b"], "date": container(dates)})
    assert [line[:12] for line in (tmp_path / "dates.csv").read_text().split()[1:]] == [
        "a,2021-05-01",
        "b,",
    ]


def test_fill_keeps_columns_that_share_a_name(tmp_path):
    names = ["id", "B4_2021-05-01", "B4_2021-05-01", "B4_2021-06-01", "B4_2021-07-01"]
    table = pd.DataFrame([["a", 1, 3, np.nan, 5]], columns=names)
    fill_table(tmp_path / "filled.csv", table, np.array([[[2, 4, 5]]]))
    assert read_parcels(tmp_path / "filled.csv").X.tolist() == [[[2, 4, 5]]]
