"""Scores of predicted labels."""

from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix


def classification_scores(truth: Any, predicted: Any) -> dict[str, Any]:
    """Score predicted labels against the true ones.

    Parameters
    ----------
    truth, predicted : array-like, shape (n_items,)

    Returns
    -------
    dict
        ``accuracy``, ``balanced_accuracy`` (the mean recall of the true classes) and ``kappa``;
        ``classes``, with the ``precision``, ``recall``, ``f1`` and ``support`` of each; and
        ``confusion``, a row for each true class, in the same order. An undefined score is NaN.
    """
    classes = np.union1d(truth, predicted)
    counts = confusion_matrix(truth, predicted, labels=classes)
    right, support, claimed = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)
    accuracy, chance = right.sum() / counts.sum(), support @ claimed / counts.sum() ** 2
    with np.errstate(invalid="ignore"):
        kappa = (accuracy - chance) / (1 - chance)
        each = {
            "precision": right / claimed,
            "recall": right / support,
            "f1": 2 * right / (support + claimed),
            "support": support,
        }
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.nanmean(each["recall"])),
        "kappa": float(kappa),
        "classes": {
            label: {name: values[place].item() for name, values in each.items()}
            for place, label in enumerate(classes.tolist())
        },
        "confusion": counts.tolist(),
    }
