"""Scores for clusterings and for probabilities."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from riemiss._support.checks.arguments import check_integer

__all__ = ["calibration_error", "clustering_accuracy", "match_clusters"]


def _match(truth: Any, clusters: Any) -> tuple[dict[Any, Any], float]:
    truth, masked, clusters = np.asarray(truth), np.ma.getmaskarray(clusters), np.asarray(clusters)
    if truth.shape != clusters.shape or not truth.size:
        raise ValueError(
            "truth and clusters must have the same shape, and not be empty; got "
            f"{truth.shape} and {clusters.shape}."
        )
    clustered = ~masked & (clusters >= 0 if clusters.dtype.kind in "if" else True)
    classes, class_codes = np.unique(truth.ravel(), return_inverse=True)
    found, cluster_codes = np.unique(clusters[clustered], return_inverse=True)
    overlap = np.zeros((len(found), len(classes)), np.int64)
    np.add.at(overlap, (cluster_codes, class_codes[clustered.ravel()]), 1)
    rows, columns = linear_sum_assignment(overlap, maximize=True)
    pairs = dict(zip(found[rows].tolist(), classes[columns].tolist(), strict=True))
    return pairs, float(overlap[rows, columns].sum() / truth.size)


def match_clusters(truth: Any, clusters: Any) -> dict[Any, Any]:
    """Pair clusters with classes, one to one, so that most items agree (Hungarian matching).

    Pass labelled items only. Cluster -1, NaN or a mask means no data, and is paired with nothing.

    Returns
    -------
    dict
        From cluster to class. Clusters beyond the number of classes are absent.

    Examples
    --------
    >>> from riemiss.metrics import match_clusters
    >>> match_clusters(["corn", "corn", "rice", "rice"], [1, 1, 0, 1])
    {0: 'rice', 1: 'corn'}
    """
    return _match(truth, clusters)[0]


def clustering_accuracy(truth: Any, clusters: Any) -> float:
    """The share of items whose cluster is paired with their class by `match_clusters`.

    Examples
    --------
    >>> from riemiss.metrics import clustering_accuracy
    >>> clustering_accuracy(["corn", "corn", "rice", "rice"], [1, 1, 0, 1])
    0.75
    """
    return _match(truth, clusters)[1]


def calibration_error(truth: Any, probabilities: Any, classes: Any, *, n_bins: int = 15) -> float:
    """The expected calibration error: how far confidence is from accuracy, on average.

    Parameters
    ----------
    truth : array-like, shape (n_items,)
    probabilities : array-like, shape (n_items, n_classes)
    classes : array-like, shape (n_classes,)
        The class of each column, such as a classifier's ``classes_``.
    n_bins : int, default=15
        Equal bins of the top probability.

    Examples
    --------
    >>> from riemiss.metrics import calibration_error
    >>> round(calibration_error(["corn", "rice"], [[0.9, 0.1], [0.9, 0.1]], ["corn", "rice"]), 3)
    0.4
    """
    truth, probabilities, classes = map(np.asarray, (truth, probabilities, classes))
    if probabilities.shape != (len(truth), len(classes)):
        raise ValueError(
            f"probabilities must have shape {(len(truth), len(classes))}, a row for each item and "
            f"a column for each class; got {probabilities.shape}."
        )
    if (wrong := ~((probabilities >= 0) & (probabilities <= 1 + 1e-6))).any():
        raise ValueError(
            f"probabilities must lie between 0 and 1; got {probabilities[wrong][0]:g}. Leave out "
            "the items that have no prediction."
        )
    if not set(truth.tolist()) & set(classes.tolist()):
        raise ValueError(
            "No label of truth is among the classes. Give both as text, or both as numbers."
        )
    check_integer(n_bins, "n_bins")
    confidence = probabilities.max(axis=1)
    excess = confidence - (classes[probabilities.argmax(axis=1)] == truth)
    bins = np.minimum(confidence * n_bins, n_bins - 1).astype(int)
    return float(np.abs(np.bincount(bins, excess)).sum() / len(truth))
