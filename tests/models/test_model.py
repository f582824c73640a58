import json

import numpy as np
import pytest

from stcore import InputError, Model
from stcore.models.model import model_from_record, model_record, structure_of

PARAMS = {"delta": 0.6, "phi": 1.0, "psi1": 10.0, "psi2": 0.4}
# The paper's two tables. For δ > 0.5, δ = 0.5 and δ < 0.5: AD (D) or AI (I) in space, time and space-time.
CLASSES = {
    1: "DII DII DDD",
    2: "DDD III III",
    3: "DII III III",
    4: "DDD DDD DDD",
    5: "IDI IDI DDD",
    6: "DDD III III",
    7: "IDI III III",
    8: "DDD DDD DDD",
}


def classes(letters):
    return dict(zip(("space", "time", "space_time"), ("A" + letter for letter in letters), strict=True))


@pytest.mark.parametrize("number", CLASSES)
def test_dependence_matches_the_papers_tables(number):
    model = Model.numbered(number)
    assert model.number == number
    for deltas, letters in zip(([0.500001, 1], [0.5], [0, 0.499999]), CLASSES[number].split(), strict=True):
        for delta in deltas:
            assert model.dependence(delta) == classes(letters)
    assert Model.numbered(number, fixed={"delta": 0.7}).dependence() == model.dependence(0.7)


def test_dependence_of_huser_wadsworth():
    found = [Model.huser_wadsworth().dependence(delta) for delta in (0.7, 0.5, 0.3)]
    assert found == [classes("DII"), classes("III"), classes("III")]


def test_options_add_their_parameters_and_survive_a_record():
    model = Model.numbered(
        8, spatial="matern", temporal="powered_exponential", nugget=True, anisotropy=True, nu="estimate"
    )
    assert model.parameters == (*PARAMS, "smoothness1", "power2", "nugget", "angle", "ratio", "nu")
    assert Model.numbered(1, nugget=0.1).parameters == tuple(PARAMS)
    assert Model.huser_wadsworth().parameters == ("delta", "psi1")
    assert model_from_record(json.loads(json.dumps(model_record(model)))) == model


@pytest.mark.parametrize(
    ("number", "options", "message"),
    [
        (0, {}, "whole number"),
        (9, {}, "from 1 to 8"),
        (2.5, {}, "whole number"),
        (3, {"spatial": "spherical"}, "spatial must be one of"),
        (3, {"spatial": "gneiting"}, "spatial must be one of"),
        (1, {"nu": 0}, "nu must lie"),
        (1, {"nu": "free"}, "estimate"),
        (3, {"nugget": 1.5}, "nugget must lie"),
        (3, {"anisotropy": "yes"}, "True or False"),
        (3, {"fixed": {"nu": 2}}, "Unknown parameter nu"),
        (3, {"fixed": {"phi": [1, 2]}}, "one number"),
    ],
)
def test_bad_models_are_refused(number, options, message):
    with pytest.raises(InputError, match=message):
        Model.numbered(number, **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([0.6, 1, 10, 0.4], "by name"),
        ({"delta": 0.6}, "No value for phi, psi1, psi2"),
        ({**PARAMS, "psi": 1}, "Unknown parameter psi"),
        ({**PARAMS, "delta": [0.5, 1.1]}, r"delta must lie in \[0, 1\], not 1.1 \(row 1\)"),
        ({**PARAMS, "phi": np.nan}, "phi must lie"),
        ({**PARAMS, "psi1": np.inf}, "psi1 must lie"),
        ({**PARAMS, "psi2": "long"}, "real numbers"),
        ({**PARAMS, "nu": 3}, "holds nu at 1"),
        ({**PARAMS, "phi": [1, 2], "psi2": [1, 2, 3]}, "same number of values"),
    ],
)
def test_bad_parameters_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        structure_of(Model.numbered(1)).columns(table)


@pytest.mark.parametrize("delta", [None, -0.1, np.nan])
def test_dependence_needs_a_valid_delta(delta):
    with pytest.raises(InputError, match="delta"):
        Model.numbered(3).dependence(delta)
