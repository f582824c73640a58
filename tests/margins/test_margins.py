import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.stats import genpareto

import stcore
from stcore import InputError, Margins, Observations, Sites, fit_margins
from stcore._utils.run import Run
from stcore.data.placement import sites_in_frame
from stcore.inference.bootstrap import margin_replicates
from stcore.margins.gpd import excesses_over
from stcore.margins.margins import survival_of
from stcore.margins.quantile_regression import quantile_regression
from stcore.margins.records import margins_from_record, margins_record
from stcore.margins.surface import trend_basis
from stcore.models.model import structure_of

RNG = np.random.default_rng(0)
XY, ALTITUDE = RNG.uniform(0, 50, (12, 2)), RNG.uniform(0, 2000, 12)
SITES = Sites.from_xy(XY, covariates={"altitude": ALTITUDE})


def observations(threshold=10.0, sigma=4.0, xi=0.1, sites=SITES, n_times=400):
    """Independent values with the given 90 % quantile and GPD tail, and 5 % gaps."""
    rng = np.random.default_rng(1)
    survival = rng.random((10, n_times, len(sites)))
    tail = threshold + sigma * genpareto.isf(np.minimum(survival / 0.1, 1), xi)
    values = np.where(survival < 0.1, tail, threshold * np.maximum(1.25 - 2.5 * survival, 0))
    return Observations(np.where(rng.random(values.shape) < 0.05, np.nan, values), sites, units="mm")


def check_loss(values, thresholds, level):
    return np.nansum((values - thresholds) * (level - (values < thresholds)))


def test_the_veluwe_margins_match_r(real_data):
    folder = real_data / "nl_veluwe_rain"
    data = stcore.read(folder / "values.csv", folder / "stations.csv", months=(3, 4, 5), years=(1996, 2015))
    margins = fit_margins(data)
    thresholds = margins.thresholds()
    assert check_loss(data.values, thresholds, 0.9) == pytest.approx(37120.4158, abs=1e-4)
    assert_allclose([thresholds.min(), thresholds.max()], [6.072, 6.305], atol=5e-4)
    assert len(excesses_over(data.values, thresholds)[0]) == 3856
    assert_allclose([margins.sigma, margins.xi], [4.9812, 0.0608], atol=1e-4)


@given(
    st.integers(1, 7),
    st.sampled_from([0.5, 0.9, 0.99]),
    st.integers(0, 3),
    st.booleans(),
    st.integers(0, 999),
)
def test_quantile_regression_solves_the_full_linear_programme(n_sites, level, digits, collinear, seed):
    rng = np.random.default_rng(seed)
    xy = np.outer(rng.random(n_sites), [3, 4]) if collinear else rng.random((n_sites, 2))
    values = (rng.exponential(size=(80, n_sites)) * rng.uniform(1, 5, n_sites)).round(digits)
    values[rng.random(values.shape) < rng.choice([0, 0.3, 1], n_sites) * (np.arange(n_sites) > 0)] = np.nan
    time, site = np.nonzero(~np.isnan(values))
    rows = np.column_stack([np.ones(n_sites), xy])[site]
    full = optimize.linprog(-values[time, site], A_eq=rows.T, b_eq=[0, 0, 0], bounds=(level - 1, level))
    fitted = quantile_regression(values, trend_basis(Sites.from_xy(xy), ()), level)
    assert check_loss(values, fitted, level) == pytest.approx(-full.fun, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_measure_does_not_matter(unit):
    data = observations()
    plain, scaled = fit_margins(data), fit_margins(Observations(data.values * unit, SITES))
    assert_allclose(scaled.thresholds() / unit, plain.thresholds(), rtol=1e-9)
    assert_allclose([scaled.sigma / unit, scaled.xi], [plain.sigma, plain.xi], rtol=1e-7)


def test_trends_and_covariates_are_recovered_at_new_sites():
    def truth(xy, altitude):
        return 8 + 0.1 * xy[:, 0] + altitude / 400, np.exp(1 + xy[:, 1] / 100 + altitude / 2000)

    data = observations(*truth(XY, ALTITUDE), n_times=2000)
    margins = fit_margins(data, scale="regression", covariates=["altitude"])
    xy, altitude = np.array([[20.0, 30], [35, 15]]), np.array([1500.0, 600])
    new = Sites.from_xy(xy, covariates={"altitude": altitude})
    assert_allclose([margins.thresholds(new), margins.scales(new)], truth(xy, altitude), rtol=0.06)
    assert margins.sigma == pytest.approx(np.exp(np.log(margins.scales()).mean()))
    with pytest.raises(InputError, match="need the covariate 'altitude'"):
        margins.thresholds(Sites.grid((3, 3)))


@pytest.mark.parametrize("xi", [-0.4, 0, 0.8])
@pytest.mark.parametrize("scale", ["sitewise", "regression"])
def test_varying_scales_maximise_the_likelihood(scale, xi):
    sites = Sites.from_xy(XY[:4])
    data = observations(sigma=np.array([1, 3, 9, 4]), xi=xi, sites=sites, n_times=100)
    margins = fit_margins(data, thresholds="sitewise", scale=scale)
    assert_array_equal(margins.thresholds(), np.nanquantile(data.values, 0.9, axis=(0, 1)))
    excesses, _, site = excesses_over(data.values, margins.thresholds())
    terms = np.eye(4) if scale == "sitewise" else np.column_stack([np.ones(4), XY[:4] / 50])

    def loss(change):
        scales = margins.scales() * np.exp(terms @ change[1:])
        return -genpareto.logpdf(excesses, margins.xi + change[0], scale=scales[site]).sum()

    steps = 1e-4 * np.eye(1 + terms.shape[1])
    assert min(loss(step) for step in [*steps, *-steps]) > loss(0 * steps[0])


@pytest.mark.parametrize("xi", [-0.3, 0, 1e-20, 0.2])
def test_the_maps_match_scipy_and_censor(xi):
    margins = Margins.constant(6, 5, xi)
    survival = np.array([0, 1e-300, 1e-20, 1e-3, 0.05, np.nan])
    assert_allclose(margins.from_survival(survival), genpareto.isf(survival / 0.1, xi, 6, 5), rtol=1e-12)
    assert_array_equal(margins.from_uniform([0, 0.5, 0.9]), 6)
    values = np.array([0, 6, 7, 20, 300, np.inf, np.nan])
    assert_allclose(survival_of(margins, values), 0.1 * genpareto.sf(values, xi, 6, 5), rtol=1e-12)
    assert_allclose(margins.to_uniform(values), 0.9 + 0.1 * genpareto.cdf(values, xi, 6, 5))
    assert margins.from_survival(0.01, Sites.grid((2, 3))).shape == (6,)


def test_the_bootstrap_of_independent_values_has_the_textbook_spread():
    margins, design = Margins.constant(8, 4, 0.1), observations().design
    table = {"delta": np.zeros(300), "phi": 0, "psi1": 0, "psi2": 0}
    structure, run = structure_of(stcore.Model.numbered(3)), Run.checked(0, 1)
    found, n = margin_replicates(structure, table, design, margins, run), design.observed.sum()
    truth = {
        "sigma": (4, 4 * (2.2 / (0.1 * n)) ** 0.5),
        "xi": (0.1, 1.1 / (0.1 * n) ** 0.5),
        "rate": (0.1, 0.3 / n**0.5),
    }
    for name, (value, error) in truth.items():
        assert found[name].mean() == pytest.approx(value, abs=4 * error / 300**0.5)
        assert found[name].std() == pytest.approx(error, rel=4 / 600**0.5)
    assert np.isnan(margin_replicates(structure, table, stcore.Design(SITES, 1, 5), margins, run)["xi"]).all()


@pytest.mark.parametrize("centre", [(5, 52), (180, -40)])
def test_the_km_frame_of_geographic_sites(centre):
    lon, lat = (centre + (XY - 25) / 10).T
    sites = Sites.from_lonlat((lon + 180) % 360 - 180, lat)
    truth = 8 + XY[:, 0] / 5
    margins = fit_margins(observations(truth, sites=sites))
    assert_allclose(margins.thresholds(), truth, rtol=0.05)
    assert_allclose(
        margins.thresholds(sites_in_frame(sites, np.array([*sites.xy, [0, 0]])))[:-1], margins.thresholds()
    )
    with pytest.raises(InputError, match="longitude and latitude"):
        margins.thresholds(Sites.grid((2, 2)))


def test_sitewise_margins_exist_only_at_the_fitted_sites():
    margins = fit_margins(observations(), thresholds="sitewise", scale="sitewise")
    assert_array_equal(margins.scales(Sites.from_xy(XY[[5, 2]])), margins.scales()[[5, 2]])
    with pytest.raises(InputError, match="only at the fitted sites"):
        margins.thresholds(Sites.grid((2, 2)))


def test_records_survive_json():
    elsewhere = Sites.from_xy([[1, 2]], covariates={"altitude": [300]})
    fitted = fit_margins(observations(), scale="regression", covariates="altitude")
    for margins in (fitted, Margins.constant(6, 5, 0.1, units="mm")):
        record = json.loads(json.dumps(margins_record(margins)))
        copy = margins_from_record(record)
        assert repr(copy) == repr(margins)
        assert copy.from_survival(1e-3, elsewhere) == margins.from_survival(1e-3, elsewhere)
        with pytest.raises(InputError, match="damaged"):
            margins_from_record(record | {"scales": [1, 2]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_margins(observations(n_times=2)), "Too few exceedances"),
        (lambda: fit_margins(observations(n_times=5), scale="sitewise"), "site-wise scales"),
        (lambda: fit_margins(observations(), level=0.4), "dry day.*at least 0.5"),
        (lambda: fit_margins(observations(), level=0.4, thresholds="sitewise"), "dry day"),
        (lambda: fit_margins(Observations(np.zeros((2, 50, 12)), SITES)), "never change"),
        (lambda: fit_margins(observations(xi=-2), thresholds="sitewise"), "upper limit"),
        (lambda: fit_margins(observations(), covariates=["slope"]), "'slope'.*'altitude'"),
        (lambda: fit_margins(observations(), thresholds="sitewise", covariates=["altitude"]), "only a regr"),
        (lambda: fit_margins(observations(), scale="each"), "scale must be one of"),
        (lambda: fit_margins(np.ones((2, 50, 12))), "stcore.read"),
        (lambda: fit_margins(observations()).to_uniform(np.ones(5)), "12 sites"),
        (lambda: Margins.constant(1, 0, 0), "sigma must be positive"),
        (lambda: Margins.constant(1, 1, np.nan), "xi must be"),
        (lambda: Margins.constant(1, 1, 0).from_uniform(1.5), "between 0 and 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
