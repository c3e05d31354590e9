"""What an experiment has to provide."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import polars as pl
from matplotlib.figure import Figure

Step = dict[str, Any]


class Experiment(ABC):
    """A list of steps, each of which depends on its own generator alone.

    Attributes
    ----------
    stem : str
        The start of each file's name.
    data : str
        What the data is, for the figure and the tables.
    settings : dict
        Everything besides the seed that the results depend on.
    """

    score: ClassVar[str]
    # Steps that spend their time in the interpreter gain nothing from the library's threads.
    in_processes: ClassVar[bool] = False
    stem: str
    data: str
    settings: dict[str, Any]

    def title(self) -> str:
        sample = self.settings.get("sample")
        size = f", each a sample of {sample:,}" if sample else ""
        return f"{self.data} ({self.settings['draws']} draws{size})"

    @abstractmethod
    def steps(self) -> list[Step]:
        """The conditions of each step. They seed it, and become columns of its rows."""

    @abstractmethod
    def measure(self, step: Step, rng: np.random.Generator) -> list[pl.DataFrame]:
        """Tables from `score_rows`, with a row for each draw of each estimator."""

    @abstractmethod
    def plot(self, results: pl.DataFrame, draws: pl.DataFrame) -> Figure: ...
