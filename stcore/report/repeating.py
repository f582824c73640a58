"""The command, or the Python, that repeats a run."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from stcore.analysis.comparing import default_candidates
from stcore.analysis.comparison import Comparison
from stcore.analysis.result import Fit
from stcore.models.model import Model

_WIDTH = 90


class _Code(str):
    """Text that stands in a call as it is."""

    def __repr__(self) -> str:
        return str(self)


def _call(target: str, *arguments: Any, **options: Any) -> str:
    words = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in options.items())]
    if len(line := f"{target}({', '.join(words)})") <= _WIDTH or "=" not in target:
        return line
    return "\n    ".join([f"{target}(", *(f"{word}," for word in words)]) + "\n)"


def _seed(record: Any) -> Any:
    return _Code(_call("numpy.random.SeedSequence", **record)) if isinstance(record, dict) else record


def _model(model: Model) -> _Code:
    usual = Model.numbered(model.number) if model.number else Model.huser_wadsworth()
    options = {item.name: getattr(model, item.name) for item in fields(model)}
    options = {
        name: _Code(getattr(value, "__name__", "function")) if callable(value) else value
        for name, value in options.items()
        if value != getattr(usual, name) and name != "fixed"
    }
    if fixed := {name: value for name, value in model.fixed.items() if (name, value) != ("nu", 1)}:
        options["fixed"] = fixed
    if "nu" in model.parameters:
        options["nu"] = "estimate"
    if model.number:
        return _Code(_call("stcore.Model.numbered", model.number, **options))
    return _Code(_call("stcore.Model.huser_wadsworth", **options))


def _margins(fit: Fit) -> str:
    margins = fit.margins
    if margins._sites is None:
        numbers = float(margins.thresholds()[0]), margins.sigma, margins.xi, margins.level
        return _call("margins = stcore.Margins.constant", *numbers, units=margins.units)
    options: dict[str, Any] = {"thresholds": margins._threshold_method, "scale": margins._scale_method}
    options |= {"covariates": list(margins._covariates)} if margins._covariates else {}
    return _call("margins = stcore.fit_margins", _Code("data"), level=margins.level, **options)


def _fit_calls(fit: Fit) -> list[str]:
    settings, grid, training = fit.settings, fit.settings["grid"], fit.settings["training"]
    options = training | {"seed": _seed(training["seed"])}
    cells = {
        "levels": grid["levels"],
        "bins": grid["edges"] if any(grid["edges"]) else 1,
        "lags": grid["lags"],
    }
    return [
        _call(
            "estimator = stcore.train",
            _model(fit.model),
            _Code("data"),
            recipe=settings["recipe"],
            prior=fit.prior,
            **cells,
            **options,
        ),
        _call(
            "result = stcore.fit",
            _Code("data"),
            estimator=_Code("estimator"),
            margins=_Code("margins"),
            interval=fit.interval_kind,
            level=fit.level,
            n_bootstrap=settings["n_bootstrap"],
            seed=_seed(settings["seed"]),
        ),
    ]


def _comparison_calls(comparison: Comparison) -> list[str]:
    models, settings = {name: fit.model for name, fit in comparison.fits.items()}, comparison.settings
    names = ["n_splits", "n_simulations", "levels"]
    options = {name: settings[name] for name in names if name in settings}
    options |= {"margins": _Code("margins"), "seed": _seed(settings.get("seed"))}
    if models == {str(model): model for model in default_candidates()}:
        return [_call("result = stcore.compare", _Code("data"), **options)]
    entries = [f"    {name!r}: {_model(model)}," for name, model in models.items()]
    return [
        "models = {",
        *entries,
        "}",
        _call("result = stcore.compare", _Code("data"), _Code("models"), **options),
    ]


def _reading(arguments: Mapping[str, Any] | None) -> str:
    if not arguments:
        return "data = stcore.read(...)  # the same data as before"
    return _call("data = stcore.read", **arguments)


def repeat_text(result: Fit | Comparison) -> str:
    if command := result.settings.get("command"):
        return str(command)
    first = result if isinstance(result, Fit) else next(iter(result.fits.values()))
    calls = _fit_calls(result) if isinstance(result, Fit) else _comparison_calls(result)
    imports = ["import numpy"] * any("numpy.random" in call for call in calls) + ["import stcore", ""]
    last = "stcore.write_report(result, 'report.html')"
    return "\n".join([*imports, _reading(result.settings.get("data")), _margins(first), *calls, last])
