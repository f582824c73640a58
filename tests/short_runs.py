"""The same steps on fewer simulations, for tests that follow a user through whole commands."""

from functools import partial

from stcore.checks.lack_of_fit import lack_of_fit
from stcore.inference.recipes import RECIPES, PosteriorRecipe

_SIZES = {
    "stcore.fitting.fit.lack_of_fit": partial(lack_of_fit, batch=99),
    "stcore.checks.lack_of_fit.MOST_BATCHES": 1,
    "stcore.fitting.footprint._N_DRAWS": 10,
    "stcore.events.totals._USUAL_PASSING": 10,
    "stcore.paper.demo._BATCHES": 5,
    "stcore.report.design_values._SECONDS": 0.2,
    "stcore.report.figures._STAR_SECONDS": 0.1,
    "stcore.report.page._FIT_SECONDS": 0.2,
    "stcore.report.page._COMPARISON_SECONDS": 0.4,
}


def shorten(monkeypatch):
    monkeypatch.setitem(RECIPES, "default", PosteriorRecipe(whole_prior=(200, 3), one_record=(200, 3)))
    for name, value in _SIZES.items():
        monkeypatch.setattr(name, value)
