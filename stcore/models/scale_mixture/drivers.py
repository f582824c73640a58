"""The paper's models in terms of their drivers."""

import numpy as np

from stcore._utils.arguments import Array
from stcore.data.sites import Sites
from stcore.gaussian.factors import TOLERANCE, space_factors
from stcore.models.drivers import Draw, Driver, Drivers, coefficient
from stcore.models.parameters import Values
from stcore.models.scale_mixture.options import Processes
from stcore_ext import _engine


def mixed(delta: float, r: Array, w: Array) -> Array:
    """X from Gaussian R and W, which it overwrites."""
    _engine.to_exponential(r)
    _engine.to_exponential(w)
    w *= 1 - delta
    w += delta * r
    return w


def _student(gaussian: Array, nu: float, scale: Array) -> Array:
    """The normal scores of a Student-t process whose divisors are low where the normal `scale` is high."""
    from scipy.special import chdtri, ndtr, ndtri, stdtr

    t = gaussian * np.sqrt(nu / np.maximum(chdtri(nu, ndtr(scale[0].astype(float))), 1e-300))
    tail = np.arctan2(1, np.abs(t)) / np.pi if nu == 1 else stdtr(nu, -np.abs(t))
    return np.asarray(np.copysign(ndtri(np.maximum(tail, 1e-30)), t), np.float32)


def mixture_drivers(model: Processes, values: Values, sites: Sites) -> Drivers | None:
    """None unless both processes are Markov in time."""
    if model.temporal != "exponential" or (model.r_over != "space" and model.r_correlation != "exponential"):
        return None
    in_space, _ = space_factors(model.w_in_space(values), sites, TOLERANCE, np.float32)
    by_name = {
        "r": Driver(float(coefficient(values.get("phi", 0.0))), "r"),
        "w": Driver(float(coefficient(values.get("psi2", 0.0))), "w", in_space),
    }
    if model.r_over == "space":
        by_name["r"] = Driver(
            1.0, "r", space_factors(model.correlation_of_r(values), sites, TOLERANCE, np.float32)[0]
        )
    degrees = {name: float(nu) for name, nu in zip("rw", model.degrees(values), strict=True) if nu < np.inf}
    by_name |= {f"{name} scale": Driver(1.0, name) for name in degrees}

    def mix(draw: Draw) -> Array:
        r, w = (
            _student(draw(name), degrees[name], draw(f"{name} scale"))
            if name in degrees
            else draw(name).copy()
            for name in "rw"
        )
        return mixed(values["delta"], r, w)

    return Drivers(by_name, mix)
