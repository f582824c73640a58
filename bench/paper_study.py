"""The figures of docs/paper.md that `stcore reproduce` does not give.

python bench/paper_study.py application | more_simulations
"""

import numpy as np
from studies import real_data, report, run_parts

import stcore
from stcore import diagnostics
from stcore.paper.demo_data import made_up_sites

MODELS = {number: stcore.Model.numbered(number) for number in (1, 3)}


def application():
    """The paper's analysis of its gauges, on twenty springs of the Veluwe."""
    data = real_data("veluwe spring", years="1996-2015")
    scores = diagnostics.cross_validate(data, {str(n): model for n, model in MODELS.items()}, seed=0)
    for number, model in MODELS.items():
        fit = stcore.fit(data, model, recipe="paper", seed=0)
        report(
            "application",
            model=number,
            estimates={
                name: np.round([x, *fit.intervals[name]], 3).tolist() for name, x in fit.estimates.items()
            },
            p_value=fit.lack_of_fit.p_value,
            cv_rmse=round(scores.rmse[str(number)].mean(), 3),
            chi_star_rmse=diagnostics.chi_star_fit(data, model, fit.estimates, seed=0)
            .rmse.T.round(3)
            .tolist(),
        )


def more_simulations():
    """The paper finds that 70,000 are no better than 30,000."""
    design = stcore.Design(made_up_sites(), 20, 92)
    for size in (30_000, 70_000):
        table = (
            stcore.train(MODELS[3], design, recipe="paper", n_simulations=size, seed=0)
            .assess(4000, seed=1)
            .table
        )
        report("more_simulations", size=size, mae=table.mae.round(4).tolist())


if __name__ == "__main__":
    run_parts(__doc__, application, more_simulations)
