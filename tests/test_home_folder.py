"""A tilde means the home folder when writing, as it does when reading."""

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from riemiss import ImageClusterer, fill_file, io, map_clusters
from riemiss.cli import main
from riemiss.datasets import make_field_scene


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "home").mkdir()
    image = make_field_scene((24, 24), n_bands=3, random_state=0).image
    np.save(tmp_path / "home" / "scene.npy", image)
    return tmp_path / "home"


def test_what_is_written_there_is_read_back(home):
    scene = io.read_image("~/scene.npy")
    io.write_table("~/table.csv", {"id": ["a"]})
    io.write_image("~/copy.npy", scene)
    io.write_map("~/map.tif", np.zeros((24, 24), int))
    map_clusters(ImageClusterer(2, random_state=0), scene, "~/clusters")
    assert_array_equal(io.read_image("~/copy.npy").image, scene.image)
    assert {"table.csv", "map.tif", "clusters"} < {file.name for file in home.iterdir()}
    assert [file.name for file in home.parent.iterdir()] == ["home"]


def test_a_tilde_does_not_hide_an_input(home):
    with pytest.raises(ValueError, match="overwrite an input"):
        fill_file(home / "scene.npy", "~/scene.npy")
    (home / "plot.png").write_text("id,date,B4")
    result = CliRunner().invoke(main, ["inspect", str(home / "plot.png"), "--plot=~/plot.png"])
    assert "overwrite an input" in result.output
