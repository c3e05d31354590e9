import sys

import numpy as np
import pytest
import tensorly.datasets

from riemiss.datasets import _indian_pines, load_indian_pines
from riemiss.datasets._manifests import read_manifest


@pytest.fixture(scope="module")
def original():
    bunch = tensorly.datasets.load_indian_pines()
    return np.asarray(bunch.tensor), bunch.ticks[0]


def test_recipe_rebuilds_the_embedded_crop(original):
    image, labels = original
    recipe = read_manifest("indian_pines")["crop"]
    rows, columns, bands = (slice(*recipe[axis]) for axis in ("rows", "columns", "bands"))
    crop = load_indian_pines()
    np.testing.assert_array_equal(crop.image, image[rows, columns, bands])
    np.testing.assert_array_equal(crop.labels, labels[rows, columns])


def test_crop_is_described_and_credited():
    crop = load_indian_pines()
    assert crop.image.shape == (85, 70, 20)
    assert crop.image.dtype == np.float64
    assert list(crop.class_names) == [2, 6, 10, 11]
    assert crop.class_names[6] == "Grass-trees"
    assert "Baumgardner" in crop.credit and "CC BY 3.0" in crop.credit
    assert not crop.simulated


def test_whole_scene_is_tensorlys(original):
    scene = load_indian_pines(subset=False)
    np.testing.assert_array_equal(scene.image, original[0])
    np.testing.assert_array_equal(scene.labels, original[1])
    assert list(scene.class_names) == list(range(1, 17))


def test_only_the_whole_scene_needs_tensorly(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorly", None)
    assert load_indian_pines().labels.shape == (85, 70)
    with pytest.raises(ImportError, match=r"riemiss\[indian-pines\]"):
        load_indian_pines(subset=False)


def test_altered_data_is_refused(monkeypatch):
    crop = load_indian_pines()
    crop.image[3, 4, 5] += 1
    monkeypatch.setattr(_indian_pines, "_read_crop", lambda part: (crop.image, crop.labels))
    with pytest.raises(OSError, match="Reinstall riemiss"):
        load_indian_pines()
