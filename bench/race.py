"""stcore's estimator against sbi's and BayesFlow's, on the same simulations and summaries.

    make race        or        python bench/race.py [N_SIMULATIONS]

Each library trains with its own defaults on all cores, but BayesFlow gets 10 epochs instead of 100.
Simulation is not timed, since all share it.
"""

import os
import sys
import tempfile
import time
from contextlib import chdir
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
import torch
from layouts import layout
from studies import report

import stcore
from stcore.inference.estimator import trained_of
from stcore.models.scale_mixture.parameters import PAPER_BOX

STUDY = {"model": 3, "design": stcore.Design(layout(), 20, 92), "prior": PAPER_BOX, "summary": "extended"}
N_FRESH, N_DRAWS, BAYESFLOW_EPOCHS = 1000, 200, 10
QUANTILES = 0.05, 0.5, 0.95


def examples(campaign):
    """The parameters on the prior's unit scale, which for δ is its own, and the summaries."""
    columns, values = zip(*map(campaign.shard, range(campaign.n_shards)), strict=True)
    return np.concatenate(list(map(campaign.prior.unit_of, columns)), dtype="f4"), np.vstack(
        values, dtype="f4"
    )


def quantiles_of(draws):
    return np.quantile(draws, QUANTILES, axis=0, method="weibull")


def with_stcore(campaign):
    """Each of the three trains, and gives a function from summaries to (quantiles, data sets) of δ."""
    trained = trained_of(stcore.train(campaign=campaign, seed=0))
    return lambda x: np.array([trained.posterior(x).quantile(each)[:, 0] for each in QUANTILES])


def with_sbi(campaign):
    from sbi.inference import NPE
    from sbi.utils import BoxUniform

    unit, features = map(torch.from_numpy, examples(campaign))
    prior = BoxUniform(torch.zeros(unit.shape[1]), torch.ones(unit.shape[1]))
    trainer = NPE(prior, show_progress_bars=False)
    flow = trainer.append_simulations(unit, features).train()
    return lambda x: quantiles_of(flow.sample((N_DRAWS,), torch.from_numpy(x))[..., 0].detach().clamp(0, 1))


def with_bayesflow(campaign):
    import bayesflow

    unit, features = examples(campaign)
    workflow = bayesflow.BasicWorkflow(
        inference_variables=["unit"], inference_conditions=["features"], standardize="all"
    )
    workflow.fit_offline({"unit": unit, "features": features}, BAYESFLOW_EPOCHS, batch_size=256, verbose=0)
    return lambda x: quantiles_of(
        workflow.sample(conditions={"features": x}, num_samples=N_DRAWS)["unit"][..., 0].T.clip(0, 1)
    )


def main(size=64_000):
    campaign = stcore.run_campaign(STUDY | {"size": int(size), "seed": 0}, "training")
    truth, features = examples(stcore.run_campaign(STUDY | {"size": N_FRESH, "seed": 1}, "fresh"))
    for library, train in {"stcore": with_stcore, "sbi": with_sbi, "bayesflow": with_bayesflow}.items():
        if not find_spec(library):
            print(f"{library} is not installed.")
            continue
        __import__(library)  # not timed
        torch.manual_seed(0)
        start = time.perf_counter()
        quantiles = train(campaign)
        seconds = time.perf_counter() - start
        lower, median, upper = quantiles(features)
        report(
            "race",
            library=f"{library} {version(library)}",
            seconds=round(seconds),
            delta_error=round(float(np.abs(median - truth[:, 0]).mean()), 4),
            coverage=float(np.mean((lower <= truth[:, 0]) & (truth[:, 0] <= upper))),
        )


if __name__ == "__main__":
    os.environ.setdefault("KERAS_BACKEND", "torch")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # sbi leaves logs where it runs
        main(*sys.argv[1:])
