"""Tell a table from an image and from a model."""

from pathlib import Path
from typing import Literal

import numpy as np

from riemiss.io._images._envi import find_header
from riemiss.io._images._gdal import TIFF_SIGNATURES, TIFF_SUFFIXES
from riemiss.io._models._archive import is_model_file

_IMAGE_SIGNATURES = (*TIFF_SIGNATURES, np.lib.format.MAGIC_PREFIX, b"MATLAB")
# The readers refuse some of these, but that of images says better why.
_IMAGE_SUFFIXES = (
    *TIFF_SUFFIXES, ".hdr", ".mat", ".npy", ".bsq", ".bil", ".bip", ".img", ".jp2", ".png", ".jpg",
    ".vrt",
)  # fmt: skip
_TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx"


def file_kind(path: Path) -> Literal["table", "image", "model"]:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a table or an image file.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Give the path of a local file.")
    if is_model_file(path):
        return "model"
    with path.open("rb") as stream:
        start, suffix = stream.read(8), path.suffix.lower()
    if start.startswith(_IMAGE_SIGNATURES) or suffix in _IMAGE_SUFFIXES:
        return "image"
    return "image" if suffix not in _TABLE_SUFFIXES and find_header(path) else "table"
