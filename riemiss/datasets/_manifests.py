"""Find and read the descriptions of the data sets."""

import tomllib
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]


def manifest_folder() -> Path:
    """A wheel holds the manifests inside the package; a checkout holds them beside it."""
    installed = _PACKAGE / "data_manifests"
    return installed if installed.is_dir() else _PACKAGE.parent / "data_manifests"


def read_manifest(name: str) -> dict[str, Any]:
    return tomllib.loads((manifest_folder() / f"{name}.toml").read_text(encoding="utf-8"))
