import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riemiss import ImageClassifier, ImageClusterer, cluster_image, gaps
from riemiss.datasets import load_indian_pines
from riemiss.metrics import clustering_accuracy


def test_the_demo_needs_no_extra_and_scores_the_map_that_it_writes(run_json, monkeypatch):
    for extra in "rasterio", "h5py", "tensorly", "pooch", "dask", "distributed", "fastexcel":
        monkeypatch.setitem(sys.modules, extra, None)
    result, truth = run_json("cluster", "--out", "demo"), load_indian_pines().labels
    labels = np.load("demo/clusters.npy")
    assert_array_equal(labels >= 0, truth > 0)
    assert result["accuracy"] == clustering_accuracy(truth[truth > 0], labels[truth > 0])
    assert result["baselines"]["largest class"] == np.bincount(truth.ravel())[1:].max() / 4391
    assert result["accuracy"] == np.median(result["accuracies"])
    assert len(result["failed_bands"]) == 5
    assert "Landgrebe" in result["credit"]
    assert Path("demo/clusters.png").read_bytes().startswith(b"\x89PNG")


def test_options_reach_the_library(run, scene):
    image, mask = scene.image.copy(), np.tri(24, dtype=bool)
    image[20, 2] = np.nan
    np.save("scene.npy", np.nan_to_num(image, nan=-1))
    np.save("mask.npy", mask)
    options = "--clusters 3 --window 5 --reduction pca --components 3 --plain-window --seed 4"
    run(
        "cluster",
        "scene.npy",
        "--out",
        "a/b",
        "--nodata",
        -1,
        "--mask",
        "mask.npy",
        *options.split(),
    )
    expected = cluster_image(
        image,
        3,
        window=5,
        mask=mask,
        reduction="pca",
        n_components=3,
        weighting=None,
        random_state=4,
    )
    assert_array_equal(np.load("a/b/clusters.npy"), expected)
    assert expected[20, 2] == expected[0, 1] == -1


@pytest.mark.parametrize("method", ["covariance", "eof"])
def test_impute_fills_what_can_be_filled(run_json, scene, method):
    image = gaps.stripes(scene.image, [1, 3], 5, random_state=0)
    image[0, :3] = image[:, :, 5] = np.nan
    np.save("scene.npy", image)
    result = run_json("impute", "scene.npy", "--out", "filled.npy", "--method", method)
    filled, hopeless = np.load("filled.npy"), np.zeros(image.shape, bool)
    hopeless[0, :3] = hopeless[:, :, 5] = True
    assert_array_equal(np.isnan(filled), hopeless)
    assert_array_equal(filled[~np.isnan(image)], image[~np.isnan(image)])
    new = np.isnan(image) & ~hopeless
    assert (result["filled"], result["unfilled"]) == (new.sum(), hopeless.sum())
    assert (result["n_no_data"], len(result["empty_bands"])) == (3, 1)
    spread = (scene.image - scene.image.mean(axis=(0, 1)))[new].std()
    assert (filled - scene.image)[new].std() < 0.7 * spread


def test_a_band_seen_in_a_few_pixels_of_a_large_image_is_still_filled(run_json, rng):
    image = rng.normal(size=(700, 700, 2)).astype("float32")
    image[..., 1].flat[3:] = np.nan
    np.save("scene.npy", image)
    assert run_json("impute", "scene.npy", "--out", "filled.npy")["unfilled"] == 0
    assert np.isfinite(np.load("filled.npy")).all()


def test_inspect_counts_the_gaps_of_an_image(run_json, scene):
    np.save("scene.npy", image := gaps.stripes(scene.image, 2, 6, random_state=0))
    result = run_json("inspect", "scene.npy", "--plot", "gaps.png")
    assert_allclose(result["gaps_by_band"], np.isnan(image).mean(axis=(0, 1)))
    assert result["outputs"] == ["gaps.png"]


def test_an_envi_image_is_filled_and_never_overwritten(run, scene):
    pytest.importorskip("rasterio")
    cube = gaps.stripes(scene.image, 1, 4, random_state=0).astype("<f4")
    cube.tofile("scene.bip")
    Path("scene.hdr").write_text(
        "ENVI\nsamples = 24\nlines = 24\nbands = 6\n"
        "data type = 4\ninterleave = bip\nbyte order = 0\n"
    )
    for source in "scene.bip", "scene.hdr":
        for name in "scene.bip", "scene.hdr", "scene.bip.hdr":
            assert "overwrite an input" in run("impute", source, "--out", name, code=1).stderr
    run("impute", "scene.hdr", "--out", "filled.hdr")
    filled = np.fromfile("filled.bip", "<f4").reshape(cube.shape)
    assert np.isfinite(filled).all()
    assert_array_equal(filled[~np.isnan(cube)], cube[~np.isnan(cube)])


def test_cluster_chooses_a_number_and_its_model_labels_the_next_image(run, run_json, scene):
    np.save("scene.npy", scene.image)
    np.save("next.npy", scene.image[::-1])
    first = run_json("cluster", "scene.npy", "--clusters", "auto", "--seed", 2, "--out", "a")
    model = ImageClusterer("auto", random_state=2)
    assert_array_equal(np.load("a/clusters.npy"), model.fit_predict(scene.image))
    assert first["n_clusters"] == len(first["sizes"]) == model.n_clusters_
    assert first["scores"] == {str(number): score for number, score in model.scores_.items()}
    saved = "--model", first["model_file"]
    run("cluster", "next.npy", *saved, "--clusters", 5, "--out", "a")
    assert_array_equal(np.load("a/clusters.npy"), model.cut(5).predict(scene.image[::-1]))
    refusal = run("cluster", "next.npy", *saved, "--window", 5, "--out", "b", code=1)
    assert "Leave --window out" in refusal.stderr
    assert (
        "`riemiss classify` saved"
        in run("classify", "next.npy", *saved, "--out", "b", code=1).stderr
    )


def test_an_option_of_windows_chooses_them_even_at_its_default(run, scene):
    np.save("scene.npy", scene.image)
    run("cluster", "scene.npy", "--window", 7, "--out", "a")
    assert_array_equal(np.load("a/clusters.npy"), cluster_image(scene.image, 6, random_state=0))


def test_classify_maps_band_files_from_a_raster_of_labels(run, run_json, scene):
    rasterio = pytest.importorskip("rasterio")
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    few = np.zeros_like(scene.labels)
    few[::3, ::3] = 7 * scene.labels[::3, ::3]
    layers = {f"B{band + 2}.tif": scene.image[..., band] for band in range(4)} | {"few.tif": few}
    for name, layer in layers.items():
        with rasterio.open(name, "w", "GTiff", 24, 24, 1, dtype="float64", **place) as out:
            out.write(layer, 1)
    bands = list(layers)[:4]
    result = run_json("classify", *bands, "--labels", "few.tif", "--out", "a")
    run("classify", *bands, "--model", "a/model.riemiss", "--out", "b")
    model = ImageClassifier(random_state=0).fit(scene.image[..., :4], few)
    codes, confidence = model.predict_with_confidence(scene.image[..., :4])
    assert result["accuracy"] == model.validation_score_
    for folder in "ab":
        with rasterio.open(f"{folder}/classes.tif") as classes:
            assert (classes.transform, classes.nodata) == (place["transform"], 0)
            assert_array_equal(classes.read(1), codes)
        with rasterio.open(f"{folder}/confidence.tif") as written:
            assert_allclose(written.read(1), confidence, atol=1e-4)
    assert "Give --labels" in run("classify", *bands, "--out", "c", code=1).stderr


def test_an_earlier_map_is_not_clustered_as_a_band(run, scene):
    Path("bands").mkdir()
    for band in range(3):
        np.save(f"bands/B{band + 2}.npy", scene.image[..., band : band + 1])
    np.save("bands/clusters.npy", scene.labels)
    refused = run("cluster", "bands", "--out", "bands", code=1)
    assert "clusters.npy would overwrite an input" in refused.stderr
