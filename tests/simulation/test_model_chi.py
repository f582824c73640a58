import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats import qmc

import stcore
from stcore import Design, Model, Sites
from stcore.models.scale_mixture.exact_chi import sobol_net

PARAMS = {"delta": 0.4, "phi": 1.0, "psi1": 1.0, "psi2": 1.0}
PAIRS = {"space": (1, 0), "time": (0, 1), "space_time": (1, 1)}  # distance, lag
# The paper's two tables: the pairs that are asymptotically dependent for δ > 0.5, δ = 0.5 and δ < 0.5.
ALL = tuple(PAIRS)
DEPENDENT = {
    1: (["space"], ["space"], ALL),
    2: (ALL, [], []),
    3: (["space"], [], []),
    4: (ALL, ALL, ALL),
    5: (["time"], ["time"], ALL),
    6: (ALL, [], []),
    7: (["time"], [], []),
    8: (ALL, ALL, ALL),
}


@pytest.mark.parametrize("number", DEPENDENT)
def test_chi_levels_off_or_vanishes_as_the_class_tables_say(number):
    model = Model.numbered(number)
    for delta, dependent in zip((0.75, 0.5, 0.25), DEPENDENT[number], strict=True):
        options = {"lags": [0, 1], "levels": [1 - 1e-4, 1 - 1e-14], "n_samples": 16_384, "seed": 0}
        chi = stcore.model_chi(model, {**PARAMS, "delta": delta}, [0, 1], **options).values
        for pairs, (distance, lag) in PAIRS.items():
            high, higher = chi[:, distance, lag]
            assert model.dependence(delta)[pairs] == ("AD" if pairs in dependent else "AI")
            if pairs in dependent:
                assert higher > max(0.7 * high, 0.1)
            else:  # at δ = 0.5 it falls only like 1/log
                assert higher < (0.5 if delta == 0.5 else 0.05) * high


@pytest.mark.parametrize(
    ("model", "delta"),
    [
        *((Model.numbered(number), delta) for number in range(1, 9) for delta in (0.3, 0.5, 0.8)),
        (Model.numbered(4, nu=0.01), 0.4),
        (Model.numbered(8, nu=5, nugget=0.3), 1.0),
        (Model.numbered(1, anisotropy=True, fixed={"angle": 70, "ratio": 2}), 0.0),
        (Model.huser_wadsworth(), 0.6),
    ],
    ids=str,
)
def test_it_agrees_with_simulate(model, delta):
    params = {name: {**PARAMS, "delta": delta}[name] for name in model.parameters}
    design = Design(Sites.from_xy([[0, 0], [1, 0]]), 40_000, 2)
    above = stcore.simulate(model, params, design, margins="uniform", seed=1, n_jobs=1) > 0.9
    given = above[above[:, 0, 0]]
    chi = stcore.model_chi(
        model, params, [0, 1], lags=[0, 1], levels=0.9, direction=0, n_samples=8192, seed=0
    )
    values, errors = chi.values[0], chi.errors[0]
    allowed = 4 * np.sqrt(values * (1 - values) / len(given) + errors**2) + 1e-6
    assert (np.abs(given.mean(axis=0).T - values) < allowed).all()


@pytest.mark.parametrize(("number", "law"), [(3, stats.norm), (1, stats.t(1))])
def test_the_stated_error_is_honest_at_a_high_level(number, law):
    rho, tail = 0.5, 1e-4

    def second_exceeds(share):
        first = law.isf(tail * share)
        gap = (law.isf(tail) - rho * first) / np.sqrt(1 - rho**2)
        return stats.norm.sf(gap) if number == 3 else stats.t.sf(gap * np.sqrt(2 / (1 + first**2)), 2)

    exact = integrate.quad(second_exceeds, 0, 1, epsabs=1e-6)[0]
    options = {"levels": 1 - tail, "n_samples": 4096}
    runs = [
        stcore.model_chi(Model.numbered(number), {**PARAMS, "delta": 0}, 1, seed=seed, **options)
        for seed in range(30)
    ]
    scores = np.array([(run.values.item() - exact) / run.errors.item() for run in runs])
    assert abs(scores.mean()) < 0.7
    assert 0.6 < scores.std() < 1.6
    assert runs[0].errors.item() < 0.08 * exact


def test_curves_are_smooth():
    chi = stcore.model_chi(Model.numbered(3), PARAMS, np.linspace(1, 1.1, 30), levels=0.9999, seed=0)
    with_fresh_draws = np.sqrt(6) * chi.errors.mean()
    assert np.diff(chi.values[0, :, 0], 2).std() < with_fresh_draws / 4


@pytest.mark.parametrize(
    "changes",
    [{"distances": [-1]}, {"lags": [[0]]}, {"levels": [1]}, {"direction": np.nan}, {"n_samples": 5}],
    ids=str,
)
def test_bad_input(changes):
    with pytest.raises(stcore.InputError, match=next(iter(changes))[:5]):
        stcore.model_chi(Model.numbered(3), PARAMS, **{"distances": [1], **changes})


@pytest.mark.parametrize("power", [0, 1, 4, 13])
def test_the_net_is_scipys_sobol_net(power):
    theirs = qmc.Sobol(4, scramble=False).random_base2(power)
    np.testing.assert_array_equal(np.unique(sobol_net(power).T / 2**30, axis=0), np.unique(theirs, axis=0))
