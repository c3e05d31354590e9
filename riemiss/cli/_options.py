"""The options that say how to read a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

PATH = click.Path(path_type=Path, readable=False)

# For each option: its metavar and its help. The readers parse the text, and name what is wrong.
_SHARED = {
    "bands": ("LIST", "The bands to read: names, as in B2,B3,B4; of an image also 1-5,7."),
    "nodata": ("VALUES", "Stored values that mark gaps, as in -9999,0."),
}
_TABLE = {
    "id": ("COLUMN", "The column of parcel ids."),
    "date": ("COLUMN", "The column of dates."),
    "label": ("COLUMN", "The column of classes."),
    "group": ("COLUMN", "A column, such as a farm, whose parcels share a fold in evaluate."),
    "date_format": ("FORMAT", "A pattern such as %d/%m/%Y, or excel, epoch-ms, step..."),
    "scale": ("NUMBER", "Values become stored * scale + offset.  [default: 1, or the model's]"),
    "offset": ("NUMBER", "See --scale.  [default: 0, or the model's]"),
    "clouds": ("[RULES]", "Make flagged dates gaps: by all known flags, or as in SCL or 'CLD>20'."),
    "encoding": ("NAME", "Of a text table, such as cp1252."),
    "sheet": ("SHEET", "Of a workbook: a name, or a number from 1."),
    "decimal": ("MARK", "A table's decimal mark: . or ,"),
}
_IMAGE = {
    "variable": ("NAME", "The array to take from a MATLAB file."),
    "shape": ("ROWS,COLS", "The size of a flattened cube."),
    "axes": ("ORDER", "An array's stored axes, as in bands,rows,cols."),
    "pixel_order": ("rows|cols", "Which way the pixels of a flattened cube run."),
}
_OF_KIND = {"table": _SHARED | _TABLE, "image": _SHARED | _IMAGE, "model": {}}
_ALL_FLAGS = "all"
_SETTINGS: dict[str, dict[str, Any]] = {
    "scale": {"type": float},
    "offset": {"type": float},
    "clouds": {"is_flag": False, "flag_value": _ALL_FLAGS},
}

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Work on this Dask cluster, as in tcp://HOST:8786."
)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def reading_options(*kinds: str) -> Callable[[Any], Any]:
    """Add the options for these kinds of file, which the command takes as ``**reading``."""
    options = {name: texts for kind in kinds for name, texts in _OF_KIND[kind].items()}

    def decorate(function: Any) -> Any:
        for name, (metavar, text) in reversed(options.items()):
            settings = _SETTINGS.get(name, {})
            function = click.option(flag(name), metavar=metavar, help=text, **settings)(function)
        return function

    return decorate


def reader_arguments(reading: dict[str, Any], kind: str, path: Path) -> dict[str, Any]:
    """The options that were given, as the reader of this kind of file takes them."""
    given = {name: value for name, value in reading.items() if value is not None}
    if foreign := [flag(name) for name in given if name not in _OF_KIND[kind]]:
        raise ValueError(f"{path} is read as {with_article(kind)}. Leave {', '.join(foreign)} out.")
    return given | {"clouds": True} if given.get("clouds") == _ALL_FLAGS else given


def with_article(kind: str) -> str:
    return f"an {kind}" if kind == "image" else f"a {kind}"


def number_or_auto(context: Any, parameter: Any, text: Any) -> int | str | None:
    if text is None or text == "auto":
        return text
    return click.IntRange(1).convert(text, parameter, context)
