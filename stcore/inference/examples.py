"""Examples to learn from: fresh simulations, or a campaign on disk."""

from __future__ import annotations

from typing import Any

import numpy as np

from stcore._errors import InputError
from stcore._progress import progress_bar
from stcore.data.design import Design, checked_design
from stcore.data.observations import Observations
from stcore.inference.estimator import require_finite
from stcore.inference.learning import Examples
from stcore.models.model import Model, checked_model
from stcore.models.priors import Prior
from stcore.simulation.fused import summary_chunks
from stcore.simulation.samplers import sampler_for_table
from stcore.simulation.seeds import Seed, stream_key
from stcore.summaries.rich import RichSummary


def fresh_examples(
    model: Model, prior: Prior, summary: RichSummary, size: int, seed: Seed, n_jobs: Any
) -> Examples:
    key, step = stream_key(seed), 1 << 17
    for first in range(0, size, step):
        drawn = prior.draw(key, first, min(step, size - first))
        columns, unit = model._columns(drawn), prior.to_unit(prior.stacked(drawn))
        sampler = sampler_for_table(model, columns, summary.design)
        for features in summary_chunks(sampler, columns, summary, key, first=first, n_jobs=n_jobs):
            yield require_finite(features.astype(np.float32)), unit[: len(features)]
            unit = unit[len(features) :]


def campaign_examples(campaign: Any, summary: RichSummary) -> Examples:
    for i in range(campaign.n_shards):
        columns, stored = campaign.shard(i)
        if campaign.summary == "chi":
            stored = stored[:, summary.cells]
        elif campaign.summary != "rich":
            stored = summary.of(np.ascontiguousarray(stored))
        yield stored.astype(np.float32), campaign.prior.to_unit(campaign.prior.stacked(columns))


def counted(examples: Examples, label: str, size: int) -> Examples:
    with progress_bar(label, size) as advance:
        for features, unit in examples:
            advance(len(unit))
            yield features, unit


def _same_design(one: Design, other: Design) -> bool:
    same_gaps = np.array_equal(np.asarray(one.observed), np.asarray(other.observed))
    return (
        one.shape == other.shape and same_gaps and np.allclose(one.sites.points, other.sites.points, rtol=0)
    )


def opened_campaign(campaign: Any, model: Model | None, design: Any) -> Any:
    from stcore.simulation.campaigns.reading import Campaign, open_campaign

    opened = campaign if isinstance(campaign, Campaign) else open_campaign(campaign)
    if opened.prior is None:
        raise InputError("This campaign ran a table of parameters. Training needs one drawn from a prior.")
    if model is not None and checked_model(model) != opened.model:
        raise InputError(f"The campaign simulated {opened.model}, not {model}.")
    given = design.design if isinstance(design, Observations) else design
    if given is not None and not _same_design(checked_design(given), opened.design):
        raise InputError(f"The campaign has another design, {opened.design!r}, or other sites or gaps.")
    return opened
