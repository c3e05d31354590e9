"""Write test images without riemiss."""

import h5py
import numpy as np
import rasterio

GRID = rasterio.Affine(10, 2, 500_000, 3, -10, 5_300_000)
ENVI_TYPES = {"uint8": 1, "int16": 2, "float32": 4, "float64": 5, "uint16": 12}
ENVI_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}


def smooth_cube(rows=24, cols=30, bands=5, dtype="int16"):
    """Neighbours are alike and bands differ in level, as in a real image."""
    noise = np.random.default_rng(0).normal(0, 8, (rows, cols, bands))
    y, x = np.mgrid[:rows, :cols]
    ground = 150 * np.sin(y / 4) + 150 * np.cos(x / 5)
    return (ground[..., None] + np.linspace(1000, 4000, bands) + noise).astype(dtype)


def save_geotiff(path, cube, mask=None, attributes=(), **profile):
    rows, cols, count = cube.shape
    profile = {"crs": "EPSG:32630", "transform": GRID, **profile}
    with rasterio.open(path, "w", "GTiff", cols, rows, count, dtype=cube.dtype, **profile) as file:
        for name, value in dict(attributes).items():
            setattr(file, name, value)
        file.write(cube.transpose(2, 0, 1))
        if mask is not None:
            file.write_mask(mask)
    return path


def save_envi(path, cube, interleave="bsq", big_endian=False, offset=0, extra=""):
    rows, cols, bands = cube.shape
    stored = cube.transpose(ENVI_AXES[interleave]).astype(
        cube.dtype.newbyteorder(">" if big_endian else "<")
    )
    path.write_bytes(b"\x07" * offset + stored.tobytes())
    path.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {cols}\nlines = {rows}\nbands = {bands}\nheader offset = {offset}\n"
        f"data type = {ENVI_TYPES[cube.dtype.name]}\ninterleave = {interleave}\n"
        f"byte order = {int(big_endian)}\n{extra}\n"
    )
    return path


def save_matlab_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value)
            kind = {"float64": "double", "float32": "single"}.get(
                array.dtype.name, array.dtype.name
            )
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path
