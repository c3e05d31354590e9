"""Scores, folds and baselines for the classification of parcels."""

from riemiss.evaluation._features import baseline_features
from riemiss.evaluation._folds import make_folds, spatial_blocks
from riemiss.evaluation._scores import classification_scores

__all__ = ["baseline_features", "classification_scores", "make_folds", "spatial_blocks"]
