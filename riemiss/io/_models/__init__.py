"""Saved models: plain arrays and JSON in a zip archive."""
