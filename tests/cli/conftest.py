import json

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from riemiss.cli import main
from riemiss.datasets import make_crop_parcels, make_field_scene


def invoke(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def run():
    return invoke


@pytest.fixture(scope="session")
def run_json():
    return lambda *arguments, code=0: json.loads(invoke(*arguments, "--json", code=code).stdout)


@pytest.fixture(scope="session")
def simulated():
    return make_crop_parcels(90, n_classes=3, n_bands=4, n_dates=14, random_state=0)


@pytest.fixture(scope="session")
def frame(simulated):
    """The simulated parcels as a long table, on a grid of 10 by 9 places."""
    places = np.repeat(np.arange(90), 14)
    values = {band: simulated.X[:, k].ravel() for k, band in enumerate(simulated.bands)}
    return pl.DataFrame(
        {
            "id": [f"p{place}" for place in places],
            "label": simulated.labels[places],
            "date": np.tile(simulated.dates, 90),
            **values,
            "lon": places % 10,
            "lat": places // 10,
        }
    ).fill_nan(None)


@pytest.fixture(scope="session")
def table(frame, tmp_path_factory):
    frame.write_csv(path := tmp_path_factory.mktemp("table") / "parcels.csv")
    return path


@pytest.fixture(scope="session")
def model(table):
    invoke("fit", table, "--model", path := table.with_name("crops.riemiss"))
    return path


@pytest.fixture(scope="session")
def scene():
    return make_field_scene((24, 24), n_classes=3, n_bands=6, random_state=0)
