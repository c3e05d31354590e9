"""Algorithms 1 and 2 of the paper, line by line: permutations, a matrix for each sample."""

import numpy as np


def expected_outer_product(y, covariance, texture):
    """C_i = P_i' B_i P_i."""
    missing = np.isnan(y)
    P = np.eye(len(y))[np.argsort(missing, kind="stable")]
    permuted, k = P @ covariance @ P.T, int((~missing).sum())
    oo, om, mo, mm = permuted[:k, :k], permuted[:k, k:], permuted[k:, :k], permuted[k:, k:]
    observed = y[~missing]
    mean = mo @ np.linalg.inv(oo) @ observed
    E = np.outer(observed, mean)
    G = texture * (mm - mo @ np.linalg.inv(oo) @ om) + np.outer(mean, mean)
    return P.T @ np.block([[np.outer(observed, observed), E], [E.T, G]]) @ P


def low_rank(covariance, rank):
    values, vectors = np.linalg.eigh(covariance)
    noise = values[:-rank].mean()
    signal = vectors[:, -rank:]
    return noise * np.eye(len(values)) + signal @ np.diag(values[-rank:] - noise) @ signal.T


def tyler(Y, n_iter=200):
    covariance = np.eye(len(Y))
    for _ in range(n_iter):
        forms = np.einsum("it,ij,jt->t", Y, np.linalg.inv(covariance), Y)
        covariance = (Y / forms) @ Y.T
        covariance /= np.trace(covariance)
    return covariance


def em(Y, robust, rank=None, tol=1e-22):
    """Return the covariance (of determinant 1 if robust) and the textures."""
    p, n = Y.shape
    covariance, textures = tyler(Y[:, ~np.isnan(Y).any(axis=0)]), np.ones(n)
    for _ in range(5000):
        C = [expected_outer_product(Y[:, i], covariance, textures[i]) for i in range(n)]
        inverse = np.linalg.inv(covariance)
        new = p / n * sum(c / np.trace(c @ inverse) for c in C) if robust else sum(C) / n
        if rank:
            new = low_rank(new, rank)
        if robust:
            new /= np.trace(new)
            inverse = np.linalg.inv(new)
            textures = np.array([np.trace(c @ inverse) / p for c in C])
        change, covariance = ((new - covariance) ** 2).sum(), new
        if change < tol:
            break
    scale = np.linalg.det(covariance) ** (1 / p) if robust else 1.0
    return covariance / scale, textures * scale
