"""The affine-invariant geometry of symmetric positive definite matrices."""

from riemiss.geometry._distance import distance, pairwise_distances
from riemiss.geometry._maps import exp_map, log_map
from riemiss.geometry._mean import mean

__all__ = ["distance", "exp_map", "log_map", "mean", "pairwise_distances"]
