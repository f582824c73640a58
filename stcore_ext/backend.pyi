"""The public kernels are for `cimport`: see backend.pxd. The module has no Python functions."""
