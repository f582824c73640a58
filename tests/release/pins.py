"""What a release promises: its public surface, and the numbers that its seeds give.

`python tests/release/pins.py NAME` writes those of the installed stcore to tests/stored/release-NAME.json.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer

import stcore
import stcore_ext
from stcore import Design, Model, Sites, correlations
from stcore.cli import app

PARAMS = {"delta": 0.6, "phi": 1.5, "psi1": 8.0, "psi2": 0.7, "power2": 1.2, "interaction": 0.5}
SITES = Sites.from_xy([[0, 0], [4, 1], [9, 7], [2, 12], [15, 3]])


def _signature(function):
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def _entries(name, thing):
    """Each public name below `name`, with its signature if it can be called."""
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from _entries(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        needed = [
            key for key, each in inspect.signature(thing).parameters.items() if each.default is each.empty
        ]
        is_ours_to_build = any(key.startswith("_") for key in needed)
        yield name, None if is_ours_to_build else _signature(thing)
        fields = [item.name for item in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for member in sorted({*dir(thing), *fields}):
            if not member.startswith("_"):
                yield from _entries(f"{name}.{member}", getattr(thing, member, None))
    else:
        yield name, _signature(thing) if inspect.isfunction(thing) or inspect.ismethod(thing) else None


def names():
    return dict([*_entries("stcore", stcore), *_entries("stcore_ext", stcore_ext)])


def flags():
    return {
        f"{name} {flag}": repr(str(each.default) if isinstance(each.default, Path) else each.default)
        for name, command in typer.main.get_command(app).commands.items()
        for each in command.params
        for flag in each.opts
    }


def _simulated(model, sites=SITES, **options):
    params = {name: PARAMS[name] for name in model.parameters}
    return stcore.simulate(model, params, Design(sites, 3, 12), seed=7, **options)


def _campaign(**keys):
    study = {"size": 12, "shard_size": 5, "seed": 3, "model": 1, "design": Design(SITES, 4, 60), **keys}
    study["prior"] = {"delta": (0, 1), "phi": (0.1, 3, "log"), "psi1": (4, 16), "psi2": (0, 2)}
    with tempfile.TemporaryDirectory() as folder:
        return stcore.run_campaign(study, folder).shard(1)


SEEDED = {
    **{f"Model {n}": lambda n=n: _simulated(Model.numbered(n)) for n in range(1, 9)},
    "Huser-Wadsworth": lambda: _simulated(Model.huser_wadsworth()),
    "float32": lambda: _simulated(Model.numbered(3), dtype="float32", size=2),
    "uniform": lambda: _simulated(Model.numbered(2), margins="uniform"),
    "pareto": lambda: _simulated(Model.numbered(3), margins="pareto"),
    "units": lambda: _simulated(Model.numbered(3), margins=stcore.Margins.constant(6, 5, 0.1, 0.5)),
    "recursion": lambda: _simulated(Model.numbered(1), sampler="recursion"),
    "gneiting": lambda: _simulated(Model.numbered(3, temporal="gneiting")),
    "grid": lambda: _simulated(Model.numbered(3, spatial="exponential"), Sites.grid((48, 48), 4)),
    "field": lambda: stcore.gaussian_field(correlations.Exponential(5.0), (40, 30), size=3, seed=7),
    "volume": lambda: stcore.gaussian_field(correlations.Matern(2.0, 1.5), (6, 8, 10), seed=7),
    "campaign parameters": lambda: np.array(list(_campaign()[0].values())),
    "campaign of chi": lambda: _campaign()[1],
    "campaign of rich summaries": lambda: _campaign(summary="rich")[1],
    "campaign of fields": lambda: _campaign(summary="fields")[1],
}


def seeded(name):
    """Some values from all over a seeded result."""
    values = SEEDED[name]().ravel()
    values = values[np.isfinite(values)]
    return [float(f"{value:.8g}") for value in values[np.linspace(0, len(values) - 1, 12).astype(int)]]


if __name__ == "__main__":
    sections = {"names": names(), "flags": flags(), "seeded": {name: seeded(name) for name in SEEDED}}
    lines = {
        title: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        for title, section in sections.items()
    }
    text = ",\n".join(f' "{title}": {{\n{body}\n }}' for title, body in lines.items())
    (Path(__file__).parents[1] / "stored" / f"release-{sys.argv[1]}.json").write_text(f"{{\n{text}\n}}\n")
