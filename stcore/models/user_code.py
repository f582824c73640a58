"""Users' functions in files, which hold their names and never their code."""

from __future__ import annotations

import importlib
import platform
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stcore._utils.errors import InputError, name_of


@dataclass(frozen=True)
class StoredFunction:
    """Stands for a user's function in a model that was read from a file."""

    name: str
    role: str
    path: str | None = None  # "module:name", if it could be imported

    @property
    def __name__(self) -> str:
        return self.name

    def __call__(self, *_: Any) -> Any:
        raise InputError(
            f"This model uses your own {self.role} {self.name}, which files do not hold. Build the model "
            "in Python, and give it when you load the file, as in load_fit(path, model=...)."
        )


def import_path(function: Callable[..., Any]) -> str | None:
    """ "module:name", if that leads back to the function."""
    if isinstance(function, StoredFunction):
        return function.path
    module, name = getattr(function, "__module__", ""), name_of(function)
    return f"{module}:{name}" if getattr(sys.modules.get(module), name, None) is function else None


def imported(path: Any, folder: Path | None = None) -> Callable[..., Any]:
    """The function at "module:name". The module may also lie in `folder`."""
    if not isinstance(path, str) or not re.fullmatch(r"\w+(\.\w+)*:\w+", path):
        raise InputError(f'A function is named as "module:function", such as "rain:simulator", not {path!r}.')
    module, name = path.split(":")
    beside = [] if folder is None else [str(folder.resolve())]
    sys.path[:0] = beside
    try:
        importlib.invalidate_caches()
        function = getattr(importlib.import_module(module), name)
    except Exception as error:  # the user's module may raise anything
        raise InputError(f"Cannot import {path} on {platform.node()}: {error!r}.") from error
    finally:
        for entry in beside:
            sys.path.remove(entry)
    if not callable(function):
        raise InputError(f"{path} is not a function.")
    return function
