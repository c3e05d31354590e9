"""Vector files and GeoDataFrames."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from riemiss.io import open_image
from riemiss.io._vectors import read_vectors

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def fields():
    shapes = [shapely.box(11 + i, 48, 11.5 + i, 48.5) for i in range(2)]
    return gpd.GeoDataFrame({"Crop": ["rye", None], "n": [1, 2]}, geometry=shapes, crs=4326)


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "geojsonl", "shp", "fgb", "zip", None])
def test_every_format_gives_the_same_features(fields, tmp_path, ending):
    source = tmp_path / f"my fields.{ending}" if ending else fields
    if ending == "zip":
        fields.to_file(tmp_path / "a.shp")
        with zipfile.ZipFile(source, "w") as archive:
            for part in tmp_path.glob("a.*"):
                archive.write(part, f"inner/{part.name}")
    elif ending:
        fields.to_file(source)
    vectors = read_vectors(source)
    order = np.argsort(vectors.columns["n"])
    assert vectors.columns["Crop"][order].tolist() == ["rye", None]
    assert shapely.equals(vectors.geometry[order], fields.geometry.to_numpy()).all()
    moved = vectors.to_crs("EPSG:32632").geometry[order]
    np.testing.assert_allclose(shapely.bounds(moved), fields.to_crs(32632).bounds)


def test_a_feature_that_gdal_passes_over_is_counted(fields, tmp_path):
    text = fields.iloc[[0, 1, 1]].to_json(drop_id=True).replace('"Feature"', '"Feture"', 1)
    (tmp_path / "a.geojson").write_text(text)
    with pytest.warns(UserWarning, match="2 of the 3 features"):
        read_vectors(tmp_path / "a.geojson")


def test_several_layers_need_a_choice(fields, tmp_path):
    for n, layer in enumerate(["old", "new"], 1):
        fields[:n].to_file(tmp_path / "a.gpkg", layer=layer)
    with pytest.raises(ValueError, match=r"old, new.*layer="):
        read_vectors(tmp_path / "a.gpkg")
    assert read_vectors(tmp_path / "a.gpkg", "new").columns["fid"].tolist() == [1, 2]


def test_files_that_point_elsewhere_or_are_cut_off_are_refused(fields, tmp_path):
    fields.to_file(tmp_path / "real.geojson")
    text = (tmp_path / "real.geojson").read_text()
    link = {"type": "link", "properties": {"href": "local.prj"}}
    for content, message in [
        ("<OGRVRTDataSource><OGRVRTLayer name='real'/></OGRVRTDataSource>", "not a GeoPackage"),
        (json.dumps(json.loads(text) | {"crs": link}), "not followed"),
        (text[:-60], "cut off"),
    ]:
        (tmp_path / "a.geojson").write_text(content)
        with pytest.raises(ValueError, match=message):
            read_vectors(tmp_path / "a.geojson")


def test_training_polygons_need_no_id(tmp_path):
    np.save(tmp_path / "image.npy", np.random.default_rng(0).random((12, 10, 3)))
    shapes = [shapely.box(at, 0, at + 1, 1) for at in range(3)]
    columns = {"field_id": [1, 1, 2], "plot_id": [1, 2, 2], "class": ["rye", "oats", "rye"]}
    image = open_image(tmp_path / "image.npy", axes="rows,cols,bands")
    found = image.locate_labels(gpd.GeoDataFrame(columns, geometry=shapes))
    assert (found.cols.tolist(), found.labels.tolist()) == ([0, 1, 2], columns["class"])


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "geojsonl", "shp", "fgb"])
@pytest.mark.parametrize("name", ["code", 'a "b"'])
def test_long_whole_numbers_with_gaps_keep_their_digits(fields, tmp_path, ending, name):
    codes, path = [2**53 + 3, None, -(2**53) - 1, 7], tmp_path / f"a.{ending}"
    fields.iloc[[0, 1, 0, 1]].assign(n=range(4), **{name: pd.array(codes, "Int64")}).to_file(path)
    columns = read_vectors(path).columns
    assert columns[name][np.argsort(columns["n"])].tolist() == codes
