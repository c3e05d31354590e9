"""Covariance estimation, classification and clustering for multichannel data with gaps."""

__version__ = "0.1.0"
