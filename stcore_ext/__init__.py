"""Compiled kernels of stcore: arrays in, arrays out, no GIL."""

from stcore_ext._engine import fill_normals, instruction_set, instruction_sets
from stcore_ext._include import get_include

__all__ = ["fill_normals", "get_include", "instruction_set", "instruction_sets"]
