"""Options that take one number or several."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from riemiss._support.messages import option


def as_numbers(value: Any, name: str) -> list[float]:
    """From None, a number, comma-separated text, or a collection of numbers and texts."""
    if value is None:
        return []
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | np.ndarray)
    try:
        items = np.ravel(list(value) if is_collection else value).tolist()
        return [float(text) for item in items for text in str(item).split(",") if text.strip()]
    except ValueError:
        raise ValueError(f"{option(name)} must be one or more numbers; got {value!r}.") from None
