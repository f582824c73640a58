import engine_oracles as oracle
import numpy as np
import pytest

import stcore
from stcore import Design, InputError, Sites
from stcore._utils.errors import StcoreWarning
from stcore.summaries.grid import Grid

SITES = Sites.from_xy(oracle.scattered_sites(6).xy, names=list("abcdef"))
X = np.random.default_rng(0).standard_normal((4, 50, 6))


@pytest.mark.parametrize("ties", ["expected", "strict"])
def test_the_default_grid(ties):
    x = np.where(X > 2.5, np.nan, np.round(X, 1))
    edges = np.linspace(0, SITES.distances.max() / 2, 9)
    expected = oracle.chi(x, SITES.distances, [0.9, 0.95, 0.99], edges, range(8), ties == "strict")
    masked = np.ma.masked_array(np.nan_to_num(x), np.isnan(x))
    for arguments in ((x, SITES), (masked, SITES), (stcore.Observations(x, SITES),)):
        np.testing.assert_allclose(stcore.chi(*arguments, ties=ties).values, expected, rtol=1e-12)


def test_any_layout_in_memory_and_any_rising_transform_give_the_same_grid():
    whole = np.round(X * 1000)
    unaligned = np.frombuffer(b"\0" + whole.tobytes(), offset=1).reshape(X.shape)
    forms = np.asfortranarray(whole), whole.astype(int), whole.astype(">f4"), whole.tolist(), unaligned
    for x in (*forms, np.exp(whole / 10), whole / np.abs(whole).max() * 1e308):
        np.testing.assert_array_equal(stcore.chi(x, SITES).values, stcore.chi(whole, SITES).values)


def test_pairs_on_the_edges_of_bins():
    grid = stcore.chi(X[..., :5], Sites.grid(5, 0.1), bins=2, lags=2)  # edges 0, 0.1, 0.2
    assert grid.pairs.tolist() == [[0, 5], [14, 14]]
    assert np.isnan(grid.values[:, 0, 0]).all()
    frame = grid.to_frame().query("level == 0.95 and lag == 1 and distance_from > 0")
    assert frame[["pairs", "chi"]].to_numpy().tolist() == [[14, grid.values[1, 1, 1]]]


@pytest.mark.parametrize("n_sites", [1, 6])
def test_a_grid_survives_its_record(n_sites):
    design = Design(oracle.scattered_sites(n_sites))
    grid = Grid.checked(design, [0.8, 0.9], 3, [0, 4])
    assert Grid.from_record(grid.to_record(), design) == grid


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": X[0]}, r"shape \(blocks, times, sites\)"),
        ({"x": X[..., :5]}, "with 6 sites"),
        ({"x": X[:0]}, "must have shape"),
        ({"x": X + 0j}, "real numbers"),
        ({"x": np.where(X.max() == X, np.inf, X)}, "1 values are infinite"),
        ({"x": X[:, :7]}, "Lag 7 is longer than a block of 7"),
        ({"sites": None}, "needs its sites"),
        ({"sites": SITES.xy}, "must be a stcore.Sites"),
        ({"levels": [0.95, 0.9]}, "rising order"),
        ({"levels": []}, "rising order"),
        ({"levels": 90}, "strictly between 0 and 1"),
        ({"bins": 0}, "whole number"),
        ({"bins": [5]}, "at least two edges"),
        ({"bins": [-1, 5]}, "0 km or more"),
        ({"bins": 10**12}, "1,000,000 cells"),
        ({"lags": [-1, 0]}, "at least 0"),
        ({"lags": [0.5]}, "whole numbers"),
        ({"ties": "random"}, "ties must be one of"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        stcore.chi(**{"x": X, "sites": SITES, **options})


def test_a_dry_site_is_named_with_the_lowest_level_that_works():
    x = X.copy()
    x[..., 2] = np.maximum(np.arange(200).reshape(4, 50) - 184, 0)  # 185 dry days: 184 / 199 = 0.9246
    for level in (0.9, 0.924):
        with pytest.raises(InputError, match=r"at c\. The lowest level that works is 0\.925"):
            stcore.chi(x, SITES, levels=level)
    assert np.isfinite(stcore.chi(x, SITES, levels=0.925).values).any()
    x[..., 2] = 0
    with pytest.raises(InputError, match="No level works"):
        stcore.chi(x, SITES)


def test_a_site_without_values_is_named_and_changes_nothing():
    x, edges = X.copy(), [0, 20, 70]
    x[..., 5] = np.nan
    with pytest.warns(StcoreWarning, match=r"Too few exceedances.*f \(0\)"):
        found = stcore.chi(x, SITES, bins=edges).values
    np.testing.assert_array_equal(
        found, stcore.chi(X[..., :5], Sites.from_xy(SITES.xy[:5]), bins=edges).values
    )
