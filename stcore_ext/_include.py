"""Where Cython finds the public kernels."""

from pathlib import Path


def get_include() -> str:
    """The folder for Cython's ``include_path`` that makes ``from stcore_ext cimport backend`` work."""
    return str(Path(__file__).resolve().parents[1])
