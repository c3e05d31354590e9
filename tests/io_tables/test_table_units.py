"""Advice on units, followed on simulated parcels, restores their values."""

import re

import numpy as np
import pandas as pd
import pytest

from riemiss.io import read_parcels

pytestmark = pytest.mark.filterwarnings("error")

DATES = pd.date_range("2021-09-01", periods=18, freq="20D")


def fields(seed=0, **others):
    rng = np.random.default_rng(seed)
    green = np.exp(-(((np.arange(18) - rng.uniform(3, 14, (30, 1))) / 3) ** 2)).ravel()
    levels = {"B4": 1100 - 800 * green, "B8": 2100 + 2300 * green, "B11": 2600 - 1000 * green}
    table = pd.DataFrame({"id": np.repeat(range(30), 18), "date": np.tile(DATES, 30)})
    values = levels | {name: level * (1 + green / 20) for name, level in others.items()}
    return table.assign(**{name: v * rng.normal(1, 0.03, len(v)) for name, v in values.items()})


def stored_as(table, change):
    return table.assign(**{band: change(table[band]) for band in ("B4", "B8", "B11")})


def advice(caught):
    assert len(caught) == 1
    pairs = re.findall(r"(\w+)=('[^']+'|-?[\d.]*\d(?:e-\d+)?)", str(caught[0].message))
    return {name: text[1:-1] if text[0] == "'" else float(text) for name, text in pairs}


@pytest.mark.parametrize("training_scale", [1, 1e-4])
@pytest.mark.parametrize(
    "change",
    [lambda x: x / 100, lambda x: x * 10, lambda x: x + 1000, lambda x: (x / 1e4 + 0.2) / 2.75e-5],
)
def test_advice_restores_the_values(change, training_scale):
    levels = read_parcels(fields(1), scale=training_scale).band_levels()
    table = stored_as(fields(), change)
    with pytest.warns(UserWarning) as caught:
        assert not read_parcels(table).check_levels(levels)
    mended = read_parcels(table, **advice(caught))
    np.testing.assert_allclose(mended.X, read_parcels(fields()).X * training_scale, rtol=1e-5)
    assert mended.check_levels(levels)


@pytest.mark.parametrize(
    ("training", "new", "words"),
    [
        (fields(), stored_as(fields(), lambda x: x / 39), "No usual scale"),
        (fields(NDVI=0.5), stored_as(fields(NDVI=0.5), lambda x: x / 1e4), "No usual scale"),
        (fields(VV=-12, VH=-19), fields(VV=0.06, VH=0.013), "VH, VV are linear, but were in dec"),
    ],
)
def test_no_advice_is_given_that_would_not_mend(training, new, words):
    training, new = (read_parcels(table, also_bands=["NDVI"]) for table in (training, new))
    with pytest.warns(UserWarning, match=words) as caught:
        new.check_levels(training.band_levels())
    assert advice(caught) == {}


def test_a_temperature_is_not_scaled_unawares():
    with pytest.warns(UserWarning, match="ST_B10 holds temperatures"):
        read_parcels(fields(ST_B10=44_000), scale=0.275, offset=-2000)


@pytest.mark.parametrize("scale", [1, 1e-4])
@pytest.mark.parametrize("first", [3, 8, 14])
def test_an_offset_in_mid_season_is_found_and_said_once(first, scale):
    clean = read_parcels(fields(), scale=scale)
    table = stored_as(fields(), lambda x: x + 1000 * (fields()["date"] >= DATES[first]))
    with pytest.warns(UserWarning, match=f"on {DATES[first]:%Y-%m-%d}") as caught:
        assert not read_parcels(table, scale=scale).check_levels(clean.band_levels())
    np.testing.assert_allclose(read_parcels(table, scale=scale, **advice(caught)).X, clean.X)


def test_haze_or_an_offset_throughout_is_no_step():
    hazy = fields()["date"].isin(DATES[[6, 7, 17]])
    read_parcels(stored_as(fields(), lambda x: x + 1000 * hazy))
    read_parcels(stored_as(fields(), lambda x: x + 1000 + 900 * hazy))
