import base64
import html
import io
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from made_fits import PARAMS, made_comparison, made_fit, rainfall, scattered
from PIL import Image

import stcore
from stcore import Event, Model
from stcore._utils.errors import Note
from stcore.hazard import risk
from stcore.inference.minimum_distance import MinimumDistance
from stcore.report import exhibits, page
from stcore.report.answers import answers_for

MARKUP = "<b>R&D</b> $x^$"
DESIGN = stcore.Design(scattered(6, [MARKUP, "雨量", *"CDEF"]), 10, 30)


@pytest.fixture(autouse=True)
def few_seasons(monkeypatch):
    monkeypatch.setattr(risk, "_DEFAULT_SEASONS", 2000)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are computed and composed, but not turned into pixels."""
    monkeypatch.setattr(exhibits, "image_of", lambda figure: exhibits.Image(b"", 1, 1))


def with_data(design):
    data = rainfall(design)
    return made_fit(design, data=data, margins=stcore.fit_margins(data))


def written(result, folder, **options):
    stcore.write_report(result, folder, **options)
    return (folder / "report.html").read_text("utf-8")


def test_a_whole_page(tmp_path):
    fit = with_data(DESIGN)
    settings = fit.settings | {"command": f"stcore fit '{MARKUP}\udcff.csv'", "notes": [f"{MARKUP}."]}
    before = plt.get_fignums(), dict(plt.rcParams)
    text = written(replace(fit, settings=settings, warnings=(MARKUP,)), tmp_path, notice=MARKUP)
    assert (plt.get_fignums(), dict(plt.rcParams)) == before
    assert "Left out" not in text
    assert MARKUP not in text
    assert text.count(html.escape(MARKUP)) == 5  # the notice, warning, note, station and command
    order = "answer", "warnings", "estimates", "totals", "risk", "data", "dependence", "margins", "repeat"
    assert tuple(re.findall(r'<section id="(\w+)"', text)) == order
    assert "calibrated posterior" in text
    assert "uniform 0 to 1" in text
    sources = re.findall(r'(?:src|href)="([^"]*)"', text)
    assert len(sources) == 10
    for source in sources:
        image = Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"))))
        assert np.asarray(image).std() > 10


def test_a_loaded_comparison(tmp_path):
    fits = {MARKUP: made_fit(DESIGN), "weak": made_fit(DESIGN, params=PARAMS | {"delta": 0.2}, ad=0.01)}
    made_comparison(fits | {"poor": made_fit(DESIGN, Model.numbered(1))}, behind=["poor"]).save(tmp_path)
    events = [Event(share=1, return_period=2), Event(share=1, return_period=1e6)]
    text = written(stcore.load_comparison(tmp_path), tmp_path, events=events)
    assert MARKUP not in text
    for part in ("The leading models disagree", "a factor of", "poor (ruled out)", "loaded from a file"):
        assert part in text
    assert text.count("Left out") == 2
    assert "these margins have no body" in text
    assert text.count("<img") == 4


def test_the_page_shows_what_risk_gives(tmp_path, undrawn):
    fit, event = made_fit(DESIGN), Event(at_least=2, amount=25, name="a wet day")
    with pytest.warns(stcore.StcoreWarning, match="below the threshold"):
        text = written(fit, tmp_path, events=[Event(amount=1), event])
    row = re.search(r"A wet day</td>(.*?)</tr>", text, re.S)[1]
    (chance,) = stcore.risk(fit, event, seed=0)._chances[0]
    assert tuple(re.findall(r'"number">(.*?)</td>', row)) == chance.cells
    assert "Left out “at least 1 of 6 sites above 1 mm on one day”" in text


@pytest.mark.parametrize(
    ("shape", "reason"), [((1, 600, 3), "χ* needs 5 sites"), ((40, 30, 1), "drawn for 2 to")], ids=str
)
def test_small_records(tmp_path, undrawn, shape, reason):
    text = written(with_data(stcore.Design(scattered(shape[2]), *shape[:2])), tmp_path)
    assert reason in text
    assert "unexpected" not in text


def test_a_stored_model_without_its_function(tmp_path, undrawn):
    made_fit(DESIGN, Model.numbered(3, spatial=lambda x: 1 / (1 + x))).save(tmp_path)
    assert "Left out: This model uses your own correlation" in written(stcore.load_fit(tmp_path), tmp_path)


def test_a_failing_figure_costs_only_itself(tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(exhibits.chi_figures, "misfit_cells", lambda *_: 1 / 0)
    with pytest.warns(stcore.StcoreWarning, match="Where the model misses.*ZeroDivisionError"):
        text = written(made_fit(DESIGN), tmp_path)
    assert "ZeroDivisionError" in text
    assert text.count("<img") == 2


def test_dear_events_are_left_out(tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(page, "_FIT_WORK", 1e-6)
    assert "would take long" in written(made_fit(DESIGN), tmp_path)


def test_the_result_file_is_not_overwritten(tmp_path):
    with pytest.raises(stcore.InputError, match=r"ends in \.html"):
        stcore.write_report(made_fit(DESIGN), tmp_path / "result.json")


def headlines(result):
    return [answer.headline.split(":")[0].rstrip(".") for answer in answers_for(result)]


STRONG, WEAK = made_fit(DESIGN), made_fit(DESIGN, params=PARAMS | {"delta": 0.3}, ad=0.01)
MISFIT, CANNOT = made_fit(DESIGN, p_value=0.002), "This model cannot tell"
SECOND_DIFFERS = replace(STRONG, minimum_distance=MinimumDistance({"delta": 0.4}, 0))


@pytest.mark.parametrize(
    ("fit", "space", "time"),
    [
        (STRONG, "Probably yes", CANNOT),
        (WEAK, "Probably not", CANNOT),
        (made_fit(DESIGN, Model.numbered(1)), CANNOT, "Probably not"),
        (made_fit(DESIGN, Model.numbered(2)), "Probably yes", "Probably yes"),
        (made_fit(DESIGN, ad=0.94), "Undecided", CANNOT),
        (MISFIT, "No reliable answer", CANNOT),
        (SECOND_DIFFERS, "Probably yes", CANNOT),  # by no more than its noise
        (replace(SECOND_DIFFERS, warnings=(Note("estimators-disagree", "?"),)), "No reliable answer", CANNOT),
        (replace(STRONG, warnings=(Note("extrapolating", "?"),)), "No reliable answer", CANNOT),
        (replace(STRONG, prior={"delta": (0.5, 1)}), CANNOT, CANNOT),
        (made_fit(DESIGN, Model.numbered(2, fixed={"delta": 0.6})), CANNOT, CANNOT),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fit_is_confident_only_with_reason(fit, space, time):
    assert headlines(fit) == [space, time, "No" if fit is MISFIT else "No misfit was found"]


@pytest.mark.parametrize(
    ("other", "behind", "space", "time"),
    [
        (STRONG, "", "Probably yes", "These models cannot tell"),
        (WEAK, "", "Undecided", "These models cannot tell"),
        (made_fit(DESIGN, Model.numbered(2)), "", "Probably yes", "Undecided"),
        (made_fit(DESIGN, Model.numbered(2)), "b", "Probably yes", "Probably not"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_comparison_is_confident_only_with_reason(other, behind, space, time):
    assert headlines(made_comparison({"a": STRONG, "b": other}, behind))[:2] == [space, time]


@pytest.mark.parametrize(("p_value", "fits"), [(0.002, "No"), (0.03, "No")])
def test_candidates_that_do_not_fit_give_no_answer(p_value, fits):
    poor = made_fit(DESIGN, p_value=p_value)
    comparison = made_comparison({"a": poor, "b": poor})
    assert headlines(comparison)[::2] == headlines(poor)[::2] == ["No reliable answer", fits]
    assert comparison.verdict["space"] == "undecided"


def test_the_evidence_quotes_the_right_cells():
    space, time, _ = answers_for(STRONG)
    chi = np.round(100 * STRONG.lack_of_fit.observed.values).astype(int)
    assert (
        f"20 to 30 km away in {chi[0, 2, 0]} % of cases; for the highest 5 %, in {chi[1, 2, 0]} %"
        in space.evidence
    )
    assert f"1 day later at sites within 10 km in {chi[0, 0, 1]} %" in time.evidence
