"""Section 4.2: keep the outliers and rely on Tyler's estimator, or mask them."""

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.figure import Figure

from riemiss import datasets, gaps
from riemiss.experiments._estimators import shape_errors
from riemiss.experiments._experiment import Experiment, Step
from riemiss.experiments._figures import (
    VARIANT_TITLES,
    add_legend,
    draw_curve,
    new_figure,
    style_of,
)

_LABELS = {
    "Tyl-clair": "No outliers: Tyl-clair",
    "SCM-clair": "No outliers: SCM-clair",
    "EM-Tyl": "Masked: EM-Tyl, equal to Tyl-obs",
}


class Outliers(Experiment):
    score = "squared_error"
    stem = "outliers"
    data = "Simulated scaled Gaussian data with added white noise"

    def __init__(self, quick: bool, draws: int | None) -> None:
        self.settings = {
            "draws": draws or (20 if quick else 200),
            "outlier_percent": list(range(0, 61, 20 if quick else 5)),
            "noise_variance": [0.01, 0.1, 0.3, 1.0, 10.0],  # the signal's is 1
            "model": {"n_times": 200, "n_channels": 15, "correlation": 0.7},
        }

    def steps(self) -> list[Step]:
        return [{"outlier_percent": percent} for percent in self.settings["outlier_percent"]]

    def measure(self, step: Step, rng: np.random.Generator) -> list[pl.DataFrame]:
        data = datasets.make_scaled_gaussian(
            self.settings["draws"], **self.settings["model"], random_state=rng
        )
        masked = gaps.lost_dates(data.X, step["outlier_percent"] / 100, random_state=rng)
        noise = rng.standard_normal(masked.shape) * np.isnan(masked)
        tables = [
            shape_errors(data.X if "clair" in name else masked, data.covariance, name)
            for name in ("Tyl-clair", "SCM-clair", "Tyl-obs", "EM-Tyl")
        ]
        for variance in self.settings["noise_variance"]:
            rows = shape_errors(data.X + np.sqrt(variance) * noise, data.covariance, "Tyl-clair")
            tables.append(rows.with_columns(estimator=pl.lit("Tyl-kept"), noise_variance=variance))
        return tables

    def plot(self, results: pl.DataFrame, draws: pl.DataFrame) -> Figure:
        figure = new_figure(self.title(), 9, 5.4)
        axes = figure.subplots(1, 2, sharey=True)
        variances = self.settings["noise_variance"]
        colours = colormaps["YlOrBr"](np.linspace(0.4, 1, len(variances)))
        for ax, (variant, title) in zip(axes, VARIANT_TITLES.items(), strict=True):
            rows = results.filter(variant=variant)
            for name, label in _LABELS.items():
                curve = rows.filter(estimator=name)
                draw_curve(ax, curve, "outlier_percent", label, **style_of(name))
            for variance, colour, marker in zip(variances, colours, "^<>dp", strict=True):
                kept = rows.filter(noise_variance=variance)
                label = f"Kept: noise variance {variance:g}"
                style = {"color": colour, "marker": marker, "linestyle": ":"}
                draw_curve(ax, kept, "outlier_percent", label, **style)
            ax.set(title=title, xlabel="Outliers (% of the samples)", yscale="log")
        axes[0].set_ylabel("Squared distance to the truth")
        axes[0].set_yticks([1.5, 2, 3, 5, 8], ["1.5", "2", "3", "5", "8"])
        axes[0].set_yticks([], minor=True)
        add_legend(figure, 3)
        return figure
