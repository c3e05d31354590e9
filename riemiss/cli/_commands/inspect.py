"""riemiss inspect."""

from pathlib import Path
from typing import Any

import click

from riemiss.cli._console import Console, command
from riemiss.cli._options import PATH, reader_arguments, reading_options
from riemiss.cli._outputs import check_picture, new_figure
from riemiss.cli._stack_options import OPENING, stack_options


@command(
    "riemiss inspect parcels.csv --plot gaps.png",
    "riemiss inspect scene.tif --nodata 0",
    "riemiss inspect B04.jp2 B08.jp2 B11.jp2",
    "riemiss inspect scenes/ --masks clouds/",
)
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option("--plot", type=PATH, metavar="FILE.png", help="Draw the gaps.")
@stack_options(OPENING)
@reading_options("table", "image")
def inspect(console: Console, files: tuple[Path, ...], plot: Path | None, **reading: Any) -> None:
    """Show how a file is read, and where its gaps are.

    FILE is a table of parcels, an image or a model. Several files, or a folder, are one table, the
    bands of one image, or a stack of dated scenes.
    """
    check_picture(plot, files)
    from riemiss.cli._stacks import holds_stack, open_stack
    from riemiss.io._atomic import save_figure
    from riemiss.workflows._describe import describe, read_as

    if holds_stack(files, reading):
        summary = describe(open_stack(files, reading))
    else:
        kind = read_as(files)
        options = reader_arguments(
            reading | {"plot": plot} if kind == "model" else reading, kind, files[0]
        )
        summary = describe(files[0] if len(files) == 1 else list(files), **options)
    console.say(str(summary), **summary.to_dict())
    if plot:
        save_figure(summary.plot(new_figure(8, 5).subplots()).figure, plot)
        console.say(f"\nWrote {plot}.", outputs=[plot])
