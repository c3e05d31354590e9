"""The imputers beside scikit-learn's, on Indian Pines pixels with a fifth of the cells hidden."""

import warnings
from functools import partial

import numpy as np
from common import heading, race, row
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

from riemiss import CovarianceImputer, EOFImputer, datasets, gaps

IMPUTERS = {
    "CovarianceImputer()": CovarianceImputer(),
    'CovarianceImputer("em-tyler")': CovarianceImputer("em-tyler"),
    'CovarianceImputer("em-student")': CovarianceImputer("em-student"),
    "EOFImputer()": EOFImputer(random_state=0),
    "IterativeImputer()": IterativeImputer(random_state=0),
    "KNNImputer()": KNNImputer(),
    "SimpleImputer()": SimpleImputer(),
}


def compare(name: str, whole: np.ndarray) -> None:
    X = gaps.random(whole, 0.2, random_state=0)
    hidden = np.isnan(X)
    errors = [(imputer.fit_transform(X) - whole)[hidden] for imputer in IMPUTERS.values()]
    times = race(
        [partial(imputer.fit_transform, X) for imputer in IMPUTERS.values()], 3, warm=False
    )
    heading(
        f"{name}: {len(X):,} pixels, 20 bands", "imputer", "RMSE", "seconds", "90% intervals cover"
    )
    for (label, imputer), error, seconds in zip(IMPUTERS.items(), errors, times, strict=True):
        coverage = ""
        if isinstance(imputer, CovarianceImputer):
            coverage = (
                f"{(np.abs(error) < 1.645 * imputer.standard_deviations(X)[hidden]).mean():.1%}"
            )
        row(label, f"{np.sqrt((error**2).mean()):.1f}", seconds, coverage)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare(
        "Whole scene", datasets.load_indian_pines(subset=False).image[..., ::10].reshape(-1, 20)
    )
    compare("The crop", datasets.load_indian_pines().image.reshape(-1, 20))
