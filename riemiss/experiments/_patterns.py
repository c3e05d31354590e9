"""Section 4.1: each estimator's error against the number of samples, for three gap patterns."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from riemiss import datasets, gaps
from riemiss.experiments._estimators import draw_seed, shape_errors
from riemiss.experiments._experiment import Experiment, Step
from riemiss.experiments._figures import (
    VARIANT_TITLES,
    add_legend,
    draw_curves,
    new_figure,
    style_of,
)

_CHANNELS, _LOW_RANK = 15, 5
_GAP_FRACTIONS = {63: 0.44, 109: 0.22, 190: 0.11, 331: 0.05, 575: 0.02, 1000: 0.01}
_BLOCK = (7, 20)
_PATTERNS = ("monotone", "general", "random")
_BOX_PLOT: Step = {"pattern": "general", "rank": _CHANNELS, "n": 200, "gap_fraction": 0.2}
_WITH_RANK = ("EM-Tyl", "EM-SCM", "Tyl-clair", "SCM-clair", "RMI", "RSI", "Mean-Tyl")
_ESTIMATORS = {
    _CHANNELS: (*_WITH_RANK, "Tyl-obs", "SCM-obs"),
    _LOW_RANK: (*(f"{name}-r" for name in _WITH_RANK), "EM-Tyl", "Tyl-obs", "SCM-obs"),
}
_ERROR = "Squared distance to the truth"


class Patterns(Experiment):
    score = "squared_error"
    in_processes = True
    stem = "patterns"
    data = "Simulated scaled Gaussian data"

    def __init__(self, quick: bool, draws: int | None) -> None:
        self.settings = {
            "draws": draws or (20 if quick else 500),
            "n": [63, 190, 575] if quick else list(_GAP_FRACTIONS),
            "model": {"n_channels": _CHANNELS, "correlation": 0.7, "snr": 10.0},
            "monotone_block": _BLOCK,
            "n_imputations": 10,
        }

    def steps(self) -> list[Step]:
        steps = []
        for pattern in _PATTERNS:
            for n in self.settings["n"]:
                block = round(_BLOCK[0] * _BLOCK[1] / (_CHANNELS * n), 4)
                fraction = block if pattern == "monotone" else _GAP_FRACTIONS[n]
                steps += [
                    {"pattern": pattern, "rank": rank, "n": n, "gap_fraction": fraction}
                    for rank in _ESTIMATORS
                ]
        return [*steps, _BOX_PLOT]

    def measure(self, step: Step, rng: np.random.Generator) -> list[pl.DataFrame]:
        data = datasets.make_scaled_gaussian(
            self.settings["draws"],
            step["n"],
            rank=None if step["rank"] == _CHANNELS else step["rank"],
            random_state=rng,
            **self.settings["model"],
        )
        if step["pattern"] == "monotone":
            X = gaps.monotone(data.X, *_BLOCK)
        else:
            lose = gaps.general if step["pattern"] == "general" else gaps.random
            X = lose(data.X, step["gap_fraction"], random_state=rng)
        return [
            shape_errors(
                data.X if "clair" in name else X,
                data.covariance,
                name,
                rank=step["rank"] if name.endswith("-r") else None,
                n_imputations=self.settings["n_imputations"],
                random_state=draw_seed(rng),
            )
            for name in _ESTIMATORS[step["rank"]]
        ]

    def plot(self, results: pl.DataFrame, draws: pl.DataFrame) -> Figure:
        figure = new_figure(self.title(), 12, 12.5)
        grid = figure.add_gridspec(4, 4)
        curves = results.filter(pl.col("n") != _BOX_PLOT["n"])
        columns = [(rank, variant) for rank in _ESTIMATORS for variant in VARIANT_TITLES]
        for row, pattern in enumerate(_PATTERNS):
            first = None
            for column, (rank, variant) in enumerate(columns):
                ax = figure.add_subplot(grid[row, column], sharey=first, xscale="log", yscale="log")
                first = first or ax
                draw_curves(ax, curves.filter(pattern=pattern, rank=rank, variant=variant), "n")
                model = "full rank" if rank == _CHANNELS else f"rank {rank}"
                title = f"{pattern.capitalize()} gaps, {model}\n{VARIANT_TITLES[variant]}"
                ax.set_title(title, fontsize="medium")
                ax.set(xlabel="Samples", ylabel="" if column else _ERROR)
                ax.set_xticks(self.settings["n"], map(str, self.settings["n"]))
                ax.xaxis.set_minor_locator(NullLocator())
        left = figure.add_subplot(grid[3, :2], ylabel=_ERROR, yscale="log")
        right = figure.add_subplot(grid[3, 2:], sharey=left)
        for ax, variant in zip((left, right), VARIANT_TITLES, strict=True):
            self._draw_boxes(ax, draws.filter(n=_BOX_PLOT["n"], variant=variant))
            title = f"20% general gaps, full rank, 200 samples\n{VARIANT_TITLES[variant]}"
            ax.set_title(title, fontsize="medium")
        add_legend(figure, 6)
        return figure

    def _draw_boxes(self, ax: Axes, draws: pl.DataFrame) -> None:
        names = _ESTIMATORS[_CHANNELS]
        boxes = ax.boxplot(
            [draws.filter(estimator=name)[self.score].to_numpy() for name in names],
            tick_labels=names,
            patch_artist=True,
            medianprops={"color": "black"},
            flierprops={"markersize": 2},
        )
        for box, name in zip(boxes["boxes"], names, strict=True):
            box.set_facecolor((style_of(name)["color"], 0.6))
        ax.tick_params(axis="x", labelsize="small")
        ax.grid(True, axis="y", color="0.92")
