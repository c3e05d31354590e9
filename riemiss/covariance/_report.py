"""Gather what went wrong across batches, to warn of each kind once."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from riemiss._typing import Array
from riemiss._validation import name_matrices, warn
from riemiss.covariance._options import Options

Trouble = Literal["unseen", "starved", "undefined", "stopped"]


@dataclass
class Report:
    options: Options
    has_pooled: bool
    _found: dict[Trouble, list[Array]] = field(default_factory=lambda: defaultdict(list))
    _total: int = 0

    def add(self, troubles: dict[Trouble, Array], indices: Array) -> None:
        for trouble, affected in troubles.items():
            self._found[trouble].append(indices[affected])
        self._total += len(troubles["stopped"])

    def merge(self, other: "Report") -> None:
        for trouble, indices in other._found.items():
            self._found[trouble] += indices
        self._total += other._total

    def _describe(self, trouble: Trouble, named: bool) -> str:
        indices = np.concatenate(self._found[trouble] or [np.empty(0, int)])
        if not len(indices):
            return ""
        share = f"{len(indices)} of {self._total}"
        return f"{share} matrices ({name_matrices(indices)})" if named else f"{share} windows"

    def warn(self, named: bool = True) -> None:
        """Without `named`, the matrices are an image's windows, whose indices mean nothing."""
        if which := self._describe("unseen", named):
            remedy = (
                "Those rows were completed from the covariance learnt in fit."
                if self.has_pooled
                else "Those rows were filled in as uncorrelated, with a typical variance; "
                "IncompleteCovariances completes them from its training data instead."
            )
            warn(f"A channel is never observed (or too rarely to vary) in {which}. {remedy}")
        if which := self._describe("starved", named):
            warn(
                f"There is no complete sample in {which}, so {self.options.estimator} gives only "
                'the variances. Use "em-tyler" or "em-scm", with shrinkage="auto".'
            )
        problems = []
        if which := self._describe("undefined", named):
            problems.append(
                f"With shrinkage={self.options.shrinkage!r} the estimate does not exist, or is not "
                f"unique, for {which}: the samples are too few, channels are flat or collinear, or "
                "two are never seen together. The last positive definite iterate was kept. Use "
                'shrinkage="auto" or a larger amount.'
            )
        if which := self._describe("stopped", named):
            hint = ', or use shrinkage="auto": without it there may be no estimate to reach'
            problems.append(
                f"The iteration did not converge for {which} within max_iter="
                f"{self.options.max_iter}. Raise max_iter or tol"
                f"{hint if self.options.amount == 0 else ''}."
            )
        if problems:
            warn(" ".join(problems), ConvergenceWarning)
