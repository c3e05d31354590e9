"""Small jobs without the compiler: the same results, and no numba."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riemiss import ParcelClassifier, SeasonalCovariances, TangentSpace, io
from riemiss._kernels import choice
from riemiss.datasets import make_crop_parcels


def without_kernels(monkeypatch):
    for module in "parcels._curves", "learners._scoring", "geometry._engine", "geometry._checks":
        monkeypatch.setattr(f"riemiss.{module}.is_spared", lambda kernel, seconds: True)


@pytest.fixture(scope="module")
def parcels():
    made = make_crop_parcels(
        40, n_classes=3, n_bands=4, n_dates=18, missing_fraction=0.15, random_state=0
    )
    X = made.X.copy()
    X[:5, 1], X[5:9, :, 6:] = np.nan, np.nan
    return X, made.labels, made.dates


@pytest.mark.parametrize("n_factors", [0, 1, 6, 32])
@pytest.mark.parametrize("dof", [4.0, None])
@pytest.mark.filterwarnings("ignore::riemiss.DataWarning")
def test_the_seasonal_fit_agrees(parcels, monkeypatch, n_factors, dof):
    X, _, dates = parcels
    seasonal = SeasonalCovariances(n_factors=n_factors, dof=dof).fit(X, dates=dates)
    compiled = seasonal.describe(X, dates + 30)
    without_kernels(monkeypatch)
    plain = seasonal.describe(X, dates + 30)
    scales = np.sqrt(np.einsum("nii,njj->nij", compiled.matrices, compiled.matrices))
    assert_allclose(plain.matrices / scales, compiled.matrices / scales, rtol=0, atol=1e-10)
    assert_allclose(plain.misfit, compiled.misfit, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::riemiss.DataWarning")
def test_a_matrix_depends_neither_on_its_neighbours_nor_on_what_is_kept(parcels, monkeypatch):
    X, _, dates = parcels
    seasonal = SeasonalCovariances().fit(X, dates=dates)
    together = seasonal.transform(X)
    assert_array_equal([seasonal.transform(one[None])[0] for one in X], together)
    monkeypatch.setattr("riemiss._kernels.seasonal.state._MOST_KEPT", 0)
    assert_array_equal(seasonal.transform(X), together)


@pytest.mark.filterwarnings("ignore::riemiss.DataWarning")
def test_the_crop_model_agrees(parcels, monkeypatch):
    X, y, dates = parcels
    model = ParcelClassifier(random_state=0).fit(X, y, dates)
    compiled = np.column_stack(model.assess(X))
    without_kernels(monkeypatch)
    plain = np.column_stack(model.assess(X))
    assert_allclose(plain, compiled, rtol=0, atol=1e-9)
    assert_array_equal(np.column_stack(model.assess(X[3:10])), plain[3:10])
    refitted = ParcelClassifier(random_state=0).fit(X, y, dates)
    assert_allclose(refitted.predict_proba(X), compiled[:, :-1], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("entry", "fault"), [(np.nan, "holds NaN"), (0.5, "not symmetric"), (2, "not positive")]
)
def test_faults_are_named_alike(monkeypatch, entry, fault):
    matrices = np.tile(np.eye(2), (3, 1, 1))
    matrices[1] = [[1, entry], [2, 1]]
    without_kernels(monkeypatch)
    with pytest.raises(ValueError, match=f"matrix 1 .*{fault}"):
        TangentSpace().fit(matrices)


class Kernel:
    is_cached = False


def test_a_process_changes_way_once(monkeypatch):
    monkeypatch.setattr(choice, "is_started", lambda: False)
    monkeypatch.setattr(choice, "_process", choice._Process())
    ways = [choice.is_spared(Kernel, 0.1) for _ in range(100)]
    assert ways[0] and not ways[-1] and ways == sorted(ways, reverse=True)
    monkeypatch.setattr(choice, "_process", choice._Process())
    assert [choice.is_spared(Kernel, seconds) for seconds in (0, 9, 0)] == [True, False, False]
    monkeypatch.setattr(choice, "_process", choice._Process())
    monkeypatch.setattr(Kernel, "is_cached", True)
    assert not choice.is_spared(Kernel, 0)
    choice.expect_one_command()
    assert choice.is_spared(Kernel, 0)
    monkeypatch.setattr(choice, "is_started", lambda: True)
    assert not choice.is_spared(Kernel, 0)


COMMANDS = """
import sys
from riemiss.cli import main
def run(line):
    main(line.split(), standalone_mode=False)
run("--help")
assert not {"numba", "sklearn", "matplotlib"} & set(sys.modules)
run("fit parcels.csv --model m.riemiss")
run("predict parcels.csv --model m.riemiss --out labels.csv")
assert "numba" not in sys.modules
"""


def test_a_small_table_needs_no_numba(tmp_path):
    made = make_crop_parcels(20, n_classes=2, n_bands=3, n_dates=12, random_state=0)
    columns = {"id": made.ids.repeat(12), "label": made.labels.repeat(12)}
    columns |= {band: made.X[:, k].ravel() for k, band in enumerate(made.bands)}
    io.write_table(tmp_path / "parcels.csv", columns | {"date": np.tile(made.dates, 20)})
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", COMMANDS], env=environment, cwd=tmp_path, check=True)
    assert (tmp_path / "labels.csv").read_text().count("\n") == 21
