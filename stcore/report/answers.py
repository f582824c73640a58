"""The report's opening: what was found, for a reader who has not read the paper."""

from dataclasses import dataclass

import numpy as np

from stcore.analysis.cautions import EXTRAPOLATING
from stcore.analysis.comparison import REJECTED, Comparison
from stcore.analysis.lack_of_fit import SIGNIFICANCE
from stcore.analysis.result import Fit, probability_text
from stcore.analysis.risk_result import rounded

QUESTIONS = {
    "space": "Do the worst events hit the whole region at once?",
    "time": "Do the worst events last?",
}
_MEANINGS = {
    ("space", "AD"): "even the rarest events keep a real chance of striking many sites together",
    ("space", "AI"): "the rarer an event is, the smaller the area that it strikes",
    ("time", "AD"): "even the rarest events keep a real chance of going on",
    ("time", "AI"): "the rarer an event is, the less likely it is to go on",
}
_TERMS = {"AD": "asymptotic dependence, AD", "AI": "asymptotic independence, AI"}
_SHORT = {
    ("space", "AD"): "they stay widespread",
    ("space", "AI"): "they become local",
    ("time", "AD"): "they can last",
    ("time", "AI"): "they become brief",
}


@dataclass(frozen=True)
class Answer:
    """`tone` is "firm", "open" or "bad"."""

    question: str
    headline: str
    tone: str
    sentences: tuple[str, ...]
    evidence: str = ""  # what the record shows with no model


def steps_text(count: int, step: str) -> str:
    return f"{count} {step}{'s' * (count != 1)}" if step.isalpha() else f"{count} × {step}"


def _meaning(pairs: str, kind: str) -> str:
    return f"{_MEANINGS[pairs, kind]} ({_TERMS[kind]})"


def _firm(pairs: str, kind: str) -> str:
    return f"Probably {'yes' if kind == 'AD' else 'not'}: {_SHORT[pairs, kind]}."


def _in_the_record(fit: Fit, pairs: str) -> str:
    """What the data show with no model, at the lowest and the highest level of the χ grid."""
    grid = fit.lack_of_fit.observed
    lags = np.flatnonzero(grid.lags == 0 if pairs == "space" else grid.lags > 0)
    if (
        not lags.size
        or not (bins := np.flatnonzero(np.isfinite(grid.values[:, :, lags[0]]).all(axis=0))).size
    ):
        return ""
    b, days = bins[-1 if pairs == "space" else 0], "days" if fit._step == "day" else "values"
    low, high = np.minimum(grid.values[[0, -1], b, lags[0]], 1)
    near, far = (rounded(edge) for edge in grid.edges[b : b + 2])
    span = f"{near} to {far} km away"
    then = f"so does a site {span}"
    if pairs == "time":
        where = f"sites within {far} km" if grid.edges[b] == 0 else f"sites {span}"
        then = f"the same holds {steps_text(int(grid.lags[lags[0]]), fit._step)} later"
        then += f" at {where}" * (len(fit.design.sites) > 1)
    top = [f"{100 * (1 - level):g} %" for level in grid.levels[[0, -1]]]
    rarer = f"; for the highest {top[1]}, in {100 * high:.0f} %" * (len(grid.levels) > 1)
    return (
        f"In the record, when a site has one of its highest {top[0]} of {days}, {then} in "
        f"{100 * low:.0f} % of cases{rarer}."
    )


def _assumed(fit: Fit, pairs: str) -> str | None:
    """What, other than the data, fixes the class."""
    if fit._built_in(pairs):
        return "by its construction"
    low, high = fit.prior["delta"][:2]
    return "through the prior of δ" if high <= 0.5 or low >= 0.5 else None


def _doubt(fit: Fit, pairs: str) -> str | None:
    if fit.lack_of_fit.p_value <= SIGNIFICANCE:
        return "the model does not fit the data"
    if fit.model.dependence(fit.minimum_distance.estimates.get("delta"))[pairs] != fit.dependence[pairs]:
        return "a second method of estimation gives the opposite answer"
    if EXTRAPOLATING in fit.warnings:
        return "the data are unlike those that the estimator was trained on"
    return None


def _class_of_fit(fit: Fit, pairs: str) -> tuple[str, str, tuple[str, ...]]:
    ad = fit.probability_ad[pairs]
    kind = fit.dependence[pairs] if _assumed(fit, pairs) or ad == 0.5 else "AD" if ad > 0.5 else "AI"
    if cause := _assumed(fit, pairs):
        text = (
            f"Whatever the data, it assumes {cause} that {_meaning(pairs, kind)}. "
            "To test that, compare it with other models (stcore compare)."
        )
        return "This model cannot tell.", "open", (text,)
    measure = "probability" if fit.interval_kind == "posterior" else "bootstrap share"
    odds = f"with a {measure} of {probability_text(max(ad, 1 - ad))}"
    doubt = _doubt(fit, pairs)
    if not fit._decided(pairs):
        text = (
            f"The data lean, {odds}, to the view that {_meaning(pairs, kind)}. That is too little to call it"
            + (f", and besides {doubt}." if doubt else ".")
        )
        return "Undecided.", "open", (text,)
    text = f"This model says, {odds}, that {_meaning(pairs, kind)}."
    if doubt:
        return "No reliable answer.", "open", (text, f"But {doubt}, so take that as a hint only.")
    return _firm(pairs, kind), "firm", (text, "Another model may disagree; stcore compare checks that.")


def _fit_answers(fit: Fit) -> list[Answer]:
    answers = []
    for pairs, question in QUESTIONS.items():
        answers.append(Answer(question, *_class_of_fit(fit, pairs), _in_the_record(fit, pairs)))
    p_value = fit.lack_of_fit.p_value
    if p_value <= SIGNIFICANCE:
        headline, tone = "No.", "bad"
        text = (
            f"The real record differs from those simulated from the model by more than chance "
            f"(p = {p_value:.3g}). Every estimate and risk below assumes the model, so each is less "
            "certain than it looks."
        )
    else:
        headline, tone = "No misfit was found.", "firm"
        text = (
            f"The real record looks like those simulated from the model (p = {p_value:.2g}). That does not "
            "prove the model right, least of all for events rarer than any in the record."
        )
    return [*answers, Answer("Does the model fit the data?", headline, tone, (text,))]


def _class_of_comparison(comparison: Comparison, pairs: str) -> tuple[str, str, tuple[str, ...]]:
    fits, kind = list(comparison.fits.values()), comparison.verdict[pairs]
    leading = [comparison.fits[name] for name in comparison.contenders]
    if all(_assumed(fit, pairs) for fit in fits) and len({fit.dependence[pairs] for fit in fits}) == 1:
        text = f"Whatever the data, they all assume that {_meaning(pairs, fits[0].dependence[pairs])}."
        return "These models cannot tell.", "open", (text,)
    who = "The leading model says" if len(leading) == 1 else f"All {len(leading)} leading models say"
    if kind != "undecided":
        text = f"{who} that {_meaning(pairs, kind)}."
        doubts = [_doubt(fit, pairs) for fit in leading]
        if all(doubts):
            return "No reliable answer.", "open", (text, f"But for the best of them {doubts[0]}.")
        if all(_assumed(fit, pairs) for fit in leading):
            basis = (
                "That is built into them: the evidence is that the data prefer them to the other candidates."
            )
            return _firm(pairs, kind), "firm", (text, basis)
        return _firm(pairs, kind), "firm", (text, "Each gives that a probability of at least 0.95.")
    if common := comparison._common_class(pairs):
        text = f"{who} that {_meaning(pairs, common)}."
        return (
            "No reliable answer.",
            "open",
            (text, "But no candidate fits the data, so that is a hint only."),
        )
    chances = sorted(fit.probability_ad[pairs] for fit in leading)
    span = " to ".join(dict.fromkeys(map(probability_text, (chances[0], chances[-1]))))
    split = len({fit.dependence[pairs] for fit in leading}) > 1
    text = (
        f"{'The leading models disagree' if split else 'The data leave it open'}. Either "
        f"{_meaning(pairs, 'AD')}, or {_meaning(pairs, 'AI')}. The probability of the first is {span}."
    )
    return "Undecided.", "open", (text,)


def _comparison_answers(comparison: Comparison) -> list[Answer]:
    answers, best = [], comparison.fits[comparison.contenders[0]]
    for pairs, question in QUESTIONS.items():
        answers.append(
            Answer(question, *_class_of_comparison(comparison, pairs), _in_the_record(best, pairs))
        )
    p_value = max(comparison.fits[name].lack_of_fit.p_value for name in comparison.contenders)
    sentences = comparison.answer[:1]
    if p_value <= REJECTED:
        headline, tone = "No.", "bad"
        sentences += (
            "Every estimate and risk below assumes a model, so each is less certain than it looks.",
        )
    elif p_value <= SIGNIFICANCE:
        headline, tone = "Barely.", "open"
        sentences += (f"At best, a leading model's test of fit gives p = {p_value:.2g}.",)
    else:
        headline, tone = "Yes, as far as the test can see.", "firm"
    return [*answers, Answer("Does any model fit the data?", headline, tone, sentences)]


def answers_for(result: Fit | Comparison) -> list[Answer]:
    return _fit_answers(result) if isinstance(result, Fit) else _comparison_answers(result)
