"""How a simulation is made, as users are told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamplerChoice:
    """How a simulation is made.

    Attributes
    ----------
    name : str
        The sampler, as ``sampler=`` takes it.
    description : str
        Its parts, in words.
    error : float
        No covariance of the underlying Gaussian processes is further than this from its target, apart
        from rounding.
    memory : int
        About how many bytes one worker holds while it draws, beside the result.
    """

    name: str
    description: str
    error: float
    memory: int
