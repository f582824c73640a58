"""The checks before training, and the prior and summaries that a recipe gets."""

from __future__ import annotations

from collections.abc import Mapping

from stcore._checks import one_of
from stcore._errors import InputError
from stcore.data.design import Design, checked_design
from stcore.data.observations import Observations
from stcore.inference import defaults
from stcore.inference.learning import RECIPES
from stcore.models.model import Model, checked_model
from stcore.models.priors import Prior, Range
from stcore.summaries.chi import refuse_dry_level, too_few_exceedances
from stcore.summaries.grid import LAGS, LEVELS, N_BINS, Bins, Grid, Lags, Levels
from stcore.summaries.own import Statistic
from stcore.summaries.rich import RichSummary

LEAST_EXCEEDANCES = 2  # expected at each site, of the highest level


def prepare(
    model: Model,
    design: Design | Observations | None,
    recipe: str,
    prior: Mapping[str, Range] | None,
    levels: Levels | None = None,
    bins: Bins | None = None,
    lags: Lags | None = None,
    statistic: Statistic | None = None,
) -> tuple[Prior, RichSummary]:
    """Check everything that can be checked before the long work, and fill in the recipe's defaults."""
    checked_model(model)
    one_of("recipe", recipe, RECIPES)
    values = design.values if isinstance(design, Observations) else None
    design = checked_design(design.design if isinstance(design, Observations) else design)
    defaults.require_network(design)
    levels = Grid.checked(design, LEVELS if levels is None else levels, 1, 1).levels
    if message := too_few_exceedances(design, levels[-1], LEAST_EXCEEDANCES):
        raise InputError(message)
    if values is not None:
        refuse_dry_level(values, design, levels[0])
    if statistic is not None and (recipe == "paper" or not callable(statistic)):
        raise InputError("statistic must be a function, and only the default recipe takes one.")
    if recipe == "paper":
        usual_lags = (0,) if model.r_over == "replicates" else LAGS
        grid = Grid.checked(
            design, levels, N_BINS if bins is None else bins, usual_lags if lags is None else lags
        )
        ranges = defaults.paper_ranges(model, design)
    else:
        grid = defaults.default_grid(model, design, values, levels, bins, lags)
        ranges = defaults.wide_ranges(model, design, values)
    summary = RichSummary(design, grid, directions=model.anisotropy, function=statistic)
    if not summary.cells.any():
        raise InputError("No pair of sites falls in any cell of the χ grid. Use wider distance bins.")
    return Prior.checked(model, {} if prior is None else prior, ranges), summary
