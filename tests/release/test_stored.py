"""Files of format version 2. They stay as they are: every later release must read them whole."""

import json
from pathlib import Path

import numpy as np
import pytest

import stcore

STORED = Path(__file__).parents[1] / "stored"
MODEL = stcore.Model.flexible(
    shape=False, slow=False, regional=False, fixed={"phi": 1, "psi2": 0.5, "vary": 1}
)


def holds_all_of(found, stored):
    if isinstance(stored, dict):
        return all(
            key == "format_version" or holds_all_of(found[key], value) for key, value in stored.items()
        )
    return found == stored


@pytest.mark.parametrize(
    ("name", "load"), [("result", stcore.load_fit), ("comparison", stcore.load_comparison)]
)
def test_a_result_is_saved_again_with_all_that_it_held(name, load, tmp_path):
    path = STORED / f"{name}-v2.json"
    load(path).save(tmp_path / "again.json")
    assert holds_all_of(json.loads((tmp_path / "again.json").read_text()), json.loads(path.read_text()))
    assert str(MODEL) in str(load(path))


def test_an_estimator_with_ties_a_focus_and_a_crest_gives_its_estimates():
    stored = json.loads((STORED / "estimator-v2-expected.json").read_text())
    estimator, x = (
        stcore.load_estimator(STORED / "estimator-v2.safetensors"),
        np.array(stored["values"], float),
    )
    assert estimator.model == MODEL
    np.testing.assert_allclose(estimator.estimate(x).iloc[0], stored["estimates"], rtol=1e-3)
    np.testing.assert_allclose(estimator.sample(x, 3, seed=0), stored["draws"], rtol=1e-2)


def test_a_campaign_of_the_flexible_model_opens():
    campaign = stcore.open_campaign(STORED / "campaign-2")
    columns, values = campaign.shard(0)
    assert (campaign.model, campaign.summary) == (MODEL, "extended")
    table = {name: columns[name] for name in MODEL.parameters}
    again = stcore.simulate_summaries(
        MODEL, table, campaign.design, summary="extended", bins=2, lags=2, seed=7
    )
    assert again.shape == values.shape
    assert np.mean(np.isclose(again, values)) > 0.9  # another processor may move an exceedance
