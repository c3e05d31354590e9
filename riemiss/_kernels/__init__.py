"""Compiled kernels: arrays in, arrays out. Nothing here checks its input."""
