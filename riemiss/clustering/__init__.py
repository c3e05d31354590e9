"""Clustering of covariance matrices and of images."""
