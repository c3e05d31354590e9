"""Outputs that appear whole or not at all."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from riemiss._support.typing import PathLike

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class WriteError(OSError):
    """A file could not be written, and whatever had its name before is untouched."""

    @classmethod
    def of(cls, target: Path, cause: object) -> "WriteError":
        reason = getattr(cause, "reason", None) or getattr(cause, "strerror", None) or str(cause)
        error = cls(
            f"{target} could not be written ({reason}). Nothing was replaced. Check the free space "
            "and any limit on the size of files, or choose another folder."
        )
        vars(error)["reason"] = reason
        error.errno = getattr(cause, "errno", None)
        return error


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to `path` if the block succeeds.

    Files written beside the scratch path, such as an ENVI header, move with it. Whichever library
    writes them, running out of room raises a `WriteError`.
    """
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file to write.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".riemiss-", dir=target.parent) as scratch:
        with _checked(Path(scratch), target):
            yield Path(scratch, target.name)
        # The named file goes last: once it is there, its companions are too.
        for written in sorted(Path(scratch).iterdir(), key=lambda file: file.name == target.name):
            os.replace(written, target.parent / written.name)


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to `folder` if the block succeeds.

    A new folder appears in one step. In an existing one, other files are left alone, but for the
    sidecars of those replaced.
    """
    with tempfile.TemporaryDirectory(prefix=".riemiss-", dir=nearest_existing(folder)) as parent:
        scratch = Path(parent, "outputs")
        scratch.mkdir()
        with _checked(scratch, folder):
            yield scratch
        if folder.is_dir():
            names = sorted(file.name for file in scratch.iterdir())
            for name in names:  # a file sorts before its own new sidecars
                with replacing_sidecars(folder / name):
                    os.replace(scratch / name, folder / name)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            scratch.rename(folder)


@contextmanager
def replacing_sidecars(path: Path) -> Iterator[None]:
    """Once `path` is rewritten, drop its old GDAL sidecars, which would override the new file."""
    sidecars = [Path(f"{path}{suffix}") for suffix in (".aux.xml", ".msk", ".ovr")]
    before = {file: file.stat().st_ino for file in sidecars if file.is_file()}
    yield
    for file, inode in before.items():
        if file.stat().st_ino == inode:
            file.unlink()


@contextmanager
def _checked(scratch: Path, target: Path) -> Iterator[None]:
    """Libraries word a full disk as they please, or say nothing of it, so ask the system."""
    try:
        yield
    except Exception as error:
        known = _lack_of_room(error)
        # When the write is known to have failed, press harder for the system's own reason.
        if cause := _refusal_to_grow(scratch, 2**24 if known else 1) or known:
            raise WriteError.of(target, cause) from error
        raise
    if cause := _refusal_to_grow(scratch, 1):
        raise WriteError.of(target, cause) from cause


def _lack_of_room(error: BaseException | None) -> OSError | None:
    while error is not None:
        if isinstance(error, WriteError) or (
            isinstance(error, OSError) and error.errno in _NO_ROOM
        ):
            return error
        error = error.__cause__ or error.__context__
    return None


def _refusal_to_grow(scratch: Path, n_bytes: int) -> OSError | None:
    """A file that was cut short takes no further byte. Syncing brings out delayed errors."""
    try:
        for file in filter(Path.is_file, scratch.iterdir()):
            with file.open("r+b") as stream:
                size = stream.seek(0, os.SEEK_END)
                stream.write(bytes(n_bytes))
                stream.truncate(size)
                os.fsync(stream.fileno())
    except OSError as error:
        return error if error.errno in (*_NO_ROOM, errno.EIO) else None
    return None


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())


def save_figure(figure: Any, path: Path, dpi: int = 130) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=dpi, bbox_inches="tight")
