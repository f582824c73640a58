"""Correlation functions of distance, of offset, and of space and time together."""

from stcore.gaussian.correlations import (
    Anisotropic,
    Cauchy,
    Correlation,
    Custom,
    Exponential,
    Gaussian,
    Gneiting,
    Matern,
    Nugget,
    PoweredExponential,
)

__all__ = [
    "Anisotropic",
    "Cauchy",
    "Correlation",
    "Custom",
    "Exponential",
    "Gaussian",
    "Gneiting",
    "Matern",
    "Nugget",
    "PoweredExponential",
]
