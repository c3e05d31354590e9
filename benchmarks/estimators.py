"""The default estimator: its error on simulated data, and the paper's pipelines on real data."""

import warnings

import numpy as np
from common import arkansas, failed_sensor_windows, heading, row, spread
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline

from riemiss import (
    MDRM,
    IncompleteCovariances,
    RiemannianKMeans,
    cluster_image,
    estimate_covariance,
    gaps,
)
from riemiss.datasets import load_indian_pines, make_scaled_gaussian
from riemiss.geometry import distance
from riemiss.metrics import clustering_accuracy

CANDIDATES = {
    "EM-Tyl, default": {},
    "EM-Tyl, shrinkage=0": {"shrinkage": 0},
    "Mean-Tyl, shrinkage=0": {"estimator": "mean-tyler", "shrinkage": 0},
    "Mean-Tyl, default": {"estimator": "mean-tyler"},
}


def simulation() -> None:
    heading("Simulated: mean squared distance to the true shape, 500 draws", "n, gaps", *CANDIDATES)
    for n, share in [(63, 0.44), (109, 0.22), (1000, 0.01)]:
        drawn = make_scaled_gaussian(500, n, random_state=n)
        X = gaps.random(drawn.X, share, random_state=n + 1)
        truth = drawn.covariance / np.linalg.det(drawn.covariance) ** (1 / 15)
        errors = []
        for options in CANDIDATES.values():
            result = estimate_covariance(X, normalize="determinant", **options)
            failed = np.count_nonzero(~result.converged)
            if failed > 250:
                errors.append(f"no estimate in {failed}")
                continue
            error = distance(result.covariance[result.converged], truth, squared=True).mean()
            errors.append(f"{error:.3f}" + (f" (none in {failed})" if failed else ""))
        row(f"{n}, {share:.0%}", *errors)


def ranks() -> None:
    heading(
        'Simulated: rank="auto" at n = 331, signal to noise 10, 200 draws',
        "estimator",
        "gaps",
        "rank 5 found",
    )
    X = make_scaled_gaussian(200, 331, rank=5, random_state=7).X
    for estimator in ("em-tyler", "em-student", "em-scm"):
        for share in (0.05, 0.3):
            result = estimate_covariance(
                gaps.random(X, share, random_state=8), estimator, rank="auto"
            )
            row(estimator, f"{share:.0%}", float((result.rank == 5).mean()))


def indian_pines() -> None:
    columns = (
        "positive definite",
        "within 0.02 of the limit",
        "plain windows",
        "cluster_image",
        "single pixels",
    )
    heading("Indian Pines crop, five failed bands, 5,950 windows", "draw", *columns)
    accuracies = []
    for seed in range(5):
        windows, labels = failed_sensor_windows(seed)
        matrices = IncompleteCovariances().fit_transform(windows)
        limits = IncompleteCovariances(tol=1e-10, max_iter=20_000).fit_transform(windows)
        known = labels > 0
        clusters = RiemannianKMeans(4, random_state=seed).fit_predict(matrices[known])
        damaged = gaps.stripes(load_indian_pines().image, 5, random_state=seed)
        mask = known.reshape(damaged.shape[:2])
        whole = cluster_image(damaged, 4, mask=mask, random_state=seed)[mask]
        pixels = np.nan_to_num(windows[:, :, 24][known])
        baseline = KMeans(4, n_init=10, random_state=seed).fit_predict(pixels)
        accuracies.append(
            [clustering_accuracy(labels[known], found) for found in (clusters, whole, baseline)]
        )
        definite = np.count_nonzero(np.linalg.eigvalsh(matrices)[:, 0] > 0)
        row(seed, definite, float((distance(matrices, limits) < 0.02).mean()), *accuracies[-1])
    row("mean", "", "", *map(spread, np.transpose(accuracies)))


def crops() -> None:
    parcels, train = arkansas()
    heading("Arkansas split: the paper's classifier, with the defaults", "estimator", "accuracy")
    for estimator in ("em-scm", "em-tyler"):
        model = make_pipeline(IncompleteCovariances(estimator), MDRM())
        model.fit(parcels.X[train], parcels.labels[train])
        row(estimator, model.score(parcels.X[~train], parcels.labels[~train]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # failures are counted in the tables
    for part in (simulation, ranks, indian_pines, crops):
        part()
