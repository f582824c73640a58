"""Compiled kernels of stcore: arrays in, arrays out, no GIL."""

from stcore_ext._engine import fill_normals, instruction_set, instruction_sets

__all__ = ["fill_normals", "instruction_set", "instruction_sets"]
