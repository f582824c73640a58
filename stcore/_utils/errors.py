"""The error and the warning that stcore addresses to its users."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """Input that stcore cannot use. The message names the cause and, where there is one, the cure."""


class StcoreWarning(UserWarning):
    """A repair of the input, or a reason to distrust a result."""


def warn(message: str) -> None:
    """Issue a `StcoreWarning` that points at the caller's code."""
    package, frame, level = str(Path(__file__).parents[1]), sys._getframe(), 1  # noqa: SLF001 - documented
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StcoreWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Name a few items in a message, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def name_of(function: object) -> str:
    """A user's function, in a message."""
    return getattr(function, "__name__", "function")
