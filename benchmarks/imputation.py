"""Filling gaps, beside scikit-learn's imputers and linear interpolation.

Parts: tables, images, series, intervals (means over three seeds); speed, scaling (times).
"""

import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import arkansas, data_file, heading, race, row, timed
from scipy.io import loadmat
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from riemiss import CovarianceImputer, EOFImputer, MixtureImputer, datasets, fill_gaps, gaps, io
from riemiss.evaluation import baseline_features

SEEDS = range(3)
SCORED_ROWS = 3000  # KNNImputer is too slow to be scored on every row
IMPUTERS = {
    "MixtureImputer()": MixtureImputer(random_state=0),
    "CovarianceImputer()": CovarianceImputer(),
    "EOFImputer()": EOFImputer(random_state=0),
    "IterativeImputer()": IterativeImputer(random_state=0),
    "KNNImputer()": KNNImputer(),
}


def indian_pines() -> np.ndarray:
    return datasets.load_indian_pines(subset=False).image[..., ::10]


def jasper_ridge() -> np.ndarray:
    return loadmat(data_file("scenes/Jasper.mat"))["Y"][::10].reshape(20, 100, 100).T.astype(float)


def error(filled: np.ndarray, truth: np.ndarray, damaged: np.ndarray) -> float:
    return float(np.sqrt(np.mean((filled - truth)[np.isnan(damaged) & ~np.isnan(truth)] ** 2)))


def means(results: list[list[float]]) -> list[str]:
    return [f"{value:.4g}" for value in np.mean(results, axis=0)]


def tables() -> None:
    scenes = {
        "Indian Pines": indian_pines(),
        "its crop": datasets.load_indian_pines().image,
        "Jasper Ridge": jasper_ridge(),
    }
    heading("RMS error (and what 90% intervals cover), a fifth hidden", "imputer", *scenes)
    for name, imputer in IMPUTERS.items():
        cells = []
        for whole in (image.reshape(-1, 20) for image in scenes.values()):
            errors, covered = [], []
            for seed in SEEDS:
                X = gaps.random(whole, 0.2, random_state=seed)
                rows = np.random.default_rng(seed).permutation(len(X))[:SCORED_ROWS]
                filled = imputer.fit(X).transform(X[rows])
                errors.append(error(filled, whole[rows], X[rows]))
                if hasattr(imputer, "standard_deviations"):
                    inside = abs(filled - whole[rows]) < 1.645 * imputer.standard_deviations(
                        X[rows]
                    )
                    covered.append(inside[np.isnan(X[rows])].mean())
            cells.append(
                f"{np.mean(errors):.1f}" + (f" ({np.mean(covered):.1%})" if covered else "")
            )
        row(name, *cells)


def stripes_through(image: np.ndarray, width: int, *, random_state: int) -> np.ndarray:
    """Lose a tenth of the columns, in every band."""
    damaged, rng = image.copy(), np.random.default_rng(random_state)
    for start in rng.choice(image.shape[1] - width, image.shape[1] // (10 * width), replace=False):
        damaged[:, start : start + width] = np.nan
    return damaged


def along_rows(image: np.ndarray) -> np.ndarray:
    lines = image.swapaxes(1, 2)
    return baseline_features(lines).reshape(lines.shape).swapaxes(1, 2)


def images() -> None:
    columns = "along the row", '"covariance"', '"auto"', "as it foretold"
    heading("RMS error on dead columns", "scene", "gaps", *columns)
    scenes = {
        "Indian Pines crop": datasets.load_indian_pines().image,
        "Jasper Ridge": jasper_ridge(),
    }
    for scene, truth in scenes.items():
        damages = {
            "each band loses a fifth": partial(gaps.stripes, truth, 20, truth.shape[1] // 5),
            "every band, 1 wide": partial(stripes_through, truth, 1),
            "every band, 3 wide": partial(stripes_through, truth, 3),
        }
        for name, damage in damages.items():
            results = []
            for seed in SEEDS:
                X = damage(random_state=seed)
                best = fill_gaps(X)
                fills = along_rows(X), fill_gaps(X, method="covariance").image, best.image
                results.append([*(error(fill, truth, X) for fill in fills), best.filling.error])
            row(scene, name, *means(results))


def slovenia() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """NDVI and cloud masks as (rows, cols, dates), and the dates."""
    files = {
        kind: sorted(data_file(f"slovenia/{kind}").glob("*.tif")) for kind in ("ndvi", "clouds")
    }
    ndvi, clouds = (
        np.dstack([io.read_image(path).image for path in files[kind]]) for kind in files
    )
    stamps = [path.name.split("_")[1] for path in files["ndvi"]]
    return ndvi, clouds > 0, np.array([f"{s[:4]}-{s[4:6]}-{s[6:8]}" for s in stamps], "M8[D]")


def compare_series(truth: np.ndarray, parcels: io.Parcels) -> list[float]:
    lines = baseline_features(parcels.X, parcels.dates).reshape(truth.shape)
    fills = lines, *(fill_gaps(parcels, method=method).X for method in ("covariance", "auto"))
    return [error(fill, truth, parcels.X) for fill in fills]


def intervals() -> None:
    """Slovenia's cloud masks, over its clear dates and over eight bands of other scenes."""
    ndvi, masks, _ = slovenia()
    cover = masks.mean(axis=(0, 1))
    shapes = masks[..., (cover > 0.05) & (cover < 0.95)]
    scenes = {  # the truth, the bands that may be clouded, and how many are
        "Slovenia": (np.where(masks, np.nan, ndvi)[..., cover < 1], cover[cover < 1] == 0, 18),
        "Indian Pines": (indian_pines()[:101, :100], np.ones(20, bool), 8),
        "Jasper Ridge": (jasper_ridge(), np.ones(20, bool), 8),
    }
    columns = "gaps", "imputer", "as fitted", "calibrate=True"
    heading("What 90% intervals cover", "scene", *columns)
    for scene, (image, clear, n_clouds) in scenes.items():
        truth = image.reshape(-1, image.shape[2])
        tables: dict[str, list[np.ndarray]] = {"clouds": [], "scattered": []}
        for seed in SEEDS:
            lost, rng = np.zeros(image.shape, bool), np.random.default_rng(seed)
            bands = rng.permutation(np.flatnonzero(clear))[:n_clouds]
            some = np.sort(rng.permutation(shapes.shape[2])[:n_clouds])
            lost[..., bands] = shapes[: len(image), :, some]
            lost = lost.reshape(truth.shape)
            tables["clouds"].append(np.where(lost, np.nan, truth))
            tables["scattered"].append(np.where(rng.permutation(lost), np.nan, truth))
        for kind, name in product(tables, ("MixtureImputer()", "CovarianceImputer()")):
            covered = [coverage(IMPUTERS[name].fit(X), truth, X) for X in tables[kind]]
            row(scene, kind, name, *(f"{share:.1%}" for share in np.mean(covered, axis=0)))


def coverage(imputer: Any, truth: np.ndarray, X: np.ndarray) -> list[float]:
    misses, hidden = abs(imputer.transform(X) - truth), np.isnan(X) & ~np.isnan(truth)
    deviations = (imputer.standard_deviations(X, calibrate=wanted) for wanted in (False, True))
    return [(misses < 1.645 * deviation)[hidden].mean() for deviation in deviations]


def series() -> None:
    heading("RMS error", "data", "linear in time", '"covariance"', '"auto"', '"auto", as an image')
    ndvi, clouds, dates = slovenia()
    truth, cover = np.where(clouds, np.nan, ndvi), clouds.mean(axis=(0, 1))
    clear, broken = np.flatnonzero(cover == 0), np.flatnonzero((cover > 0.05) & (cover < 0.95))
    ids, results = np.arange(truth[..., 0].size).astype(str), []
    for seed in SEEDS:
        damaged, rng = truth.copy(), np.random.default_rng(seed)
        for date, shape in zip(rng.permutation(clear), broken, strict=False):
            damaged[clouds[..., shape], date] = np.nan
        pixels = io.Parcels(damaged.reshape(len(ids), 1, -1), ids, None, ["NDVI"], dates)
        as_image = error(fill_gaps(damaged).image, truth, damaged)
        results.append([*compare_series(truth.reshape(pixels.X.shape), pixels), as_image])
    row(f"Slovenia, {len(broken)} cloud masks over {len(clear)} clear dates", *means(results))

    points, training = arkansas()
    points = points[~training]
    thinned = (replace(points, X=gaps.lost_dates(points.X, 0.1, random_state=s)) for s in SEEDS)
    row(
        "Arkansas, a tenth of the dates", *means([compare_series(points.X, p) for p in thinned]), ""
    )


def speed() -> None:
    whole = indian_pines().reshape(-1, 20)
    X = gaps.random(whole, 0.2, random_state=0)
    heading(f"Indian Pines: {len(X):,} pixels, 20 bands", "imputer", "RMS error", "seconds")
    for name, imputer in IMPUTERS.items():
        filled, seconds = timed(imputer.fit_transform, X)
        if not isinstance(imputer, KNNImputer):
            (seconds,) = race([partial(imputer.fit_transform, X)], 3, warm=False)
        row(name, f"{error(filled, whole, X):.1f}", seconds)


def scaling() -> None:
    heading("Indian Pines, repeated", "pixels", "MixtureImputer, seconds", "fill_gaps, seconds")
    image = indian_pines()
    fill_gaps(gaps.stripes(image[:40, :40], 20, 4, random_state=0))  # loads the kernels
    for side in 1, 2, 4:
        X = gaps.stripes(np.tile(image, (side, side, 1)), 20, 7 * side, random_state=0)
        _, alone = timed(MixtureImputer(random_state=0).fit_transform, X.reshape(-1, 20))
        row(f"{X[..., 0].size:,}", alone, timed(fill_gaps, X)[1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (tables, images, series, intervals, speed, scaling)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
