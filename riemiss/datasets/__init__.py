"""Real and simulated data sets."""

from riemiss.datasets._indian_pines import load_indian_pines
from riemiss.datasets._scene import Scene

__all__ = ["Scene", "load_indian_pines"]
