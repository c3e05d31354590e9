"""Section 5.2: cluster the windows of Indian Pines as more bands fail."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from riemiss import RiemannianKMeans, datasets, gaps, metrics
from riemiss.experiments._estimators import (
    VARIANTS,
    counted_not_warned,
    draw_seed,
    estimate,
    score_rows,
)
from riemiss.experiments._experiment import Experiment, Step
from riemiss.experiments._figures import VARIANT_TITLES, add_legend, draw_curves, new_figure
from riemiss.windows import SlidingWindows

_ESTIMATORS = ("EM-SCM", "EM-SCM-r", "EM-Tyl", "EM-Tyl-r", "RSI", "RSI-r")


class IndianPines(Experiment):
    score = "accuracy"
    stem = "indian-pines"
    data = "Indian Pines, 85 x 70 crop, with simulated sensor failure"

    def __init__(self, quick: bool, draws: int | None, sample: int | None = None) -> None:
        self.scene = datasets.load_indian_pines()
        self.settings = {
            "draws": draws or (2 if quick else 10),
            "sample": sample or (500 if quick else None),
            "failed_bands": [1, 3, 5] if quick else [1, 2, 3, 4, 5],
            "lost_columns": 20,
            "window": 7,
            "rank": 5,
            "kmeans": {"n_clusters": len(self.scene.class_names), "n_init": 1, "tol": 1e-3},
        }

    def steps(self) -> list[Step]:
        return [
            {"failed_bands": count, "draw": draw}
            for draw in range(self.settings["draws"])
            for count in self.settings["failed_bands"]
        ]

    def measure(self, step: Step, rng: np.random.Generator) -> list[pl.DataFrame]:
        settings, mask = self.settings, self.scene.labels > 0
        image = gaps.stripes(
            self.scene.image, step["failed_bands"], settings["lost_columns"], random_state=rng
        )
        if settings["sample"]:
            mask.flat[rng.permutation(np.flatnonzero(mask))[settings["sample"] :]] = False
        truth, seed = self.scene.labels[mask], draw_seed(rng)
        centred = image - np.nanmean(image, axis=(0, 1))
        windows = SlidingWindows(centred, settings["window"], mask)[:]
        kmeans = RiemannianKMeans(**settings["kmeans"], random_state=seed)
        tables = []
        for variant in VARIANTS:
            for name in _ESTIMATORS:
                # In this section the paper does not give Tyler's shape its scale back.
                shape_only = variant == "paper" and "SCM" not in name
                found = estimate(
                    windows,
                    name,
                    variant,
                    training=windows,
                    rank=settings["rank"] if name.endswith("-r") else None,
                    normalize="determinant" if shape_only else "power",
                    random_state=seed,
                )
                with counted_not_warned():
                    clusters = kmeans.fit_predict(found.matrices)
                accuracy = metrics.clustering_accuracy(truth, clusters)
                tables.append(score_rows(name, variant, accuracy, found.flags))
        return tables

    def plot(self, results: pl.DataFrame, draws: pl.DataFrame) -> Figure:
        figure = new_figure(self.title(), 9, 4.8)
        axes = figure.subplots(1, 2, sharey=True)
        for ax, (variant, title) in zip(axes, VARIANT_TITLES.items(), strict=True):
            draw_curves(ax, results.filter(variant=variant), "failed_bands")
            ax.set(title=title, xlabel="Failed bands", xticks=self.settings["failed_bands"])
        axes[0].set_ylabel("Overall accuracy")
        add_legend(figure, 4)
        return figure
