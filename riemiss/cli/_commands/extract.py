"""riemiss extract."""

from pathlib import Path
from typing import Any

import click

from riemiss.cli._console import Console, command
from riemiss.cli._dask import connected
from riemiss.cli._options import PATH, input_files, scheduler_option
from riemiss.cli._outputs import check_output
from riemiss.cli._stack_options import EXTRACTING, OPENING, TRAINING, stack_options


@command(
    "riemiss extract scenes/ --parcels fields.gpkg --label crop --out parcels.csv",
    "riemiss extract ndvi/ --masks clouds/ --parcels points.geojson --out parcels.parquet",
)
@click.argument("images", type=PATH, nargs=-1, required=True)
@stack_options(EXTRACTING, TRAINING, OPENING)
@click.option(
    "--out", type=PATH, required=True, metavar="FILE", help="Ends in .csv, .tsv, .parquet or .xlsx."
)
@scheduler_option
def extract(
    console: Console, images: tuple[Path, ...], out: Path, scheduler: str | None, **reading: Any
) -> None:
    """Turn scenes and a parcel file into a table of time series.

    IMAGES are folders, files or a NetCDF cube. The table has a row for each parcel and date, with
    empty cells under cloud, and is ready for fit, evaluate and predict.
    """
    from riemiss.cli import _stacks

    check_output(out, input_files(images, reading))
    with connected(scheduler) as client:
        parcels = _stacks.extract_parcels(console, images, reading, client, out)
    n_series, n_bands, n_dates = parcels.shape
    console.say(
        f"Wrote {n_series:,} series of {n_dates:,} dates and {n_bands:,} "
        f"band{'s' * (n_bands > 1)} to {out}.",
        n_parcels=n_series,
        n_no_data=(parcels.observed == 0).sum(),
        n_dates=n_dates,
        bands=parcels.bands,
        outputs=[out],
    )
