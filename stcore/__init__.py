"""Extremes in space and time: simulate, summarise and fit the scale mixture X = R^δ · W^(1−δ).

The names in ``__all__`` are the public surface. Everything else is private.
"""

from stcore import correlations
from stcore._errors import InputError, StcoreWarning
from stcore._version import __version__
from stcore.data.design import Design
from stcore.data.observations import Observations
from stcore.data.reading import read
from stcore.data.sites import Sites

__all__ = [
    "Design",
    "InputError",
    "Observations",
    "Sites",
    "StcoreWarning",
    "__version__",
    "correlations",
    "read",
]
