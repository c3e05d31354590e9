"""GeoTIFF files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from riemiss.io._atomic import atomic_path
from riemiss.io._images._gdal import (
    TIFF_SUFFIXES,
    check_self_contained,
    open_raster,
    replacing_sidecars,
)
from riemiss.io._images._raster import RasterSource, describe_raster
from riemiss.io._images._source import Filler, Source, check_suffix

_LOSSLESS = (None, "deflate", "lzw", "zstd", "lzma", "packbits")


@dataclass(kw_only=True)
class GeoTiffSource(RasterSource):
    driver: ClassVar[str] = "GTiff"

    def write_filled(self, path: Path, fill: Filler) -> None:
        check_suffix(path, (*TIFF_SUFFIXES, self.path.suffix.lower()), "a GeoTIFF")
        with open_raster(self.path, self.driver) as original:
            profile = dict(original.profile)
            structure = original.tags(ns="IMAGE_STRUCTURE")
        for key in ("driver", "crs", "transform", "photometric"):
            profile.pop(key, None)
        # Compressing with JPEG a second time would change the observed cells.
        if profile.get("compress") not in _LOSSLESS:
            profile["compress"] = "deflate"
        profile["predictor"] = structure.get("PREDICTOR", 1)
        with create_geotiff(path, self, **profile) as target:
            with open_raster(self.path, self.driver) as original:
                _copy_metadata(original, target)
            self.fill_into(target, fill)


def open_geotiff(path: Path) -> Source:
    check_self_contained(path, "GTiff")
    with open_raster(path, "GTiff") as dataset:
        if pages := len(dataset.subdatasets):
            raise ValueError(
                f"{path.name} holds {pages} pages, which could be bands, rows or separate images. "
                "Save it as one page with several bands, or as .npy."
            )
        source = GeoTiffSource(format="GeoTIFF", **describe_raster(dataset, path))
        colours = [colour.name for colour in dataset.colorinterp]
    source.settle_alpha([band for band, colour in enumerate(colours) if colour == "alpha"])
    return source


@contextmanager
def create_geotiff(path: Path, like: Source | None, **profile: Any) -> Iterator[Any]:
    """Yield a new dataset with the georeference of `like`; it appears when the block ends."""
    if like is not None:
        profile |= {"crs": like.crs, "transform": like.transform, **like.control_points}
    with (
        replacing_sidecars(path),
        atomic_path(path) as scratch,
        open_raster(scratch.absolute(), "GTiff", "w", bigtiff="if_safer", **profile) as dataset,
    ):
        yield dataset


def _copy_metadata(original: Any, target: Any) -> None:
    for attribute in ("colorinterp", "descriptions", "scales", "offsets", "units"):
        setattr(target, attribute, getattr(original, attribute))
    for number in (0, *original.indexes):  # 0 is the file as a whole
        for domain in (None, "IMAGERY"):
            tags = original.tags(number, ns=domain)
            # Stored statistics describe the image before it was filled.
            kept = {key: text for key, text in tags.items() if not key.startswith("STATISTICS_")}
            target.update_tags(number, ns=domain, **kept)
    if original.colorinterp[0].name == "palette":
        target.write_colormap(1, original.colormap(1))
