"""Choose observed cells to hide, in the shapes of the real gaps, so that a fill can be scored.

A row, pixel or series gets one more piece of a gap. All the gaps of another would double their
density, and make every method look worse than it is.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from riemiss._support.typing import Array

_TOGETHER = 0.5  # the correlation above which the gaps of two columns count as one failure
_FEWEST_OBSERVATIONS = 20  # a column with fewer has none to spare
_MOST_HIDDEN = 0.1  # of the observed cells
_BLOCK_SIDE, _BLOCK_SHARE, _SHAPES_PER_BLOCK = 32, 0.08, 12
_FEWEST_RUNS = 200


def failing_together(missing: Array) -> Array:
    """For each column of ``(n_rows, p)``, the columns that tend to be missing with it."""
    rates, cells = missing.mean(axis=0), missing.astype(np.float32)
    covariance = cells.T @ cells / len(cells) - np.outer(rates, rates)
    spreads = np.sqrt(rates * (1 - rates))
    related = covariance > _TOGETHER * np.outer(spreads, spreads) + 1e-6
    return related | np.eye(len(rates), dtype=bool)


def can_spare(missing: Array) -> Array:
    """The columns of ``(n_rows, p)`` in which cells may be hidden."""
    return (~missing).sum(axis=0) >= _FEWEST_OBSERVATIONS


def hide_in_rows(missing: Array, n_rows: int, rng: np.random.Generator) -> Array:
    """Give `n_rows` rows a piece of another's gaps; or one random cell, if there are no gaps."""
    rows, hidden = rng.permutation(len(missing))[:n_rows], np.zeros(missing.shape, bool)
    spare = can_spare(missing)
    if len(gaps := np.flatnonzero(missing & spare)):
        donors, columns = np.divmod(rng.choice(gaps, len(rows)), missing.shape[1])
        hidden[rows] = missing[donors] & failing_together(missing)[columns]
    else:
        hidden[rows, rng.integers(missing.shape[1], size=len(rows))] = True
    hidden &= ~missing & spare
    return hidden & ~(hidden | missing).all(axis=1, keepdims=True)


def hide_in_other_columns(missing: Array, n_trials: int) -> Iterator[Array]:
    """Move all the gaps some columns along, by the steps that keep their shapes most whole.

    A row keeps its place, so a cloud is laid whole over another date.
    """
    steps = np.arange(1, missing.shape[1])
    overlaps = [np.count_nonzero(np.roll(missing, step, axis=1) & missing) for step in steps]
    for step in steps[np.argsort(overlaps, kind="stable")[:n_trials]]:
        hidden = np.roll(missing, step, axis=1) & ~missing
        hidden &= can_spare(hidden | missing)
        hidden &= ~(hidden | missing).all(axis=1, keepdims=True)
        if hidden.any():
            yield hidden


def _runs(missing: Array) -> tuple[Array, ...]:
    """The leading indices, the start and the end of each run of gaps along the last axis."""
    edges = np.diff(missing.astype(np.int8), prepend=0, append=0)
    return *np.nonzero(edges == 1), np.nonzero(edges == -1)[-1]


def hide_in_series(missing: Array, dated: Array, rng: np.random.Generator) -> Array:
    """Give each of ``(n, n_bands, n_times)`` a run of dates that another lost, in the same bands.

    The run keeps its dates where that hides something. `dated` is False where a series is padded.
    """
    n_series, _, n_times = missing.shape
    whole = np.all(missing, axis=1) & dated & ~np.all(missing, axis=(1, 2))[:, None]
    partial = missing & ~np.all(missing, axis=1)[:, None] & ~np.all(missing, axis=(0, 2))[:, None]
    clouds, failures = _runs(whole), _runs(partial)
    kinds = [runs for runs in (clouds, failures) if len(runs[0])]
    related = failing_together(missing.swapaxes(1, 2)[~missing.all(axis=1)])
    hidden = np.zeros(missing.shape, bool)
    n_runs = max(n_series, min(_FEWEST_RUNS, n_series * n_times // 20)) if kinds else 0
    for number in range(n_runs):
        runs, series = kinds[number % len(kinds)], number % n_series
        run = rng.integers(len(runs[0]))
        donor, *band, start, stop = (part[run] for part in runs)
        shape = np.ones((1, stop - start), bool)
        if band:
            shape = partial[donor, :, start:stop] & related[band[0], :, None]
        if not (shape & ~missing[series, :, start:stop]).any():
            start = rng.integers(n_times - shape.shape[1] + 1)
        hidden[series, :, start : start + shape.shape[1]] |= shape
    hidden &= ~missing
    # A series, or a band, that lost everything could not be filled.
    gone = hidden | missing
    return hidden & ~gone.all(axis=(1, 2), keepdims=True) & ~gone.all(axis=(0, 2), keepdims=True)


def _some_pieces(shape: Array, cell: tuple[int, int], rng: np.random.Generator) -> Array:
    """The connected piece of `shape` that holds `cell`, and others up to a share of the block."""
    labels, n_pieces = ndimage.label(shape)
    order = rng.permutation(n_pieces) + 1
    order = np.r_[labels[cell], order[order != labels[cell]]]
    within = np.bincount(labels.ravel())[order].cumsum() <= _BLOCK_SHARE * shape.size
    return np.isin(labels, order[: max(within.sum(), 1)])


def _gap_cells(gaps: Array, rng: np.random.Generator) -> Iterator[tuple[Any, ...]]:
    """Random gaps, without end. Bands differ so much that each must get its due of them.

    They lie on a gap's upper or left rim. A wide stripe already counts for more by its cells, and
    must not also be drawn more often.
    """
    inner = np.zeros(gaps.shape, bool)
    inner[:, 1:, 1:] = gaps[:, :-1, 1:] & gaps[:, 1:, :-1]
    cells = [np.flatnonzero(band) for band in np.moveaxis(gaps & ~inner, -1, 0)]
    sizes, n_drawn = gaps.sum(axis=(0, 1, 2)), np.zeros(len(cells))
    while True:
        n_drawn[band := np.argmax(sizes / (2 * n_drawn + 1))] += 1
        yield *np.unravel_index(rng.choice(cells[band]), gaps.shape[:-1]), band


def hide_in_tiles(missing: Array, narrow: Array, rng: np.random.Generator) -> Array:
    """Copy patches of the real gaps onto other blocks of ``(n_tiles, rows, cols, n_bands)``.

    Of the pixels that lack every band, only those in `narrow` are copied.
    """
    n_tiles, *size, n_bands = missing.shape
    empty = np.all(missing, axis=3)
    spare, related = can_spare(missing[~empty]), failing_together(missing[~empty])
    partial = missing & ~empty[..., None] & spare
    sources = []
    for gaps, n_shapes in (narrow[..., None], 1), (partial, _SHAPES_PER_BLOCK):
        sources += [(gaps, _gap_cells(gaps, rng))] * (n_shapes if gaps.any() else 0)
    side = np.minimum(size, _BLOCK_SIDE if n_tiles > 1 else np.clip(min(size) // 4, 4, _BLOCK_SIDE))
    blocks = list(np.ndindex(n_tiles, *(size // side)))
    hidden, budget = np.zeros(missing.shape, bool), _MOST_HIDDEN * (~missing).sum()

    def window(corner: Array) -> tuple[slice, ...]:
        return tuple(map(slice, corner, corner + side))

    for block in rng.permutation(blocks):
        place = block[0], *window(block[1:] * side)
        for gaps, cells in sources:
            tile, *pixel, band = next(cells)
            corner = np.clip(pixel - rng.integers(side), 0, size - side)
            patch = gaps[tile][window(corner)]
            shape = _some_pieces(patch[..., band], tuple(pixel - corner), rng)
            # Joined to another, the patch would be larger than its original.
            taken = hidden[place][..., band] if gaps is partial else empty[place]
            shape &= ~ndimage.binary_dilation(taken) & ~hidden[place].any(axis=2)
            bands = patch & related[band] if gaps is partial else np.ones(n_bands, bool)
            hidden[place] |= shape[..., None] & bands & ~missing[place]
        if (budget := budget - hidden[place].sum()) < 0:
            break
    hidden &= ~(~missing & ~spare).any(axis=3, keepdims=True)
    return hidden & ~(missing | hidden).all(axis=(0, 1, 2))
