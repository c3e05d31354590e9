"""Covariance estimation, classification and clustering for multichannel data with gaps."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riemiss import (
        datasets,
        evaluation,
        experiments,
        gaps,
        geometry,
        io,
        limits,
        metrics,
        plots,
        windows,
    )
    from riemiss._messages import DataWarning
    from riemiss._progress import show_progress
    from riemiss.classification._mdrm import MDRM
    from riemiss.classification._nystroem import NystroemClassifier
    from riemiss.classification._parcels import ParcelClassifier
    from riemiss.clustering._image import cluster_image
    from riemiss.clustering._kmeans import RiemannianKMeans
    from riemiss.covariance import CovarianceEstimate, IncompleteCovariances, estimate_covariance
    from riemiss.geometry._tangent import TangentSpace
    from riemiss.imputation._covariance import CovarianceImputer
    from riemiss.imputation._eof import EOFImputer
    from riemiss.io import load_model, save_model
    from riemiss.seasons import SeasonalHarmonics

__version__ = "0.1.0"

# Names load on first use, so that `riemiss --help` does not wait for numba and scikit-learn.
_HOMES = {
    "CovarianceEstimate": "covariance",
    "CovarianceImputer": "imputation._covariance",
    "DataWarning": "_messages",
    "EOFImputer": "imputation._eof",
    "IncompleteCovariances": "covariance",
    "MDRM": "classification._mdrm",
    "NystroemClassifier": "classification._nystroem",
    "ParcelClassifier": "classification._parcels",
    "RiemannianKMeans": "clustering._kmeans",
    "SeasonalHarmonics": "seasons",
    "TangentSpace": "geometry._tangent",
    "cluster_image": "clustering._image",
    "estimate_covariance": "covariance",
    "load_model": "io",
    "save_model": "io",
    "show_progress": "_progress",
}

__all__ = [
    "MDRM",
    "CovarianceEstimate",
    "CovarianceImputer",
    "DataWarning",
    "EOFImputer",
    "IncompleteCovariances",
    "NystroemClassifier",
    "ParcelClassifier",
    "RiemannianKMeans",
    "SeasonalHarmonics",
    "TangentSpace",
    "cluster_image",
    "datasets",
    "estimate_covariance",
    "evaluation",
    "experiments",
    "gaps",
    "geometry",
    "io",
    "limits",
    "load_model",
    "metrics",
    "plots",
    "save_model",
    "show_progress",
    "windows",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"riemiss.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"riemiss.{name}")
    raise AttributeError(f"module 'riemiss' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
