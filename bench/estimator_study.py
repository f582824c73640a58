"""The figures of docs/accuracy.md about one fit.

python bench/estimator_study.py accuracy | coverage | lack_of_fit | time | real [DATA_SET ...]
"""

import sys
import time
import warnings

import numpy as np
from layouts import as_rain, layout
from studies import NETWORKS, RESULTS, kept_estimator, real_data, report

import stcore
from stcore._utils.run import Run
from stcore._utils.seeds import stream_key
from stcore.checks.lack_of_fit import lack_of_fit as test_fit
from stcore.inference.estimator import trained_of
from stcore.models.scale_mixture.parameters import PAPER_BOX
from stcore.paper.published import ESTIMATES

DESIGN = stcore.Design(layout(), 20, 92)
N_FRESH = 4000


def estimator(number, recipe="default", design=DESIGN, label=""):
    model = stcore.Model.numbered(number)
    return kept_estimator(
        f"model{number}-{recipe}{label}",
        lambda: stcore.train(model, design, prior=PAPER_BOX, recipe=recipe, seed=number),
    )


def rounded(values):
    return [round(float(value), 4) for value in values]


def accuracy():
    for recipe in ("default", "paper"):
        for number in (1, 3):
            table = estimator(number, recipe).assess(N_FRESH, seed=100).table
            report("accuracy", model=number, recipe=recipe, **{name: rounded(table[name]) for name in table})


def gappy_design():
    """A fifth of the values: half of that in whole seasons of a site, and half on scattered days."""
    rng = np.random.default_rng(0)
    observed = (rng.random((20, 1, 30)) > 0.1) & (rng.random(DESIGN.shape) > 1 / 9)
    return stcore.Design(DESIGN.sites, 20, 92, observed)


def coverage():
    for number in (1, 3):
        gaps = gappy_design()
        table = estimator(number, design=gaps, label="-gaps").assess(N_FRESH, seed=101).table
        report(
            "gaps", model=number, missing=round(1 - gaps.observed.mean(), 3), coverage=rounded(table.coverage)
        )
        trained = trained_of(estimator(number))
        truth = trained.prior.stacked(trained.prior.draw(stream_key(102), 0, 2000))
        features = {0.1: [], 1.0: []}
        for i, row in enumerate(truth):
            params = dict(zip(PAPER_BOX, row, strict=True))
            x = stcore.simulate(trained.problem.model, params, DESIGN, seed=i, dtype="float32", n_jobs=1)
            mm = as_rain(x, row[0]) + 1e-9 * x  # the order is kept where a season is very dry
            for step, found in features.items():
                recorded = np.where(mm > 1e-3, np.round(mm / step) * step, mm)
                found.append(trained.problem.summary.of(recorded[None]))
        for step, found in features.items():
            lower, upper = trained.prior.from_unit(
                trained.intervals(np.vstack(found), 0.9, Run.checked(0, 1))
            )
            report(
                "rounding",
                model=number,
                mm=step,
                coverage=rounded(((lower <= truth) & (truth <= upper)).mean(axis=0)),
            )


def rejections(trained, model, rows):
    rejected = []
    for i, params in enumerate(rows):
        data = stcore.Observations(stcore.simulate(model, params, DESIGN, seed=1000 + i), DESIGN.sites)
        rejected.append(test_fit(trained, data, Run.checked(i, -1))[0].p_value <= 0.05)
    return {"data_sets": len(rejected), "rejected": round(float(np.mean(rejected)), 3)}


def lack_of_fit():
    numbered = stcore.Model.numbered
    for number in (1, 3):
        trained = trained_of(estimator(number))
        rows = trained.prior.stacked(trained.prior.draw(stream_key(103), 0, 300))
        rows = [dict(zip(PAPER_BOX, row, strict=True)) for row in rows]
        report("size", model=number, **rejections(trained, trained.problem.model, rows))
        others = [numbered(other) for other in (1, 2, 3, 4) if other != number]
        others += [numbered(number, spatial=family) for family in ("exponential", "gaussian")]
        others += [numbered(number, nugget=0.2), numbered(number, temporal="gaussian")]
        for model in others:
            report(
                "power",
                model=number,
                truth=str(model),
                **rejections(trained, model, [ESTIMATES[number]] * 20),
            )


def training_time():
    for recipe in ("paper", "default"):
        start = time.perf_counter()
        stcore.train(stcore.Model.numbered(3), DESIGN, prior=PAPER_BOX, recipe=recipe, seed=0)
        report("time", recipe=recipe, seconds=round(time.perf_counter() - start, 1))


def real(*names):
    for name in names or NETWORKS:
        data = real_data(name)
        for seed in range(5):
            if not (path := RESULTS / f"{name}-{seed}.json").exists():
                stcore.fit(data, seed=seed).save(path)
            fit = stcore.load_fit(path)
            figures = {
                "estimates": rounded(fit.estimates.values()),
                "delta_interval": rounded(fit.intervals["delta"]),
            }
            report("real", data=name, seed=seed, p=fit.lack_of_fit.p_value, **figures)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stcore.StcoreWarning)
    parts = {
        "accuracy": accuracy,
        "coverage": coverage,
        "lack_of_fit": lack_of_fit,
        "time": training_time,
        "real": real,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
