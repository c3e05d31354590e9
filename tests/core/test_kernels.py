"""The small kernels, each against NumPy."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from makers import spd
from numpy.testing import assert_allclose

from riemiss._kernels import elementary, quadrature, rational, triangular
from riemiss._kernels import spd as spd_kernels
from riemiss._kernels.compiler import inner
from riemiss._kernels.eigen import eigen, scratch_size
from riemiss._kernels.simd import LANES, Block
from riemiss._kernels.workspace import Workspace
from riemiss._support.parallel import frozen
from riemiss.geometry import _engine, _nearest, distance

P = 7
LOWER = np.tril_indices(P)


class Bench(Workspace):
    matrix: Block
    values: Block
    vectors: Block
    scratch: Block


def bench(matrices=None):
    shapes = {
        "matrix": (len(LOWER[0]),),
        "values": (P,),
        "vectors": (P, P),
        "scratch": (scratch_size(P),),
    }
    work = Bench(LANES, shapes)
    if matrices is not None:
        work.matrix[:] = matrices[:, *LOWER].T
    return work


def test_log_and_exp(rng):
    @numba.njit
    def apply(work):
        for i in range(P):
            work.scratch[i] = elementary.log(work.values[i])
            work.vectors[i] = elementary.exp(work.scratch[i])

    work = bench()
    work.values[:] = 10 ** rng.uniform(-290, 290, (P, LANES))
    work.values[0] = 1 + np.linspace(-0.3, 0.42, LANES)
    work.values[1, :4] = 0, -1, np.nan, np.inf
    apply(work)
    work.values[1, :4] = np.nan
    assert_allclose(work.scratch[:P], np.log(work.values), rtol=1e-15)
    assert_allclose(work.vectors[0], work.values, rtol=3e-13)


def test_an_inner_function_has_no_machine_code_for_a_kernel_to_call_by_mistake():
    double = inner(lambda value: 2.0 * value)
    assert numba.njit(lambda value: double(value))(1.5) == 3.0
    (compiled,) = double.dispatcher.overloads.values()
    assert not compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def test_eigen_with_easy_and_hard_lanes_side_by_side(rng):
    matrices = rng.normal(size=(LANES, P, P))
    matrices += matrices.mT.copy()
    matrices[0], matrices[1], matrices[2] = 0, np.eye(P), np.eye(P)[::-1]
    matrices[3, :3, 3:] = matrices[3, 3:, :3] = 0
    matrices[4] = np.diag(np.abs(np.arange(P) - 3.0)) + np.eye(P, k=1) + np.eye(P, k=-1)
    work = bench(matrices)
    numba.njit(lambda w: eigen(w.matrix, np.int64(P), w.values, w.vectors, np.int64(P), w.scratch))(
        work
    )
    values, vectors = work.values.T, work.vectors.transpose(2, 0, 1)
    assert_allclose(np.sort(values), np.linalg.eigvalsh(matrices), atol=1e-13)
    assert_allclose(vectors @ vectors.mT, np.broadcast_to(np.eye(P), matrices.shape), atol=1e-14)
    assert_allclose(vectors.mT * values[:, None] @ vectors, matrices, atol=1e-13)


@pytest.mark.parametrize("n_terms", range(8, rational.MOST_TERMS + 1, rational.GROUP))
def test_each_rational_rule_holds_over_its_reach(n_terms):
    shifts, weights = rational.rules()[n_terms // rational.GROUP, :, :n_terms]
    x = rational.reach(n_terms) ** np.linspace(-0.5, 0.5, 2001)[:, None]
    error = np.abs((x - 1) / (x + shifts) @ weights - np.log(x[:, 0])).max()
    assert error < max(5e-14, 3e-16 * rational.reach(n_terms))


@pytest.mark.parametrize("p", [1, 2, 3, 6, 13, 64])
def test_logarithms_of_unlike_matrices_side_by_side(p, rng):
    rotations = np.linalg.qr(rng.normal(size=(12, p, p)))[0]
    rotations[1] = np.eye(p)
    conditions = 10.0 ** np.array([0, 3, 1e-9, 0.5, 1, 2, 3, 4, 5, 6, 6.5, 12])
    exponents = np.log(conditions)[:, None] * np.linspace(-1, 0, p) + rng.normal(0, 30, (12, 1))
    X, expected = (rotations * f(exponents)[:, None] @ rotations.mT for f in (np.exp, np.array))

    def logarithms(stack):
        return _engine.whitened_logarithms(stack, np.eye(p), _engine.packed_positions(p), 1.0, 1)

    found = logarithms(X)
    assert (np.abs(found - expected).max(axis=(1, 2)) < 2e-13 + 1e-15 * conditions).all()
    np.testing.assert_array_equal(found, [logarithms(matrix[None])[0] for matrix in X])


def test_the_sweep_inverts():
    matrices = spd(0, LANES, P)
    work = bench(matrices)
    numba.njit(lambda w: triangular.negated_inverse(w.matrix, P, w.scratch, w.values))(work)
    assert_allclose(-work.matrix.T, np.linalg.inv(matrices)[:, *LOWER], atol=1e-12)
    assert work.values.prod(axis=0) == pytest.approx(np.linalg.det(matrices))


@pytest.mark.parametrize("p", [1, 2, 13, 64])
def test_rough_distances_keep_their_bound_and_never_change_the_nearest(p, rng):
    X = np.concatenate([spd(k, 40, p, 10.0**k) for k in range(8)])
    X = frozen(X * np.exp(rng.normal(size=(len(X), 1, 1))))
    rows, columns = frozen(np.arange(len(X))), frozen(np.full((1, len(X)), 45))
    work, rough = (
        spd_kernels.SpdWorkspace.sized(p, spd_kernels.DISTANCE_LANES),
        np.empty((1, len(X))),
    )
    spd_kernels.squared_distances(work, X, rows, X, columns, True, rough)
    assert np.isfinite(rough[0, :120]).all()
    assert np.nanmax(np.abs(rough - distance(X, X[45], squared=True))) < quadrature.error_bound(p)
    centres = np.concatenate([X[::100], X[:1] * 1.0001])
    exact = _engine.all_squared_distances(X, centres, 1).argmin(axis=1)
    np.testing.assert_array_equal(_nearest.nearest(X, centres, 1), exact)


@pytest.mark.parametrize("p", [1, 2, 13, 40, 130])
def test_bounds_enclose_the_distances_and_are_tight_for_near_matrices(p, rng):
    X = np.concatenate([spd(p, 3, p, 10.0**k) for k in (0.2, 1, 3, 6, 9, 12)])
    units = 10 ** rng.uniform(-20, 20, p)
    X = frozen(X * np.exp(rng.normal(size=(len(X), 1, 1))) * np.outer(units, units))
    centres = X[[0, 4, 9]]
    rows, scaled = frozen(np.arange(len(X))), _nearest.scale_centres(centres)
    low, high = _nearest.distance_bounds(X, rows, scaled)
    exact = _engine.all_squared_distances(X, centres, 1).T
    assert not (low > exact).any() and not (high < exact).any()
    assert_allclose([low[0, 1:3], high[0, 1:3]], [exact[0, 1:3]] * 2, rtol=0.005)


@pytest.mark.parametrize(("p", "count"), [(3, 6000), (13, 600), (70, 12), (130, 6)])
def test_bounds_never_change_the_nearest(p, count):
    X = np.concatenate([spd(k, count // 3, p, 10.0**k) for k in (1, 2, 10)])
    centres = np.concatenate([X[:: count // 3], X[:1] * 1.0001, X[:1], X[1:2] * 50])
    exact = _engine.all_squared_distances(X, centres, 1).argmin(axis=1)
    np.testing.assert_array_equal(_nearest.nearest(X, centres, 1), exact)


def test_a_disabled_compiler_is_explained():
    code = "import numpy, riemiss; riemiss.estimate_covariance(numpy.eye(3))"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    ended = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"RuntimeError: riemiss cannot work with NUMBA_DISABLE_JIT" in ended.stderr


def test_compilation_is_announced_and_then_cached(tmp_path):
    code = "import numpy, riemiss; print(riemiss.geometry.distance(numpy.eye(2), numpy.eye(2)))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "0.0\n"
    assert first.stderr.count("compiling") == 1 and not second.stderr
