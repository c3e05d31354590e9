"""What the user said about a table."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read_parcels`."""

    id: str | None = None
    date: str | None = None
    label: str | Literal[False] | None = None
    group: str | None = None
    bands: str | Sequence[str] | None = None
    also_bands: Sequence[str] = ()
    date_format: str | None = None
    nodata: float | str | Sequence[float | str] | None = None
    scale: float = 1.0
    offset: float = 0.0
    clouds: bool | str | Sequence[str] = False
    encoding: str | None = None
    sheet: str | int | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if not (self.scale and math.isfinite(self.scale) and math.isfinite(self.offset)):
            raise ValueError(
                "--scale must be a finite number other than 0, and --offset a finite number; "
                f"got {self.scale} and {self.offset}."
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ','; got {self.decimal!r}.")
        if self.bands is not None and not as_list(self.bands):
            raise ValueError("--bands names no band. Give names such as B2,B3,B4, or leave it out.")

    def column_names(self) -> list[str]:
        roles = [self.id, self.date, self.label, self.group]
        return [str(name) for name in roles if name] + as_list(self.bands)


def as_list(value: object) -> list[str]:
    """Return the items of an option given as a list, as one value, or as comma-separated text."""
    if value is None:
        return []
    if isinstance(value, str):
        value = value.split(",")
    items = value if isinstance(value, Iterable) else [value]
    return [text for item in items if (text := str(item).strip())]
