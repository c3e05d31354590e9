"""A whole region and a large image, on simulated data: time, peak memory and Ctrl-C (Linux)."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import heading, row

N_PARCELS = 608_263

MAKE_PARCELS = """
import sys, h5py
from riemiss.datasets import make_crop_parcels
n = int(sys.argv[2])
with h5py.File(sys.argv[1], "w") as file:
    X, y = file.create_dataset("X", (n, 13, 51), "f4"), file.create_dataset("y", (n,), "S32")
    for start in range(0, n, 20_000):
        made = make_crop_parcels(min(20_000, n - start), missing_fraction=0.1, random_state=start)
        X[start : start + 20_000], y[start : start + 20_000] = made.X, made.labels.astype("S32")
"""
MAKE_IMAGE = """
import sys, numpy as np, rasterio
from riemiss import datasets, gaps
patch = datasets.make_field_scene((500, 500), n_bands=10, random_state=0).image
image = np.tile(patch, (4, 4, 1)) + np.random.default_rng(0).normal(0, 5, (2000, 2000, 10))
image = gaps.stripes(image, 2, 200, random_state=0).astype("f4")
profile = dict(width=2000, height=2000, count=10, dtype="float32", crs="EPSG:32631", nodata=np.nan)
transform = rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)
with rasterio.open(sys.argv[1], "w", transform=transform, **profile) as file:
    file.write(image.transpose(2, 0, 1))
"""
OPEN = """
import sys, h5py
from riemiss import MDRM, IncompleteCovariances, ParcelClassifier
file = h5py.File(sys.argv[1])
X, y = file["X"], file["y"][:].astype("U20")
"""
PIPELINES = {
    "EM-Tyl and MDRM": OPEN
    + "C = IncompleteCovariances().fit_transform(X)\nMDRM().fit(C, y).predict(C)",
    "ParcelClassifier": OPEN + "ParcelClassifier(random_state=0).fit(X, y).predict(X)",
}


def measure(*arguments: object, interrupt_after: float | None = None) -> tuple[float, float]:
    """Run Python; return its seconds (from the interrupt, if any) and its peak gigabytes."""
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    if interrupt_after:
        time.sleep(interrupt_after)
        process.send_signal(signal.SIGINT)
    start = time.perf_counter()
    _, status, usage = os.wait4(process.pid, 0)
    if bool(status) != bool(interrupt_after):
        raise SystemExit(f"{command} ended with status {status}.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def main(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    small, large, image = folder / "small.h5", folder / "large.h5", folder / "image.tif"
    measure("-c", MAKE_PARCELS, small, N_PARCELS // 10)
    measure("-c", MAKE_PARCELS, large, N_PARCELS)
    measure("-c", MAKE_IMAGE, image)
    measure("-c", PIPELINES["EM-Tyl and MDRM"], small)  # fills the kernel cache
    columns = (
        "seconds",
        "peak GB",
        "time against a tenth of the parcels",
        "seconds to stop on Ctrl-C",
    )
    heading(
        f"Fit and predict {N_PARCELS:,} simulated parcels from HDF5; cluster a GeoTIFF",
        "work",
        *columns,
    )
    jobs = {name: ("-c", code, large) for name, code in PIPELINES.items()}
    jobs["riemiss cluster, 2,000 x 2,000 x 10"] = (
        "-m",
        "riemiss",
        "cluster",
        image,
        "--clusters",
        6,
        "--out",
        folder / "map",
    )
    for name, job in jobs.items():
        seconds, peak = measure(*job)
        growth = f"{seconds / measure(*job[:2], small)[0]:.1f}x" if name in PIPELINES else ""
        delay = measure(*job, interrupt_after=min(seconds / 2, 25))[0]
        row(name, f"{seconds:.0f}", f"{peak:.2f}", growth, f"{delay:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
