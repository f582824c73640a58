"""A model: two processes, their correlations, and which parameters are free."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

import numpy as np

from stcore._checks import Floats, one_of, whole_number
from stcore._errors import InputError, listing
from stcore.models import correlations as families
from stcore.models.parameters import MARGINAL, PARAMETERS

Family = str | Callable[[float], float]

# name: the class, and the parameter that it has beside its range
FAMILIES: dict[str, tuple[Any, str | None]] = {
    "exponential": (families.Exponential, None),
    "gaussian": (families.Gaussian, None),
    "cauchy": (families.Cauchy, None),
    "powered_exponential": (families.PoweredExponential, "power"),
    "matern": (families.Matern, "smoothness"),
}
_PROCESSES = [("gaussian", "student"), ("student", "gaussian"), ("gaussian", "gaussian"), ("student",) * 2]
_CORRELATION_FIELDS = {"r_correlation": "_r", "spatial": "1", "temporal": "2"}  # and their parameters' suffix


@dataclass(frozen=True)
class _StoredFunction:
    """Stands for a user's correlation function in a model read from a file, since files hold no code."""

    __name__: str

    def __call__(self, distance: float) -> float:
        raise InputError(
            f"This model uses your own correlation function {self.__name__}, which files do not hold. "
            "Build the model in Python to simulate from it."
        )


@dataclass(frozen=True, repr=False)
class Model:
    """The scale mixture X = R^δ · W^(1−δ). Build one with `numbered` or `huser_wadsworth`.

    Attributes
    ----------
    r_over : {"time", "space", "replicates"}
        What R varies over. With "replicates", time steps are independent.
    r_process, w_process : {"gaussian", "student"}
    r_correlation, spatial, temporal : str or function
        The correlation families of R, and of W in space and in time.
    nugget, anisotropy : bool
        Whether W's correlation in space has them.
    fixed : mapping
        The parameters that are held at a value. The others are in `parameters`.
    """

    _: KW_ONLY
    r_over: str = "time"
    r_process: str = "gaussian"
    w_process: str = "gaussian"
    r_correlation: Family = "exponential"
    spatial: Family = "cauchy"
    temporal: Family = "exponential"
    nugget: bool = False
    anisotropy: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        one_of("r_over", self.r_over, ("time", "space", "replicates"))
        for name in ("r_process", "w_process"):
            one_of(name, getattr(self, name), ("gaussian", "student"))
        for name in _CORRELATION_FIELDS:
            object.__setattr__(self, name, _family(name, getattr(self, name)))
        for name in ("nugget", "anisotropy"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.r_over == "replicates" and (self.r_correlation, self.temporal) != ("exponential",) * 2:
            raise InputError("The Huser-Wadsworth model is purely spatial: it has no correlation in time.")
        self._refuse_unknown(self.fixed)
        fixed = {name: PARAMETERS[name].check(name, value) for name, value in self.fixed.items()}
        if several := [name for name, value in fixed.items() if value.ndim]:
            raise InputError(f"A fixed parameter takes one number, but {listing(several)} has several.")
        object.__setattr__(self, "fixed", {name: float(value) for name, value in fixed.items()})

    @classmethod
    def numbered(
        cls,
        number: int,
        *,
        spatial: Family = "cauchy",
        temporal: Family = "exponential",
        r_correlation: Family = "exponential",
        nugget: bool | float = False,
        anisotropy: bool = False,
        nu: float | str = 1,
        fixed: Mapping[str, float] | None = None,
    ) -> Model:
        """One of the paper's eight models. R varies over time in Models 1-4 and over space in 5-8.

        Parameters
        ----------
        number : int
            1 and 5 have a Student-t W, 2 and 6 a Student-t R, 3 and 7 neither, 4 and 8 both.
        spatial, temporal, r_correlation : str or function
            "exponential", "gaussian", "cauchy", "powered_exponential", "matern", or your own function
            of distance / range. ``temporal="gneiting"`` makes W non-separable.
        nugget : bool or float
            True adds the parameter ``nugget``; a number fixes it.
        anisotropy : bool
            Adds ``angle`` and ``ratio``.
        nu : float or "estimate"
            Degrees of freedom of the Student-t processes.
        fixed : mapping, optional
            Parameters to hold at a value.
        """
        number = whole_number("The model's number", number)
        if number > 8:
            raise InputError(f"The models are numbered from 1 to 8, not {number}.")
        r_process, w_process = _PROCESSES[(number - 1) % 4]
        held: dict[str, Any] = {}
        if isinstance(nu, str):
            one_of("nu, if it is not a number,", nu, ("estimate",))
        else:
            PARAMETERS["nu"].check("nu", nu)
            if "student" in (r_process, w_process):
                held["nu"] = nu
        if not isinstance(nugget, bool | np.bool_):
            held["nugget"], nugget = nugget, True
        return cls(
            r_over="time" if number <= 4 else "space",
            r_process=r_process,
            w_process=w_process,
            r_correlation=r_correlation,
            spatial=spatial,
            temporal=temporal,
            nugget=bool(nugget),
            anisotropy=anisotropy,
            fixed={**held, **(fixed or {})},
        )

    @classmethod
    def huser_wadsworth(
        cls,
        *,
        spatial: Family = "cauchy",
        nugget: bool | float = False,
        anisotropy: bool = False,
        fixed: Mapping[str, float] | None = None,
    ) -> Model:
        """The purely spatial model: each time step is an independent replicate with one R."""
        model = cls.numbered(3, spatial=spatial, nugget=nugget, anisotropy=anisotropy, fixed=fixed)
        return replace(model, r_over="replicates")

    @property
    def number(self) -> int | None:
        """The paper's number for this model; None for Huser-Wadsworth."""
        offset = {"time": 1, "space": 5}.get(self.r_over)
        return offset and offset + _PROCESSES.index((self.r_process, self.w_process))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters."""
        return tuple(name for name in self._all_parameters if name not in self.fixed)

    def dependence(self, delta: float | None = None) -> dict[str, str]:
        """The class, "AD" or "AI", of pairs in "space", "time" and "space_time" at this δ."""
        if delta is None and "delta" not in self.fixed:
            raise InputError("The dependence class needs a value of delta.")
        delta = float(PARAMETERS["delta"].check("delta", self.fixed["delta"] if delta is None else delta))
        shared = "time" if self.r_over == "space" else "space"  # pairs with the very same R
        classes = {}
        for pairs in ("space", "time", "space_time"):
            r_is_ad = pairs == shared or self.r_process == "student"
            w_is_ad = self.w_process == "student"
            if self.r_over == "replicates" and pairs != "space":
                r_is_ad = w_is_ad = False
            classes[pairs] = "AD" if (r_is_ad or delta < 0.5) and (w_is_ad or delta > 0.5) else "AI"
        return classes

    def __str__(self) -> str:
        parts = [_name(self.spatial) + (" + nugget" if self.nugget else "")]
        if self.anisotropy:
            parts.append("anisotropic")
        parts += [
            f"{_name(family)} {place}"
            for family, place in ((self.temporal, "in time"), (self.r_correlation, "for R"))
            if family != "exponential"
        ]
        if "nu" in self.parameters:
            parts.append("nu estimated")
        parts += [f"{name} = {value:g}" for name, value in self.fixed.items() if (name, value) != ("nu", 1)]
        return f"{f'Model {self.number}' if self.number else 'Huser-Wadsworth'} ({', '.join(parts)})"

    def __repr__(self) -> str:
        return f"<{self}: {', '.join(self.parameters)}>"

    @property
    def _separable(self) -> bool:
        return self.temporal != "gneiting"

    @property
    def _all_parameters(self) -> tuple[str, ...]:
        names = ["delta", "psi1"] if self.r_over == "replicates" else ["delta", "phi", "psi1", "psi2"]
        for name, suffix in _CORRELATION_FIELDS.items():
            if shape := FAMILIES.get(getattr(self, name), (None, None))[1]:
                names.append(shape + suffix)
        names += [] if self._separable else ["power2", "interaction"]
        names += ["nugget"] if self.nugget else []
        names += ["angle", "ratio"] if self.anisotropy else []
        return (*names, "nu") if "student" in (self.r_process, self.w_process) else tuple(names)

    def _refuse_unknown(self, names: Any) -> None:
        if unknown := [name for name in names if name not in self._all_parameters]:
            raise InputError(
                f"Unknown parameter {listing(unknown)}: this model has {listing(self._all_parameters, 20)}."
            )

    def _columns(self, table: Any) -> dict[str, Floats]:
        """A checked table of K rows with every parameter, fixed ones too. Single values are repeated."""
        if not hasattr(table, "keys"):
            raise InputError(f"Give the parameters by name, such as {{'delta': 0.6, ...}}, not as {table!r}.")
        given = {name: table[name] for name in table.keys() if name not in MARGINAL}  # noqa: SIM118 - a Series
        self._refuse_unknown(given)
        if missing := [name for name in self.parameters if name not in given]:
            raise InputError(f"No value for {listing(missing)}: {self} needs {listing(self.parameters, 20)}.")
        columns = {name: PARAMETERS[name].check(name, values) for name, values in given.items()}
        for name, value in self.fixed.items():
            if np.any(columns.setdefault(name, np.array(value)) != value):
                cure = 'nu="estimate"' if name == "nu" else "it free"
                raise InputError(f"The model holds {name} at {value:g}. To vary it, build it with {cure}.")
        shapes = {column.shape for column in columns.values()} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            found = listing((f"{name} {column.shape}" for name, column in columns.items()), 20)
            raise InputError(f"Each parameter needs one value or the same number of values, not: {found}.")
        shape = shapes.pop() if shapes else (1,)
        return {name: np.broadcast_to(columns[name], shape) for name in self._all_parameters}

    def _values(self, params: Any) -> dict[str, float]:
        """One checked value for every parameter, fixed ones too."""
        columns = self._columns(params)
        if len(columns["delta"]) != 1:
            raise InputError("Each parameter takes one value here; simulate_summaries takes a table.")
        return {name: float(column[0]) for name, column in columns.items()}

    def _r_correlation(self, values: Mapping[str, Any]) -> families.Correlation:
        """`values` holds numbers or (K, 1) arrays, here and below."""
        return _correlation(self.r_correlation, values.get("phi", 0.0), values, "_r")

    def _space_correlation(self, values: Mapping[str, Any]) -> families.Correlation:
        correlation = _correlation(self.spatial, values["psi1"], values, "1")
        if self.anisotropy:
            correlation = families.Anisotropic(correlation, values["angle"], values["ratio"])
        return families.Nugget(correlation, values["nugget"]) if self.nugget else correlation

    def _time_correlation(self, values: Mapping[str, Any]) -> families.Correlation:
        """Of a separable W."""
        return _correlation(self.temporal, values.get("psi2", 0.0), values, "2")

    def _gneiting(self, values: Mapping[str, Any]) -> families.Gneiting:
        space = self._space_correlation(values)
        return families.Gneiting(space, values["psi2"], values["power2"], values["interaction"])

    def _degrees(self, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """ν of R and of W as the engine takes them: infinite for a Gaussian process."""
        gaussian = np.full(np.shape(values["delta"]), np.inf)
        nu = np.maximum(values.get("nu", gaussian), 1e-12)
        nu = np.where(nu > 1e15, np.inf, nu)  # beyond these ends the process no longer changes
        return (
            nu if self.r_process == "student" else gaussian,
            nu if self.w_process == "student" else gaussian,
        )

    def _unit(self, name: str, step: str = "day") -> str:
        if name == "psi1" or (name == "phi" and self.r_over == "space"):
            return "km"
        if name in ("phi", "psi2"):
            return f"{step}s" if step.isalpha() else f"steps of {step}"
        return "degrees" if name == "angle" else ""

    def _to_record(self) -> dict[str, Any]:
        record = {item.name: getattr(self, item.name) for item in fields(self)}
        own = {
            name: {"function": _name(record[name])} for name in _CORRELATION_FIELDS if callable(record[name])
        }
        return {**record, **own, "fixed": dict(self.fixed)}

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Model:
        own = [name for name in _CORRELATION_FIELDS if isinstance(record[name], Mapping)]
        return cls(**{**record, **{name: _StoredFunction(record[name]["function"]) for name in own}})


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model must be a stcore.Model, such as Model.numbered(3), not {model!r}.")
    return model


def _name(family: Family) -> str:
    return family if isinstance(family, str) else getattr(family, "__name__", "function")


def _family(place: str, family: Any) -> Family:
    for name, (kind, _) in FAMILIES.items():
        if family is kind:
            return name
    if isinstance(family, families.Correlation | families.Gneiting):
        raise InputError(f"{place} takes a family's name or a function; its range is one of the parameters.")
    if callable(family):
        return family
    if isinstance(family, str):
        family = family.lower().replace("-", "_").replace("é", "e")
    return one_of(place, family, (*FAMILIES, "gneiting") if place == "temporal" else FAMILIES)


def _correlation(family: Family, scale: Any, values: Mapping[str, Any], suffix: str) -> families.Correlation:
    if isinstance(family, _StoredFunction):
        family(0.0)
    if not isinstance(family, str):
        return families.Custom(family, scale)
    kind, shape = FAMILIES[family]
    return kind(scale, values[shape + suffix]) if shape else kind(scale)
