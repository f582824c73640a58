"""Totals, moving margins and rare events against the record, the truth and brute force.

    python bench/totals_study.py [levels] [trends] [rare] [intervals]

`levels` reads the real networks from STCORE_TEST_DATA.
"""

import sys
from pathlib import Path

import numpy as np
from studies import kept_cases, real_data, report, run_parts

import stcore
from stcore import Event

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import known_climates as known
from made_fits import PARAMS, scattered

RECORDS = {
    "veluwe": [("veluwe spring", months, "1951-2015") for months in ("12-2", "3-5", "6-8", "9-11")],
    "colorado": [("colorado rain", months, "1990-2019") for months in ("4-5", "6-8", "9-10", "4-10")],
}


def checked_totals(name, months, years):
    data = real_data(name, months=months, years=years, units="mm")
    fit = stcore.fit(data, stcore.Model.flexible(), seed=0, n_jobs=1)
    found = stcore.totals(fit, (1, 3, 10), (2, 10), seed=0, n_jobs=1)
    return {"checks": found.checks.to_dict("list"), "level": found.table.level.tolist()}


def levels():
    """The 2- and 10-season levels of the network's mean over 1, 3 and 10 days."""
    for network, cases in RECORDS.items():
        errors, inside = [], []
        for (_, months, _), found in zip(cases, kept_cases(checked_totals, cases), strict=True):
            observed, simulated, lower, upper = (
                np.array(found["checks"][name]) for name in ("observed", "simulated", "lower", "upper")
            )
            errors.append(np.array(found["level"]) / observed[3:] - 1)
            inside.append((lower <= observed) & (observed <= upper))
            report(
                "levels",
                network=network,
                months=months,
                errors=errors[-1].round(3).tolist(),
                inside=inside[-1].astype(int).tolist(),
                dry_mean_spread=np.round([observed[:3], simulated[:3]], 3).T.tolist(),
            )
        report("levels", network=network, error=np.abs(errors).mean(), inside=np.array(inside)[:, 3:].mean())


def recovered(kind, n_blocks, n_times, seed):
    data, truth = known.moving_record(kind, stcore.Design(scattered(12), n_blocks, n_times), seed)
    margins, found = (
        stcore.fit_margins(data, thresholds="auto", scale="auto", seasonal=True, trend="year"),
        {},
    )
    for part, table in (("trend", margins.trend()), ("cycle", margins.cycle())):
        for name, true in zip(("threshold", "log_scale"), truth[part], strict=True):
            is_inside = (table[f"{name}_lower"] <= true) & (true <= table[f"{name}_upper"])
            found[f"{part} of {name}"] = [is_inside.mean(), table[name] @ true / (true @ true)]
    return found


def trends():
    """Coverage of the 90 % intervals, and the mean estimate as a share of the truth."""
    for case in [(kind, *shape) for kind in ("rain", "heat") for shape in ((35, 92), (15, 92), (30, 365))]:
        found = kept_cases(recovered, [(*case, seed) for seed in range(300)])
        means = {name: np.mean([each[name] for each in found], axis=0).round(3).tolist() for name in found[0]}
        report("trends", case=case, **means)


RARE = {
    "flexible": (known.FLEXIBLE, known.WEATHER),
    **{
        f"model {n}": (stcore.Model.numbered(n), PARAMS | {"delta": 0.45, "phi": 1 + 9 * (n > 4)})
        for n in (1, 3, 7)
    },
}


def sampled_both_ways(name):
    fit = known.steady_fit(*RARE[name], (30, 92, 12))
    levels = stcore.totals(fit, (1, 3, 10), 5000, seed=0, n_jobs=1).table
    events = [Event(total=row.level, duration=row.duration) for row in levels.itertuples()]
    events += [Event(at_least=1, return_period=30_000), Event(share=0.5, return_period=1000)]
    events += [Event(share=0.25, return_period=30, duration=2)]
    options = {"n_jobs": 1, "level": 0.9}
    plain = stcore.risk(fit, events, n_seasons=3_000_000, seed=0, **options).table
    tables = [
        stcore.risk(fit, events, method="conditional", precision=0.1, seed=seed, **options).table
        for seed in range(20)
    ]
    return {
        "plain": plain.probability.tolist(),
        "hits": plain.hits.tolist(),
        **{
            column: [table[column].tolist() for table in tables]
            for column in ("probability", "mc_lower", "mc_upper")
        },
    }


def rare():
    """Twenty conditional runs to 10 %, against 3 million plain seasons and against their own mean."""
    for name, found in zip(RARE, kept_cases(sampled_both_ways, [(name,) for name in RARE]), strict=True):
        chances, mean = np.array(found["probability"]), np.mean(found["probability"], axis=0)
        plain = np.where(found["hits"], found["plain"], np.nan)
        error = np.sqrt(mean**2 / np.maximum(found["hits"], 1) + chances.var(axis=0, ddof=1) / len(chances))
        report(
            "rare",
            model=name,
            plain=found["plain"],
            ratio=(mean / plain).round(3).tolist(),
            z=((mean - plain) / error).round(1).tolist(),
            spread=(chances.std(axis=0, ddof=1) / mean).round(3).tolist(),
            covered=np.mean((found["mc_lower"] <= mean) & (mean <= found["mc_upper"])),
        )


def level_intervals(seed):
    design = stcore.Design(scattered(8), 30, 92)
    data = known.observed(known.rain_of(known.uniforms(design, seed)), design.sites, "mm")
    fit = stcore.fit(data, known.FLEXIBLE, seed=seed, n_jobs=1)
    return (
        stcore.totals(fit, (1, 3, 10), (2, 10, 100), seed=seed, n_jobs=1)
        .table[["level", "lower", "upper"]]
        .values.tolist()
    )


def intervals():
    """Whether the intervals of totals hold the true levels, after whole fits to simulated records."""
    design = stcore.Design(scattered(8), 10_000, 92)
    means = np.concatenate([known.rain_of(known.uniforms(design, 1000 + i)).mean(axis=2) for i in range(10)])
    truth = np.ravel([np.quantile(known.largest_totals(means, d), [0.5, 0.9, 0.99]) for d in (1, 3, 10)])
    level, lower, upper = np.array(kept_cases(level_intervals, [(seed,) for seed in range(40)])).transpose(
        2, 0, 1
    )
    covered = (lower <= truth) & (truth <= upper)
    report(
        "intervals",
        covered=covered.mean(),
        each=covered.mean(axis=0).tolist(),
        bias=(level / truth).mean(axis=0).round(3).tolist(),
    )


if __name__ == "__main__":
    run_parts(__doc__, levels, trends, rare, intervals)
