"""Real and simulated data sets."""
