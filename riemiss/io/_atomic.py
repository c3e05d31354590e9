"""Outputs that appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from riemiss._typing import PathLike


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to `path` if the block succeeds.

    Files written beside the scratch path, such as an ENVI header, move with it.
    """
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file to write.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".riemiss-", dir=target.parent) as scratch:
        yield Path(scratch, target.name)
        # The named file goes last: once it is there, its companions are too.
        for written in sorted(Path(scratch).iterdir(), key=lambda file: file.name == target.name):
            os.replace(written, target.parent / written.name)
