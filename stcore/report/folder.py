"""What `stcore fit`, `compare` and `backtest` leave in their folder."""

from pathlib import Path

from stcore._utils.files import write_text
from stcore.checks.backtest import Backtest
from stcore.comparison.result import Comparison
from stcore.figures import backtest_figure
from stcore.figures.chi_figures import chi_fit
from stcore.figures.files import save_figure
from stcore.fitting.result import Fit
from stcore.io.safe_text import safe_csv


def save_results(result: Fit | Comparison, out: Path) -> None:
    """The numbers first, so that nothing that follows can lose them."""
    result.save(out)
    if isinstance(result, Fit):
        if result.estimator is not None:
            result.estimator.save(out / "estimator.safetensors")
        test = result.lack_of_fit
        save_figure(chi_fit(test.observed, test.expected, test.lower, test.upper), out / "chi.png")


def save_backtest(result: Backtest, out: Path) -> None:
    write_text(out / "backtest.csv", safe_csv(result.table.columns, result.table.itertuples(index=False)))
    save_figure(backtest_figure.backtest(result), out / "backtest.png")
