"""The flags that describe a model, shared by the commands that take one."""

from typing import Annotated

import typer

from stcore._errors import InputError
from stcore.models.model import FAMILIES, Model

_FAMILIES = ", ".join(FAMILIES)

Number = Annotated[str, typer.Option("--model", help="1 to 8, or hw for the spatial Huser-Wadsworth model.")]
Spatial = Annotated[str, typer.Option(help=f"W's correlation in space: {_FAMILIES}.")]
Temporal = Annotated[
    str, typer.Option(help="W's correlation in time: the same, or gneiting (non-separable).")
]
RCorrelation = Annotated[str, typer.Option(help="R's correlation: as for --spatial.")]
Nugget = Annotated[bool, typer.Option("--nugget", help="Add the parameter nugget.")]
Anisotropy = Annotated[bool, typer.Option("--anisotropy", help="Add the parameters angle and ratio.")]
Nu = Annotated[str, typer.Option(help="Degrees of freedom of Student-t processes, or 'estimate'.")]
Fix = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter; may be repeated.")
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="The same seed gives the same result.")]
Jobs = Annotated[int, typer.Option("--jobs", help="Cores to use; -1 for all.")]


def assignments(flag: str, words: list[str] | None) -> dict[str, str]:
    """NAME=VALUE words as a mapping."""
    pairs = [word.partition("=") for word in words or ()]
    for name, sign, value in pairs:
        if not (name and sign and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {name + sign + value!r}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def number_in(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number, not {text!r}.") from None


def model_from_flags(
    number: str,
    spatial: str = "cauchy",
    temporal: str = "exponential",
    r_correlation: str = "exponential",
    nugget: bool = False,
    anisotropy: bool = False,
    nu: str = "1",
    fix: list[str] | None = None,
) -> Model:
    fixed = {name: number_in(f"--fix {name}", value) for name, value in assignments("--fix", fix).items()}
    nugget = nugget or "nugget" in fixed
    if number.lower() == "hw":
        if (temporal, r_correlation, nu) != ("exponential", "exponential", "1"):
            raise InputError(
                "--model hw is Gaussian and purely spatial: drop --temporal, --r-correlation, --nu."
            )
        return Model.huser_wadsworth(spatial=spatial, nugget=nugget, anisotropy=anisotropy, fixed=fixed)
    if not number.isdecimal():
        raise InputError(f"--model takes 1 to 8 or hw, not {number!r}.")
    return Model.numbered(
        int(number),
        spatial=spatial,
        temporal=temporal,
        r_correlation=r_correlation,
        nugget=nugget,
        anisotropy=anisotropy,
        nu=nu if nu == "estimate" else number_in("--nu", nu),
        fixed=fixed,
    )
