"""The plots draw Parcels and images as they draw their arrays."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riemiss import DataWarning, IncompleteCovariances, gaps, io, plots
from riemiss.datasets import make_crop_parcels, make_field_scene
from riemiss.plots import _inputs, _maps

PARCELS = make_crop_parcels(30, n_classes=2, n_bands=10, random_state=0)
SCENE = make_field_scene((20, 25), n_classes=2, n_bands=4, random_state=0)
CUBE = gaps.stripes(SCENE.image, [1], 5, random_state=0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def picture(ax, number=0):
    return np.ma.filled(ax.images[number].get_array(), np.nan)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_parcels_bring_their_labels_bands_and_dates():
    ax = plots.plot_gaps(PARCELS)
    assert_allclose(picture(ax), np.isnan(PARCELS.X).mean(axis=0))
    assert [label.get_text() for label in ax.get_yticklabels()] == PARCELS.bands
    for ax in plots.plot_class_curves(PARCELS, "b08"), plots.plot_class_curves(PARCELS, band=6):
        assert ax.get_ylabel() == "mean of B8"
        assert_array_equal(ax.lines[0].get_xdata(), PARCELS.dates)
        assert_allclose(
            ax.lines[0].get_ydata(), np.nanmean(PARCELS[PARCELS.labels == "crop 1"].X[:, 6], 0)
        )
    matrices = IncompleteCovariances(assume_centered=False).fit_transform(PARCELS.X)
    expected = plots.plot_class_covariances(covariances=matrices, y=PARCELS.labels)
    assert_allclose(picture(plots.plot_class_covariances(PARCELS), 1), picture(expected, 1))


def test_parcels_with_no_label_or_no_values():
    labels, X = PARCELS.labels.copy(), PARCELS.X.copy()
    labels[:3], X[-1] = "", np.nan
    parcels = replace(PARCELS, labels=labels, X=X)
    with pytest.warns(DataWarning, match="1 parcels have no values"):
        ax = plots.plot_embedding(parcels)
    assert legend(ax) == ["(no label)", "crop 1", "crop 2"]
    assert sum(len(points.get_offsets()) for points in ax.collections) == 29
    assert (
        plots.plot_confusion(y_true=parcels, y_pred=PARCELS.labels).get_title() == "accuracy 100.0%"
    )
    with pytest.raises(ValueError, match="Give y, or Parcels that have labels"):
        plots.plot_class_curves(replace(PARCELS, labels=None))


@pytest.mark.parametrize("read", [io.read_image, io.open_image])
def test_images_bring_their_band_names_and_are_read_in_strips(read, monkeypatch):
    monkeypatch.setattr(_inputs, "_CELLS_AT_ONCE", 700)
    image = read(CUBE)
    ax = plots.plot_band(image, image.bands[1])
    assert_array_equal(picture(ax), CUBE[..., 1])
    assert ax.get_title().startswith(image.bands[1])
    assert_allclose(picture(plots.plot_gaps(image)), np.isnan(CUBE).mean(axis=2))
    monkeypatch.setattr(_maps, "_LONGEST_SIDE", 5)
    ax = plots.plot_band(image, 2)
    assert_array_equal(picture(ax), CUBE[::5, ::5, 2])
    assert ax.get_xlim() == (-0.5, 24.5)
    squares = np.isnan(CUBE).reshape(4, 5, 5, 5, 4).mean(axis=(1, 3, 4))
    assert_allclose(picture(plots.plot_image_gaps(image)), squares)


def test_a_scene_is_an_image_and_a_truth():
    assert_array_equal(picture(plots.plot_band(SCENE, 3)), SCENE.image[..., 3])
    assert f"{SCENE.class_names[1]} (cluster 1)" in legend(plots.plot_clusters(SCENE.labels, SCENE))


def test_the_embedding_parts_crops_that_differ_only_in_when_they_grow():
    parcels = make_crop_parcels(60, n_classes=2, n_bands=3, n_dates=24, random_state=0)
    late = parcels.labels == "crop 2"
    peaks = np.where(late, 16, 7)[:, None, None]
    X = np.exp(-(((np.arange(24) - peaks) / 3) ** 2)) * np.array([1, 2, 3])[:, None]
    X += 0.1 * np.random.default_rng(0).normal(size=X.shape)
    ax = plots.plot_embedding(replace(parcels, X=X))
    first, second = (points.get_offsets()[:, 0] for points in ax.collections)
    assert first.max() < second.min() or second.max() < first.min()


def test_false_colour_takes_band_names_in_any_spelling():
    import xarray

    names = {"band": ["B02", "B03", "B04", "B08"]}
    image = io.read_image(xarray.DataArray(CUBE, names, ("y", "x", "band")))
    named, placed = (plots.plot_regions(image, bands=b) for b in (["B8", "b4", "B02"], [3, 2, 0]))
    assert_array_equal(picture(named), picture(placed))
