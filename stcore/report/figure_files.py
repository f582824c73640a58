"""Figures as files."""

from typing import Any

import numpy as np

from stcore._files import PathLike, atomic_path


def save_figure(axes: Any, path: PathLike) -> None:
    """Write the figure that holds `axes` as PNG, and close it."""
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format="png", dpi=130)
    plt.close(figure)
