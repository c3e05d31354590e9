"""The time to a first result, cold and cached; and whether the kernels are really vectorised."""

import os
import re
import subprocess
import sys
import tempfile

from common import heading, row, timed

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
from riemiss._kernels.em.loop import iterate_in_lanes
for kernel in iterate_in_lanes, spd.squared_distances, spd.whitened_logarithms:
    print("KERNEL", kernel.__name__, *kernel.inspect_asm().values())
"""


def python(code: str, cache: str) -> str:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, text=True
    ).stdout


def main() -> None:
    heading("A new process: import, estimate, fit MDRM, predict", "case", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        for case, code in [
            ("cold", FIRST_RESULT),
            ("cached", FIRST_RESULT),
            ("cached, and the first large matrix", FIRST_RESULT + LARGE),
        ]:
            row(case, f"{timed(python, code, cache)[1]:.1f}")
    heading("Fused multiply-adds in the machine code (x86)", "kernel", "on vectors", "on scalars")
    with tempfile.TemporaryDirectory() as cache:
        for listing in python(FIRST_RESULT + ASSEMBLY, cache).split("KERNEL")[1:]:
            kinds = re.findall(r"vfn?m(?:add|sub)\d+([ps])d", listing)
            row(listing.split()[0], kinds.count("p"), kinds.count("s"))


if __name__ == "__main__":
    main()
