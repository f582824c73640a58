"""CF NetCDF files, written here with the netCDF4 library."""

import gzip

import numpy as np
import pytest

import stcore

netCDF4 = pytest.importorskip("netCDF4")
xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::stcore.StcoreWarning")


def add(file, name, dimensions, values, **attributes):
    values = np.asarray(values)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    kind = str if values.dtype.kind == "U" else values.dtype
    variable = file.createVariable(name, kind, dimensions, fill_value=attributes.pop("fill", None))
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    variable[:] = values.astype(object) if kind is str else values


def grid(path, calendar="standard", n_days=730, file_format="NETCDF3_CLASSIC"):
    """Packed, north first, across the prime meridian, with a sea cell. Returns (days, south first, lon)."""
    packed = np.random.default_rng(0).integers(0, 900, (n_days, 2, 3), dtype=np.int16)
    packed[:, 0, 2] = packed[70, 1, 0] = -32768
    packed[71, 1, 0] = 30000
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        add(file, "t", ["t"], np.arange(n_days) + 0.5, units="days since 2001-01-01", calendar=calendar)
        add(file, "j", ["j"], np.float32([50.1, 49.1]), units="degrees_north")
        add(file, "i", ["i"], np.float32([359, 0, 1.1]), units="degrees_east")
        attributes = {
            "scale_factor": np.float32(0.1),
            "add_offset": np.float32(5),
            "valid_max": np.int16(999),
        }
        add(file, "pr", ["t", "z", "j", "i"], packed[:, None], units="mm", fill=-32768, **attributes)
    return np.where((packed < 0) | (packed > 999), np.nan, (packed + 50) / 10)[:, ::-1]


@pytest.mark.parametrize(
    ("calendar", "year", "first", "length"),
    [("standard", 365, 59, 92), ("noleap", 365, 59, 92), ("360_day", 360, 60, 90), ("all_leap", 366, 60, 92)],
)
def test_grid(tmp_path, calendar, year, first, length):
    cells = grid(tmp_path / "grid.nc", calendar).reshape(-1, 6)[:, :5]
    data = stcore.read(tmp_path / "grid.nc", months="3-5")
    np.testing.assert_array_equal(data.values, [cells[start:][:length] for start in (first, year + first)])
    assert data.sites.coordinates.tolist() == [[-1, 49.1], [0, 49.1], [1.1, 49.1], [-1, 50.1], [0, 50.1]]
    assert data.units == "mm"
    assert "Dropped 1 site without any value: 1.1E_50.1N." in data.notes
    assert "Dropped 1 value outside the valid range of pr." in data.notes


@pytest.mark.parametrize(("calendar", "year"), [("noleap", 365), ("360_day", 360)])
def test_model_years_have_no_leap_day(tmp_path, calendar, year):
    cells = grid(tmp_path / "grid.nc", calendar, 5 * year)
    np.testing.assert_array_equal(
        stcore.read(tmp_path / "grid.nc").values[..., 1], cells[:, 0, 1].reshape(5, year)
    )


def test_boxes_objects_and_compression(tmp_path):
    cells = grid(path := tmp_path / "grid.nc", file_format="NETCDF4")
    (tmp_path / "grid.gz").write_bytes(gzip.compress(path.read_bytes()))
    dataset = xr.load_dataset(path)
    halves = [dataset.isel(t=slice(100)), dataset.isel(t=slice(100, None))]
    for form in (
        path,
        tmp_path / "grid.gz",
        dataset,
        dataset["pr"].T,
        xr.load_dataset(path, decode_cf=False),
        halves,
    ):
        for box in ((-1, 49, 0.5, 50), (359, 49, 0, 49.1)):
            np.testing.assert_array_equal(stcore.read(form, bbox=box).values.reshape(-1, 2), cells[:, 0, :2])
    np.testing.assert_array_equal(stcore.read(dataset.isel(i=1, j=1)).values.ravel(), cells[:, 0, 1])
    with pytest.raises(stcore.InputError, match=r"They cover -1,49.1,1.1,50.1"):
        stcore.read(path, bbox=(10, 10, 20, 20))
    with pytest.raises(stcore.InputError, match="dimension z besides time and place"):
        stcore.read(xr.concat([dataset, dataset], "z"))


def test_a_cut_file_is_refused(tmp_path):
    grid(path := tmp_path / "grid.nc")
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(stcore.InputError, match="cut short"):
        stcore.read(path)


@pytest.mark.parametrize("layout", ["matrix", "contiguous", "indexed"])
def test_stations(tmp_path, layout):
    values, hours = np.arange(3 * 124.0).reshape(3, 124), np.arange(124) * 6.0
    values[1, 7] = netCDF4.default_fillvals["f8"]
    with netCDF4.Dataset(tmp_path / "stations.nc", "w") as file:
        add(file, "label", ["n"], ["c", "a", "b"], cf_role="timeseries_id")
        add(file, "lon", ["n"], [3.0, 1, 2])
        add(file, "lat", ["n"], [30.0, 10, 20])
        add(file, "alt", ["n"], [300.0, 100, 200])
        if layout == "matrix":
            add(file, "time", ["time"], hours, units="hours since 2001-03-01")
        else:
            add(file, "time", ["obs"], np.tile(hours, 3), units="hours since 2001-03-01")
        if layout == "contiguous":
            add(file, "size", ["n"], [124] * 3, sample_dimension="obs")
        if layout == "indexed":
            add(file, "owner", ["obs"], np.repeat(range(3), 124), instance_dimension="n")
        for name in ("gust", "wind"):
            add(file, name, *((["n", "time"], values) if layout == "matrix" else (["obs"], values.ravel())))
    values[1, 7] = np.nan
    with pytest.raises(stcore.InputError, match=r"gust, wind. Choose one with --variable"):
        stcore.read(tmp_path / "stations.nc")
    data = stcore.read(tmp_path / "stations.nc", variable="gust", select=["c", "a"])
    np.testing.assert_array_equal(data.values[0], values[[1, 0]].T)
    assert (data.sites.names, data.step) == (("a", "c"), "6 hours")
    assert data.sites.coordinates.tolist() == [[1, 10], [3, 30]]
    assert data.sites.covariates["altitude"].tolist() == [100, 300]


def test_projected_and_curvilinear_grids():
    time = np.arange("2001-03", "2001-04", dtype="M8[D]")
    coordinates = {"time": time, "y": ("y", [0, 5e3], {"units": "m"}), "x": ("x", [0, 2e3], {"units": "m"})}
    array = xr.DataArray(np.arange(124.0).reshape(31, 2, 2), coordinates)
    assert stcore.read(array).sites.coordinates.tolist() == [[0, 0], [2, 0], [0, 5], [2, 5]]
    bent = array.assign_coords(
        lon=(("y", "x"), [[1, 2], [1.5, 2.5]]), lat=(("y", "x"), [[50, 50.1], [51, 51.1]])
    )
    data = stcore.read(bent, bbox=(1.4, 50, 3, 51))
    assert (data.sites.coordinates.tolist(), data.values[0, 0].tolist()) == ([[2, 50.1], [1.5, 51]], [1, 2])


def test_real_eobs_equals_its_csv(real_data):
    folder = real_data / "eobs_grid_rain"
    gridded = stcore.read(folder / "rr_0.25deg_reg_1950-2016.nc", months="3-5")
    table = stcore.read(folder / "values.csv", folder / "stations.csv", months="3-5")
    np.testing.assert_array_equal(gridded.values, table.values)
    np.testing.assert_array_equal(stcore.chi(gridded).values, stcore.chi(table).values)
    assert np.isfinite(stcore.chi(table).values).any()
