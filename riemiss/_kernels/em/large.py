"""The matrix products of an EM step on LAPACK, for one large matrix in a workspace of one lane.

Called from Python, each runs as written here. Called from a kernel, its namesake in `products`
runs instead, so that one loop serves both.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from riemiss._kernels.compiler import compiled_as
from riemiss._kernels.em import products
from riemiss._kernels.em.state import EmWorkspace
from riemiss._kernels.simd import Block
from riemiss._kernels.triangular import SINGULAR, triangle
from riemiss._typing import Array


@lru_cache(maxsize=8)
def _lower(p: int) -> Array:
    return np.tri(p, dtype=bool)


def _unpack(block: Block, p: int) -> Array:
    square = np.zeros((p, p))
    square[_lower(p)] = block[: triangle(p), 0]
    return square


def _pack(square: Array, block: Block) -> None:
    block[: triangle(len(square)), 0] = square[_lower(len(square))]


@compiled_as(products.invert)
def invert(work: EmWorkspace) -> None:
    p = work.p
    inverse = lapack.dtrtri(_unpack(work.estimate, p).T, unitdiag=True, overwrite_c=True)[0].T
    np.fill_diagonal(inverse, 1.0)
    work.vectors[..., 0] = inverse
    if work.locate:
        _pack(inverse, work.inverse)
    whitener = inverse * np.sqrt(work.reciprocals)
    work.precision[:p, :p, 0] = whitener.T @ whitener


@compiled_as(products.project)
def project(work: EmWorkspace) -> None:
    np.matmul(work.filled[..., 0], work.precision[..., 0], out=work.projected[..., 0])


@compiled_as(products.accumulate)
def accumulate(work: EmWorkspace) -> None:
    filled = work.filled[..., 0]
    work.moments[..., 0] += filled.T @ filled


@compiled_as(products.truncate)
def truncate(work: EmWorkspace) -> None:
    update = _unpack(work.update, work.p)
    if np.isfinite(update).all():
        values, vectors = np.linalg.eigh(update)
        values[: -work.rank] = values[: -work.rank].mean()
        _pack((vectors * values) @ vectors.T, work.update)


@compiled_as(products.factorize_update)
def factorize_update(work: EmWorkspace) -> None:
    update = _unpack(work.update, work.p)
    upper, failure = lapack.dpotrf(update.T)
    pivots = upper.diagonal() ** 2
    work.definite[0] = not failure and (pivots > SINGULAR * update.diagonal()).all()
    if work.definite[0, 0]:
        unit = upper.T / upper.diagonal()
        _pack(blas.dtrmm(1.0, work.vectors[..., 0].T, unit.T, side=1).T, work.residual)
        np.fill_diagonal(unit, pivots)
        _pack(unit, work.update)
