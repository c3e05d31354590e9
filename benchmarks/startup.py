"""The time to a first result, cold and cached; and whether the kernels are really vectorised.

Name parts to run only those. "matrices", "interrupt" and "assembly" compile afresh, and run only
when named.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import heading, race, row, run_parts, timed

from riemiss import compile_kernels, datasets, io

FIRST_RESULT = """
import numpy as np
from riemiss import MDRM, IncompleteCovariances
X = np.random.default_rng(0).normal(size=(20, 13, 51))
X[:, 0, :9] = np.nan
C = IncompleteCovariances().fit_transform(X)
MDRM().fit(C, np.arange(20) % 2).predict(C)
"""
LARGE = "IncompleteCovariances().fit_transform(X.reshape(1, 130, -1))\n"
ASSEMBLY = """
from riemiss._kernels import spd
from riemiss._kernels.em.loop import iterate
for kernel in iterate, spd.squared_distances, spd.whitened_logarithms:
    print("KERNEL", kernel.__name__, *kernel.dispatcher.inspect_asm().values())
"""
FOREST = """
import pickle, sys, pandas
from sklearn.ensemble import RandomForestClassifier
table = pandas.read_csv(sys.argv[1])
X = table.pivot(index=["id", "label"], columns="date")
forest = RandomForestClassifier().fit(X.to_numpy(), X.index.get_level_values("label"))
with open(sys.argv[2], "wb") as file:
    pickle.dump(forest, file)
"""
IMPORTS = """
import sys, riemiss
def show():
    print("LOADED", ", ".join({"numba", "sklearn", "matplotlib"} & set(sys.modules)) or "none")
show()
from riemiss.cli import main
main(["--help"], standalone_mode=False)
show()
"""


def python(*arguments: object, cache: object = None) -> str:
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, text=True
    ).stdout


def write_small_table(path: Path) -> None:
    made = datasets.make_crop_parcels(20, n_classes=2, n_bands=3, n_dates=12, random_state=0)
    columns = {"id": made.ids.repeat(12), "label": made.labels.repeat(12)}
    columns |= {"date": np.tile(made.dates, 20)}
    io.write_table(path, columns | {b: made.X[:, k].ravel() for k, b in enumerate(made.bands)})


def table() -> None:
    heading(
        "20 simulated parcels, 3 bands, 12 dates; medians of 3",
        "process",
        "seconds",
        "against pandas and a forest",
    )
    compile_kernels()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source, model = folder / "parcels.csv", folder / "model.riemiss"
        write_small_table(source)
        fit = partial(python, "-m", "riemiss", "fit", source, "--model", model)
        predict = partial(python, "-m", "riemiss", "predict", source, "--model", model, "--out")
        calls = {
            "pandas and a forest": partial(python, "-c", FOREST, source, folder / "forest"),
            "riemiss fit, empty cache": lambda: fit(cache=tempfile.mkdtemp(dir=folder)),
            "riemiss fit, kernels cached": fit,
            "riemiss predict, empty cache": lambda: predict(
                folder / "labels.csv", cache=tempfile.mkdtemp(dir=folder)
            ),
        }
        times = race(list(calls.values()), 3, warm=False)
    for name, seconds in zip(calls, times, strict=True):
        row(name, f"{seconds:.2f}", f"{seconds / times[0]:.2f}x")


def imports() -> None:
    heading("Which of numba, scikit-learn and matplotlib are loaded", "import riemiss", "--help")
    row(*re.findall(r"LOADED (.*)", python("-c", IMPORTS)))


def matrices() -> None:
    heading("A new process: import, estimate, fit MDRM, predict", "case", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        for case, code in [
            ("cold", FIRST_RESULT),
            ("cached", FIRST_RESULT),
            ("cached, and the first large matrix", FIRST_RESULT + LARGE),
        ]:
            row(case, f"{timed(partial(python, '-c', code, cache=cache))[1]:.1f}")


def interrupt() -> None:
    heading("Ctrl-C while `riemiss compile` fills an empty cache", "after, s", "seconds to stop")
    for after in 5, 10, 20, 30:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "riemiss", "compile"]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            process = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
            time.sleep(after)
            process.send_signal(signal.SIGINT)
            status, seconds = timed(process.wait)
            row(after, f"{seconds:.2f}" if status else "it had finished")


def assembly() -> None:
    heading("Fused multiply-adds in the machine code (x86)", "kernel", "on vectors", "on scalars")
    with tempfile.TemporaryDirectory() as cache:
        for listing in python("-c", FIRST_RESULT + ASSEMBLY, cache=cache).split("KERNEL")[1:]:
            kinds = re.findall(r"vfn?m(?:add|sub)\d+([ps])d", listing)
            row(listing.split()[0], kinds.count("p"), kinds.count("s"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, imports, matrices, interrupt, assembly)}
    run_parts(parts, "matrices", "interrupt", "assembly")
