"""Compiled kernels of stcore: arrays in, arrays out, no GIL."""
