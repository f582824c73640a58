"""Reading the record that a result was fitted to, or another in the same way."""

from typing import Any

from stcore._utils.errors import InputError
from stcore.comparison.result import Comparison, named_fits
from stcore.data.observations import Observations
from stcore.fitting.result import Fit
from stcore.io.reading import read


def record_for(result: Fit | Comparison, observed: bool, given: dict[str, Any]) -> Observations | None:
    """The record, read as the fit's data were, apart from the `given` options."""
    fit, saved = next(iter(named_fits(result).values())), result.settings.get("data") or {}
    given = {name: value for name, value in given.items() if value}
    if "values" in given:
        inherited = {name: value for name, value in saved.items() if name != "years"}
        return read(**((inherited or {"stations": fit.design.sites}) | given))
    if not observed:
        if given:
            raise InputError(f"--{next(iter(given))} describes a record. Add --observed or --data FILE.")
        return None
    if not saved:
        raise InputError("This result does not name its data files. Give them with --data FILE.")
    try:
        return read(**(saved | given))
    except InputError as error:
        raise InputError(f"{error} --observed looks for the files as they were given to the fit.") from None
