"""Tables of parameters for benchmarks: every data set gets a row of its own."""

import numpy as np

from stcore.models.scale_mixture.parameters import PAPER_BOX

RANGES = {
    **PAPER_BOX,
    "nugget": (0, 0.5),
    "nu": (0.5, 10),
    "angle": (0, 180),
    "ratio": (1, 3),
    "power": (0.5, 2),
    "smoothness": (0.3, 3),
    "shrink": (-1, 2.5),
    "vary": (0, 2.5),
    "slow": (0, 0.6),
    "tau": (4, 140),
    "local": (0, 1),
    "reach": (17, 680),
}


def random_table(model, size):
    rng = np.random.default_rng(0)
    ranges = (
        {**RANGES, "phi": RANGES["psi1"]}
        if "Flexible" not in str(model) and model.r_over == "space"
        else RANGES
    )
    return {
        name: rng.uniform(*ranges.get(name) or ranges[name.removesuffix("_r").rstrip("12")], size)
        for name in model.parameters
    }
