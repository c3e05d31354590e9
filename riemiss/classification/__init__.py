"""Classifiers of covariance matrices and of crop parcels."""
