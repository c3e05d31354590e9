"""Covariance estimation, classification and clustering for multichannel data with gaps."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riemiss import datasets, gaps, geometry, io, limits, metrics, plots, windows
    from riemiss._validation import DataWarning
    from riemiss.classification._mdrm import MDRM
    from riemiss.clustering._kmeans import RiemannianKMeans
    from riemiss.covariance import CovarianceEstimate, IncompleteCovariances, estimate_covariance
    from riemiss.geometry._tangent import TangentSpace
    from riemiss.progress import show_progress

__version__ = "0.1.0"

# Names load on first use, so that `riemiss --help` does not wait for numba and scikit-learn.
_HOMES = {
    "CovarianceEstimate": "covariance",
    "DataWarning": "_validation",
    "IncompleteCovariances": "covariance",
    "MDRM": "classification._mdrm",
    "RiemannianKMeans": "clustering._kmeans",
    "TangentSpace": "geometry._tangent",
    "estimate_covariance": "covariance",
    "show_progress": "progress",
}

__all__ = [
    "MDRM",
    "CovarianceEstimate",
    "DataWarning",
    "IncompleteCovariances",
    "RiemannianKMeans",
    "TangentSpace",
    "datasets",
    "estimate_covariance",
    "gaps",
    "geometry",
    "io",
    "limits",
    "metrics",
    "plots",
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
