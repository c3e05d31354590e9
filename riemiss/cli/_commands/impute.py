"""riemiss impute."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from riemiss.cli._console import Console, command, seed_option
from riemiss.cli._options import (
    PATH,
    input_files,
    number_or_auto,
    reader_arguments,
    reading_options,
)
from riemiss.cli._outputs import check_output


@command("riemiss impute parcels.csv --out filled.csv", "riemiss impute scene.tif --out filled.tif")
@click.argument("file", type=PATH)
@click.option("--out", type=PATH, required=True, metavar="FILE", help="In the format of the input.")
@click.option(
    "--method",
    type=click.Choice(["auto", "mixture", "covariance", "eof"]),
    default="auto",
    show_default=True,
    help="auto tries every rule. The others are quicker, and use no other pixels: a mixture, "
    "one covariance, or the paper's EM-EOF.",
)
@click.option(
    "--rank",
    metavar="N|auto",
    callback=number_or_auto,
    help="Of the covariance [default: full], or the number of EOFs [default: auto, or 20].",
)
@click.option(
    "--max-gap",
    type=click.IntRange(0),
    metavar="PIXELS",
    help="The widest gap through every band of an image that is filled.  [default: 16]",
)
@reading_options("table", "image")
@seed_option
def impute(
    console: Console,
    file: Path,
    out: Path,
    method: str,
    rank: Any,
    max_gap: int | None,
    seed: int,
    **reading: Any,
) -> None:
    """Fill the gaps of a table or an image.

    Observed values stay as they are. A few rules are tried on values hidden in the shapes of the
    real gaps, plain interpolation among them. The best one is used, and its error is printed.
    """
    check_output(out, input_files([file], reading))
    from riemiss.workflows._describe import read_as

    fill = _fill_table if read_as(file) == "table" else _fill_image
    fill(console, file, out, reading, method=method, rank=rank, max_gap=max_gap, random_state=seed)
    console.say(f"Wrote {out}.", outputs=[out])


def _fill_table(console: Console, file: Path, out: Path, reading: Any, **settings: Any) -> None:
    from riemiss import fill_gaps, io
    from riemiss.cli._inputs import read_table
    from riemiss.io._tables._fill import check_same_format
    from riemiss.io._tables._write import check_writable

    check_writable(out)
    parcels = read_table(console, file, reading)
    assert parcels.report is not None
    check_same_format(out, parcels.report)
    filled = fill_gaps(parcels, **settings)
    counts = io.fill_table(out, file, filled.X, **reader_arguments(reading, "table", file))
    absent = counts.pop("absent")
    written = replace(filled.filling, filled=counts["filled"], unfilled=counts["unfilled"])
    console.say(str(written), **written.to_dict(), absent=absent)
    if absent:
        console.warn(
            f"{absent:,} gaps have no cell in the table, as when a parcel has no row for a date, "
            "and none is added. Add such rows, with empty values, to have them filled."
        )


def _fill_image(console: Console, file: Path, out: Path, reading: Any, **settings: Any) -> None:
    from riemiss import fill_gaps, io
    from riemiss.cli._inputs import open_image
    from riemiss.io._images._write import check_image_output

    image = open_image(console, file, reading)
    check_image_output(out, image)
    filled = fill_gaps(image, **settings)
    io.write_image(out, filled)
    console.say(str(filled.filling), **filled.filling.to_dict())
