"""The figure of observed against fitted χ, as a file."""

from stcore._files import PathLike, atomic_path
from stcore.analysis.result import Fit
from stcore.report.chi_figures import chi_fit


def save_chi_figure(fit: Fit, path: PathLike) -> None:
    import matplotlib.pyplot as plt

    test = fit.lack_of_fit
    figure = chi_fit(test.observed, test.expected, test.lower, test.upper).flat[0].figure
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format="png", dpi=130)
    plt.close(figure)
