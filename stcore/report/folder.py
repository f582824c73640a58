"""What `stcore fit` and `stcore compare` leave in their folder."""

from pathlib import Path

from stcore.comparison.result import Comparison
from stcore.figures.chi_figures import chi_fit
from stcore.figures.files import save_figure
from stcore.fitting.result import Fit


def save_results(result: Fit | Comparison, out: Path) -> None:
    """The numbers first, so that nothing that follows can lose them."""
    result.save(out)
    if isinstance(result, Fit):
        if result.estimator is not None:
            result.estimator.save(out / "estimator.safetensors")
        test = result.lack_of_fit
        save_figure(chi_fit(test.observed, test.expected, test.lower, test.upper), out / "chi.png")
