"""What the figures share. An estimator keeps its colour and marker in all of them."""

from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

VARIANT_TITLES = {"paper": "Paper's settings", "default": "riemiss defaults"}

# Okabe and Ito's colours, and greys.
_STYLES = {
    "EM-Tyl": ("#0072b2", "o"),
    "EM-SCM": ("#d55e00", "s"),
    "SCM": ("#d55e00", "s"),
    "Tyl-clair": ("#000000", "*"),
    "SCM-clair": ("#888888", "X"),
    "Tyl-obs": ("#56b4e9", "v"),
    "SCM-obs": ("#e69f00", "^"),
    "RMI": ("#009e73", "D"),
    "RSI": ("#cc79a7", "P"),
    "Mean-Tyl": ("#6b4c00", "<"),
}
_OTHER = ("#000000", "*")


def style_of(name: str) -> dict[str, Any]:
    family = name.removesuffix("-r")
    colour, marker = _STYLES.get(family, _OTHER)
    return {
        "color": colour,
        "marker": marker,
        "linestyle": "-" if name == family else "--",
        "zorder": 3 if family == "EM-Tyl" else 2,  # the paper's subject is never hidden
    }


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def draw_curve(ax: Axes, rows: pl.DataFrame, x: str, label: str, **style: Any) -> None:
    """The mean with two standard errors; hollow where most matrices have no estimate."""
    rows = rows.sort(x)
    margin = 2 * rows["std"].fill_null(0) / rows["draws"].sqrt()
    ax.plot(rows[x], rows["mean"], label=label, markersize=5, linewidth=1.3, **style)
    band = rows["mean"] - margin, rows["mean"] + margin
    ax.fill_between(rows[x], *band, color=style["color"], alpha=0.12, linewidth=0)
    if len(lost := rows.filter(2 * pl.col("failed") > pl.col("matrices"))):
        style.update(linestyle="", markerfacecolor="white", markersize=6)
        ax.plot(lost[x], lost["mean"], gid="hollow", **style)
    ax.grid(True, color="0.92")
    ax.set_axisbelow(True)


def draw_curves(ax: Axes, rows: pl.DataFrame, x: str) -> None:
    for (name,), curve in rows.group_by("estimator", maintain_order=True):
        draw_curve(ax, curve, x, str(name), **style_of(str(name)))


def add_legend(figure: Figure, n_columns: int) -> None:
    lines = [line for ax in figure.axes for line in ax.get_lines()]
    entries = {str(line.get_label()): line for line in lines}
    entries = {label: line for label, line in entries.items() if not label.startswith("_")}
    if any(line.get_gid() == "hollow" for line in lines):
        hollow = Line2D([], [], color="0.3", marker="o", markerfacecolor="white", linestyle="")
        entries["hollow: most matrices failed"] = hollow
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=n_columns,
        frameon=False,
        handlelength=3,
        title="Means over the draws; bands are two standard errors",
    )
