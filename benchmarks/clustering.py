"""cluster_image on the whole Indian Pines scene and on simulated scenes, beside simpler methods."""

import warnings

import numpy as np
from common import heading, row, spread
from sklearn.cluster import KMeans

from riemiss import cluster_image, datasets, gaps
from riemiss.metrics import clustering_accuracy

VARIANTS = {
    "default": {},
    "without merging": {"n_subclusters": "n_clusters"},
    "k-means on single pixels": None,
}


def score(image: np.ndarray, labels: np.ndarray, options: dict | None, seed: int) -> float:
    known = labels > 0
    n_clusters = len(np.unique(labels[known]))
    if options is None:
        pixels = np.nan_to_num(image - np.nanmean(image, axis=(0, 1)))[known]
        found = KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(pixels)
    else:
        if "n_subclusters" in options:
            options = options | {"n_subclusters": n_clusters}
        found = cluster_image(image, n_clusters, mask=known, random_state=seed, **options)[known]
    return clustering_accuracy(labels[known], found)


def main() -> None:
    scene = datasets.load_indian_pines(subset=False)
    # As in the paper's crop, a failed band loses 20 of every 70 columns.
    striped = [gaps.stripes(scene.image, 50, 41, random_state=seed) for seed in range(5)]
    simulated = [
        datasets.make_field_scene((72, 72), n_classes=8, noise=2.0, random_state=100 + seed)
        for seed in range(10)
    ]
    columns = "Indian Pines", "stripes in 50 of 200 bands", "10 simulated scenes"
    heading("Accuracy over labelled pixels; Indian Pines: 16 clusters, 5 seeds", "method", *columns)
    for name, options in VARIANTS.items():
        row(
            name,
            spread(score(scene.image, scene.labels, options, seed) for seed in range(5)),
            spread(score(image, scene.labels, options, seed) for seed, image in enumerate(striped)),
            spread(score(made.image, made.labels, options, 0) for made in simulated),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
