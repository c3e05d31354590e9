"""The one place that checks input arrays and options."""

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from riemiss._axes import as_image_axes, as_series_axes, is_xarray
from riemiss._kernels.spd import MAX_SIZE, SpdWorkspace, find_faults
from riemiss._messages import name_matrices, warn
from riemiss._parallel import frozen, run, split
from riemiss._typing import Array, Seed
from riemiss.limits import MAX_CHANNELS, MAX_WINDOW, check_memory

# Squares of values beyond these leave the range of float64.
_LARGEST_VALUE = 1e140
_CACHED_CELLS = 2**16  # a second pass over so many does not go back to memory
# Farther from 1970 than this, a number is 20210501 or a count of seconds, not of days.
_MOST_DAYS = 150_000
_DATE_FORMS = 'dates must be datetime64 values, text such as "2021-05-01", or numbers of days'
_SWAPPED = "If X is (n_matrices, n_times, n_channels), pass X.swapaxes(1, 2)."
_FAULTS = {
    1: "holds NaN or infinity. Estimate it with IncompleteCovariances, or leave it out",
    2: "is not symmetric. Covariance matrices are expected here, not raw data",
    3: 'is not positive definite. Estimate it with IncompleteCovariances(shrinkage="auto")',
}


def as_float(values: Any, name: str = "X") -> Array:
    """C-ordered float64, with NaN where a masked array is masked. The input is never changed."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = [as_float(part, name) for part in values]
    try:
        array = values if np.ma.isMaskedArray(values) else np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        kind = "complex values" if array.dtype.kind == "c" else "values"
        raise ValueError(f"{name} must hold real numbers; got {kind} of type {array.dtype}.")
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return np.asarray(array, dtype=np.float64, order="C")


def check_finite_or_nan(values: Array, name: str = "X", positions: Sequence[Any] = ()) -> None:
    """`positions` gives the indices along the first axes, when `values` is part of a whole."""
    flat = values.reshape(-1)
    parts = (flat[start : start + _CACHED_CELLS] for start in range(0, len(flat), _CACHED_CELLS))
    if any(max(np.fmax.reduce(part), -np.fmin.reduce(part)) > _LARGEST_VALUE for part in parts):
        place = np.argwhere(np.abs(values) > _LARGEST_VALUE)[0].tolist()
        value = values[tuple(place)]
        found = "infinity" if np.isinf(value) else f"{value:g}, too large to square,"
        for axis, indices in enumerate(positions):
            place[axis] = int(indices[place[axis]])
        raise ValueError(
            f"{name} must hold finite numbers, with NaN for gaps; got {found} at index "
            f"{tuple(place)}. Replace such values by NaN."
        )


def _pad(series: Sequence[Any]) -> Array:
    parts = [as_float(part, f"X[{index}]") for index, part in enumerate(series)]
    for index, part in enumerate(parts):
        if part.ndim != 2 or len(part) != len(parts[0]):
            raise ValueError(
                f"Each item of X must have shape (n_channels, n_times), with the {len(parts[0])} "
                f"channels of X[0]; X[{index}] has shape {part.shape}."
            )
    shape = len(parts), len(parts[0]), max(part.shape[1] for part in parts)
    check_memory(8.0 * np.prod(shape), "Padding X to its longest item", "Pass X in batches.")
    padded = np.full(shape, np.nan)
    for target, part in zip(padded, parts, strict=True):
        target[:, : part.shape[1]] = part
    return padded


def is_list_of_series(X: Any) -> bool:
    is_list = isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype.kind == "O")
    return is_list and len(X) > 0 and np.ndim(X[0]) == 2


def _check_series_shape(shape: tuple[int, ...], n_channels: int | None) -> None:
    if len(shape) != 3 or 0 in shape:
        hint = " For one series, pass X[None]." if len(shape) == 2 else ""
        raise ValueError(
            "X must have 3 axes, (n_matrices, n_channels, n_times), none of them empty, or be a "
            f"list of (n_channels, n_times) arrays; got shape {shape}.{hint}"
        )
    if shape[1] != n_channels == shape[2]:
        raise ValueError(f"Expected {n_channels} channels, as in fit; got {shape[1]}. {_SWAPPED}")
    check_channel_count(shape[1], n_channels)


def as_batch(X: Any) -> tuple[Any, bool]:
    """Give one ``(n_channels, n_times)`` array a leading axis. Also tell whether X was one."""
    if is_list_of_series(X):
        return X, False
    X = as_series_axes(X) if hasattr(X, "shape") else as_float(X)
    if len(X.shape) != 2:
        return X, False
    n_channels, n_times = X.shape
    if n_channels > n_times * (1 if hasattr(X, "columns") else 20) > 1:
        warn(
            f"X is taken as {n_channels} channels and {n_times} samples. If its columns are the "
            "channels, as in a table, transpose it."
        )
    return as_float(X)[None], True


def _sliceable(values: Any, name: str) -> Any:
    if is_xarray(values) and hasattr(values, "data"):  # xarray indexes in its own way
        return values.data
    return values if hasattr(values, "shape") else as_float(values, name)


def check_series(X: Any, n_channels: int | None = None) -> Any:
    """Return something of shape ``(n_matrices, n_channels, n_times)`` for `read_series`.

    A ragged list is padded with NaN. An array is not read, so it may be larger than memory.
    """
    if hasattr(X, "columns"):
        raise ValueError(
            "X must have 3 axes, (n_matrices, n_channels, n_times); got a table. "
            "io.read_parcels(table) turns one into X, labels and dates."
        )
    if hasattr(X, "X") and hasattr(X, "ids"):
        raise ValueError("X must be an array; got Parcels. Pass its X, and its dates as dates=.")
    X = _pad(X) if is_list_of_series(X) else _sliceable(as_series_axes(X), "X")
    _check_series_shape(tuple(X.shape), n_channels)
    return X


def read_series(series: Any, rows: slice | Array) -> Array:
    """Read some matrices of what `check_series` returned."""
    values = as_float(series[rows])
    indices = range(series.shape[0])[rows] if isinstance(rows, slice) else rows
    check_finite_or_nan(values, positions=[indices])
    return frozen(values)


def check_channel_count(found: int, expected: int | None = None) -> None:
    if expected is not None and found != expected:
        raise ValueError(
            f"Expected {expected} channels, as in fit; got {found}. Give the same channels in the "
            "same order, with NaN for one that is missing."
        )
    if found > MAX_CHANNELS:
        raise ValueError(
            f"At most {MAX_CHANNELS} channels are supported; got {found}. Check the order of the "
            "axes, or select or reduce the channels first."
        )


def check_observed(empty: Array, indices: Array) -> None:
    if empty.any():
        raise ValueError(
            f"There is no observation in {name_matrices(indices[empty])}: every "
            "value is missing. Leave such matrices out, as in X[~np.isnan(X).all(axis=(1, 2))]."
        )


def check_table(estimator: Any, X: Any, *, reset: bool) -> Array:
    """Return ``(n_samples, n_features)``; `estimator` records or checks the column names."""
    if np.ma.isMaskedArray(X):  # scikit-learn would drop the mask
        X = as_float(X)
    table = validate_data(
        estimator, X, reset=reset, dtype=np.float64, order="C", ensure_all_finite=False
    )
    check_channel_count(table.shape[1])
    check_finite_or_nan(table)
    return table


def check_square(shape: tuple[int, ...], name: str, n_axes: int | None = None) -> None:
    if len(shape) < 2 or shape[-1] != shape[-2] or 0 in shape or n_axes not in (None, len(shape)):
        leading = "n_matrices" if n_axes else "..."
        raise ValueError(
            f"{name} must hold square matrices, with shape ({leading}, n_channels, n_channels); "
            f"got shape {shape}. IncompleteCovariances turns data into such matrices."
        )


def _faults_by_lapack(stack: Array, rows: Array, faults: Array) -> None:
    for index in rows:
        matrix = stack[index]
        scale = np.sqrt(np.abs(matrix.diagonal()))
        if not np.isfinite(matrix).all():
            faults[index] = 1
        elif (np.abs(matrix - matrix.T) > 1e-5 * np.outer(scale, scale)).any():
            faults[index] = 2
        else:
            try:
                np.linalg.cholesky(matrix)
            except np.linalg.LinAlgError:
                faults[index] = 3


def check_spd(
    matrices: Any,
    name: str = "X",
    *,
    n_axes: int | None = 3,
    n_channels: int | None = None,
    n_jobs: int | None = -1,
    offset: int = 0,
) -> Array:
    """Return symmetric positive definite matrices, or name the first that is not.

    `offset` is the index of the first matrix, when these are a block of a larger array.
    """
    checked = frozen(as_float(matrices, name))
    check_square(checked.shape, name, n_axes)
    p = checked.shape[-1]
    check_channel_count(p, n_channels)
    stack = checked.reshape(-1, p, p)
    faults = np.zeros(len(stack), np.int64)
    large = p > MAX_SIZE

    def check(rows: Array) -> None:
        if large:
            _faults_by_lapack(stack, rows, faults)
        else:
            find_faults(SpdWorkspace.sized(p), stack, rows, faults)

    run(check, split(np.arange(len(stack)), max(8, 500_000 // p**2)), n_jobs, uses_blas=large)
    faulty = np.flatnonzero(faults)
    if len(faulty):
        others = f" {len(faulty) - 1} more cannot be used either." if len(faulty) > 1 else ""
        fault = _FAULTS[faults[faulty[0]]]
        raise ValueError(f"In {name}, matrix {faulty[0] + offset} {fault}.{others}")
    return checked


def check_symmetric(matrices: Any, name: str) -> Array:
    checked = as_float(matrices, name)
    check_square(checked.shape, name)
    stack = checked.reshape(-1, *checked.shape[-2:])
    sizes = np.abs(stack).max(axis=(1, 2))
    if not np.isfinite(sizes).all():
        raise ValueError(f"In {name}, matrix {np.isfinite(sizes).argmin()} holds NaN or infinity.")
    if (uneven := np.abs(stack - stack.mT).max(axis=(1, 2)) > 1e-5 * sizes).any():
        raise ValueError(f"In {name}, matrix {uneven.argmax()} is not symmetric.")
    return checked


def check_weights(weights: Any, shape: tuple[int, ...]) -> Array:
    if weights is None:
        return np.ones(shape)
    checked = as_float(weights, "sample_weight")
    if checked.shape != shape:
        raise ValueError(f"sample_weight must have shape {shape}; got {checked.shape}.")
    if not (np.isfinite(checked).all() and (checked >= 0).all() and checked.any()):
        raise ValueError("sample_weight must be finite and not negative, and not all zero.")
    return checked


def check_labels(y: Any, n_items: int) -> tuple[Array, Array]:
    """Return the sorted classes, and each label's position among them."""
    labels = np.asarray(y)
    if labels.shape != (n_items,):
        raise ValueError(
            f"y must hold one label for each of the {n_items} items of X; got shape {labels.shape}."
        )
    missing = labels != labels
    if labels.dtype.kind == "O":
        missing |= np.array([label is None for label in labels])
    if missing.any():
        raise ValueError(f"Label {missing.argmax()} is missing. Leave unlabelled items out of fit.")
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError:
        raise ValueError(
            "y mixes text and numbers. Make all labels text, or all numbers."
        ) from None


def _as_days(dates: Any) -> Array:
    values = np.asarray(dates)
    if values.dtype.kind in "fiu":
        days = values.astype(np.float64)
    else:
        try:
            days = (values.astype("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{_DATE_FORMS} ({error}).") from None
    if (implausible := np.abs(days) > _MOST_DAYS).any():
        raise ValueError(f"{_DATE_FORMS}; got {values[implausible][0]}.")
    return days


def check_dates(dates: Any, shape: tuple[int, ...]) -> Array:
    """Return days, as ``(1, n_times)`` or ``(n_matrices, n_times)``, with NaN for padding."""
    n_matrices, n_channels, n_times = shape
    if isinstance(dates, list | tuple) and len(dates) and np.ndim(dates[0]) == 1:
        days = np.full((len(dates), max(map(len, dates))), np.nan)
        for target, own in zip(days, dates, strict=True):
            target[: len(own)] = _as_days(own)
    else:
        days = _as_days(dates)
    if days.shape not in ((n_times,), (n_matrices, n_times)):
        hint = f" {_SWAPPED}" if days.shape[-1:] == (n_channels,) else ""
        raise ValueError(
            f"dates must give each sample's date, with shape ({n_times},) or ({n_matrices}, "
            f"{n_times}); got shape {days.shape}.{hint}"
        )
    return np.atleast_2d(days)


def check_image_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 3 or 0 in shape:
        raise ValueError(f"The image must have 3 axes, (rows, cols, bands); got shape {shape}.")
    check_channel_count(shape[2])


def check_image(image: Any) -> Any:
    """Return something that slices like ``(rows, cols, bands)``, without reading it."""
    is_bare = not (is_xarray(image) or hasattr(image, "report"))  # nothing names its axes
    image = _sliceable(as_image_axes(getattr(image, "image", image)), "image")
    check_image_shape(tuple(image.shape))
    rows, cols, n_bands = image.shape
    if is_bare and rows != cols and (cols == n_bands > 16 or 3 * rows <= min(cols, n_bands)):
        warn(
            f"The image is taken as {rows} rows, {cols} columns and {n_bands} bands. If its bands "
            "come first, as from rasterio, pass np.moveaxis(image, 0, -1)."
        )
    return image


def read_whole_image(image: Any) -> Array:
    pixels = as_float(as_image_axes(image), "image")
    check_image_shape(pixels.shape)
    return pixels


def check_mask(mask: Any, shape: tuple[int, ...]) -> Array:
    if mask is None:
        return np.broadcast_to(True, shape)
    checked = np.asarray(mask)
    if checked.shape != shape or not np.array_equal(checked, checked.astype(bool)):
        raise ValueError(
            f"mask must hold True or False for each pixel, with shape {shape}; got shape "
            f"{checked.shape} and type {checked.dtype}. For a map of labels, pass labels > 0."
        )
    return checked.astype(bool, copy=False)


def check_window(window: Any) -> int:
    if not isinstance(window, Integral) or not 3 <= int(window) <= MAX_WINDOW or window % 2 == 0:
        raise ValueError(f"window must be an odd number from 3 to {MAX_WINDOW}; got {window!r}.")
    return int(window)


def check_integer(value: Any, name: str, low: int = 1, high: float = np.inf, also: str = "") -> int:
    """`also` names the other values that the caller accepts."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == np.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be {also}a whole number {span}; got {value!r}.")
    return int(value)


def check_number(value: Any, name: str, low: float, high: float = np.inf, also: str = "") -> float:
    usable = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
    if not usable or not low <= value <= high:
        span = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {also}a number {span}; got {value!r}.")
    return float(value)


def check_choice(value: Any, name: str, choices: Collection[Any]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_generator(random_state: Seed) -> np.random.Generator:
    """Never NumPy's global generator, not even for None."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_integer(random_state, "random_state", 0, also="None, a RandomState, a Generator or ")
    return np.random.default_rng(random_state)
