"""Stated limits: a request beyond them is refused before any work is done."""

import os
from pathlib import Path

__all__ = ["MAX_ARCHIVE_BYTES", "MAX_CHANNELS", "MAX_MODEL_BYTES", "MAX_WINDOW", "memory_limit"]

MAX_CHANNELS = 2048
MAX_WINDOW = 101
MAX_MODEL_BYTES = 2**30
MAX_ARCHIVE_BYTES = 16 * 2**30

_MEMORY_VARIABLE = "RIEMISS_MAX_MEMORY_GB"
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_ASSUMED_MEMORY = 64 * 10**9


def memory_limit() -> int:
    """Return the bytes one request may take: ``RIEMISS_MAX_MEMORY_GB``, or all the machine has."""
    if chosen := os.environ.get(_MEMORY_VARIABLE):
        try:
            return int(float(chosen) * 1e9)
        except (ValueError, OverflowError):
            raise ValueError(
                f"{_MEMORY_VARIABLE} must be a number of gigabytes, such as 8; got {chosen!r}."
            ) from None
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return _ASSUMED_MEMORY
    try:
        return min(installed, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return installed


def check_memory(n_bytes: float, request: str, remedy: str) -> None:
    """Refuse a `request` that would not fit in memory."""
    # Asking the system costs more than a small request does.
    if n_bytes < 2**26 and _MEMORY_VARIABLE not in os.environ:
        return
    if n_bytes > (limit := memory_limit()):
        raise ValueError(
            f"{request} would need {n_bytes / 1e9:,.3g} GB of memory, and the limit is "
            f"{limit / 1e9:,.3g} GB ({_MEMORY_VARIABLE} sets it). {remedy}"
        )
