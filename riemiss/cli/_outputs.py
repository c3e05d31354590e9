"""Outputs are checked before the work starts, and appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_PICTURES = ".png", ".pdf", ".svg"


def check_output(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a file that could not be written, or that is one of the `inputs`."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists():
        if not path.is_file():
            raise ValueError(f"{path} is not a regular file. Give the name of a file to write.")
        if any(source and source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"Writing {path} would overwrite an input. Choose another name.")
    folder = _nearest_existing(path.parent)
    if not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, not a folder. Choose another name.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"You may not write in {folder}. Choose another folder.")


def check_picture(path: Path | None, inputs: Iterable[Path | None]) -> None:
    if path is not None:
        if path.suffix.lower() not in _PICTURES:
            raise ValueError(f"End the name of the picture {path} in {', '.join(_PICTURES)}.")
        check_output(path, inputs)


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to `folder` if the block succeeds.

    A new folder appears in one step. In an existing one, other files are left alone.
    """
    with tempfile.TemporaryDirectory(prefix=".riemiss-", dir=_nearest_existing(folder)) as parent:
        scratch = Path(parent, "outputs")
        scratch.mkdir()
        yield scratch
        if folder.is_dir():
            for written in list(scratch.iterdir()):
                os.replace(written, folder / written.name)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            scratch.rename(folder)


def new_figure(width: float, height: float) -> Any:
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="compressed")


def relabel_pixels(ax: Any, step: int) -> None:
    """Number the axes of a picture of every `step`-th pixel as in the whole image."""
    for axis in (ax.xaxis, ax.yaxis) if step > 1 else ():
        axis.set_major_formatter(lambda place, _: f"{place * step:.0f}")


def save_figure(figure: Any, path: Path) -> None:
    from riemiss.io._atomic import atomic_path

    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130, bbox_inches="tight")


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())
