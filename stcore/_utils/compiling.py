"""Compiling a user's function with Numba."""

from collections.abc import Callable
from typing import Any

from stcore._utils.errors import InputError, name_of


def compiled_or_refused(
    function: Callable[..., Any], types: str, what: str, rule: str, **options: Any
) -> Any:
    """`function` compiled for `types`, in Numba's notation. `rule` says what `what` must be."""
    import numba

    try:
        return numba.njit(types, error_model="numpy", **options)(getattr(function, "py_func", function))
    except Exception as error:  # Numba's failures share no base class
        reason = " ".join([line for line in str(error).splitlines() if line.strip()][:2])
        raise InputError(f"Numba cannot compile the {what} {name_of(function)}: {reason}. {rule}") from None
