"""Walk over arrays too large to handle at once: batches in memory, or the blocks of a Dask array."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from riemiss._typing import Array
from riemiss.progress import task

_BATCH_CELLS = 2**22


def is_lazy(X: Any) -> bool:
    """Whether X is a Dask array. Dask itself is imported only by those who hold one."""
    return hasattr(X, "__dask_graph__") and hasattr(X, "rechunk")


def batches(n_items: int, cells_each: int, description: str, unit: str) -> Iterator[slice]:
    """Cut `n_items` into slices of a few tens of megabytes, reporting progress."""
    size = max(_BATCH_CELLS // cells_each, 8)
    with task(description, n_items, unit) as advance:
        for start in range(0, n_items, size):
            stop = min(start + size, n_items)
            yield slice(start, stop)
            advance(stop - start)


def by_rows(X: Any) -> Any:
    """Rechunk so that each block holds whole items."""
    if math.isnan(X.shape[0]):
        raise ValueError("The Dask array's length is unknown. Call X.compute_chunk_sizes() first.")
    X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    return X.rechunk({0: tuple(filter(None, X.chunks[0]))})


def block_starts(X: Any) -> Array:
    return np.cumsum((0, *X.chunks[0]))


def map_rows(
    function: Callable[..., Array],
    X: Any,
    item_shape: tuple[int, ...],
    *aligned: Array,
    dtype: Any = np.float64,
) -> Any:
    """Lazily apply ``function(block, index of its first row, *the same rows of aligned)``."""
    import dask
    import dask.array

    X = by_rows(X)
    starts = block_starts(X).tolist()
    # One task holds the function, and with it the model; blocks refer to that task.
    shared = dask.delayed([function], traverse=False)
    parts = [
        dask.array.from_delayed(
            dask.delayed(_apply)(shared, block, start, *(rows[start:stop] for rows in aligned)),
            shape=(stop - start, *item_shape),
            dtype=dtype,
        )
        for block, start, stop in zip(X.to_delayed().ravel(), starts, starts[1:], strict=False)
    ]
    return dask.array.concatenate(parts)


def _apply(shared: list[Callable[..., Array]], *arguments: Any) -> Array:
    return shared[0](*arguments)
