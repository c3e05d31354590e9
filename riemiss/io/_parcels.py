"""Time series of parcels, ready for a classifier."""

from dataclasses import dataclass

from riemiss._typing import Array


@dataclass(frozen=True, eq=False)
class Parcels:
    """The time series of a set of parcels."""

    X: Array
    ids: Array
    labels: Array | None
    bands: list[str]
    dates: Array
    groups: Array | None = None
    coordinates: Array | None = None
