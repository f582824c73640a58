"""What files say of themselves, and the layouts that providers use. Every input holds the same values."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import stcore
from stcore.io.tables import delimited

pytestmark = pytest.mark.filterwarnings("ignore::stcore.StcoreWarning")

DAYS = pd.date_range("2003-01-01", "2003-12-31")
RAIN = np.random.default_rng(0).exponential(4, (365, 2)).round(1) * (
    np.random.default_rng(1).random((365, 1)) < 0.5
)
HEAT = np.random.default_rng(2).normal(15, 5, 365).round(1)
PLACES = "station,lon,lat\nA,13.1,52.2\nB,13.4,52.5\n"


def lines(head, row, columns=(0,)):
    rows = (row(day, RAIN[k, s], "AB"[s], HEAT[k]) for s in columns for k, day in enumerate(DAYS))
    return "\n".join([*[head] * bool(head), *rows]) + "\n"


def read(text, stations=None, **options):
    return stcore.read(io.StringIO(text), stations and io.StringIO(stations), **options)


def folder(path, **files):
    for name, text in files.items():
        (path / f"{name}.csv").write_text(text)
    return path


def noted(data, text):
    return any(text in note for note in data.notes)


MONTHS = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]
ONE_STATION = {
    "french dates": (
        "Jour;Pluie (mm);Température (°C)",
        lambda d, v, s, t: f"{d.day} {MONTHS[d.month - 1]} {d.year};{v};{t}",
    ),
    "spanish parts": (
        "Año,Mes,Día,Tmax,Precipitación",
        lambda d, v, s, t: f"{d.year},{MONTHS[d.month - 1]},{d.day},{t},{v}",
    ),
    "day of the year": ("YEAR,DOY,T2M,PRECTOTCORR", lambda d, v, s, t: f"{d.year},{d.day_of_year},{t},{v}"),
    "packed": (
        "NUM_POSTE;LAT;LON;AAAAMMJJ;RR;QRR;TN;QTN",
        lambda d, v, s, t: f"07;45;5;{d:%Y%m%d};{v};1;{t};1",
    ),
    "variables": ("time,tavg,prcp,wspd,pres", lambda d, v, s, t: f"{d:%F},{t},{v},{t + 1},{t + 1000}"),
    "constants": ("date,Gauge station number,Elevation,Rain gauge", lambda d, v, s, t: f"{d:%F},4711,80,{v}"),
    "no header": ("", lambda d, v, s, t: f"{d:%F},{v}"),
    "no header, parts": ("", lambda d, v, s, t: f"{d.year} {d.month} {d.day} {v}"),
    "no header, climpact": ("", lambda d, v, s, t: f"{d.year},{d.month},{d.day},{v},{t},{t - 9}"),
}


@pytest.mark.parametrize("name", ONE_STATION)
def test_one_stations_rain(name):
    assert_allclose(read(lines(*ONE_STATION[name])).values, RAIN[None, :, :1])


@pytest.mark.parametrize(
    "names", [("Rainham", "Windhoek"), ("rain_A", "rain_B"), ("Tempe (mm)", "Snowdon (mm)")]
)
def test_stations_with_weather_in_their_names_stay_stations(names):
    frame = pd.DataFrame(RAIN, DAYS, names)
    assert len(stcore.read(frame, stcore.Sites.from_xy([[0, 0], [5, 5]], names=names)).sites) == 2


def test_several_quantities_for_each_station():
    frame = pd.DataFrame(
        {"A_rain": RAIN[:, 0], "A_tmax": HEAT, "B_rain": RAIN[:, 1], "B_tmax": HEAT + 1}, DAYS
    )
    assert_allclose(stcore.read(frame, io.StringIO(PLACES)).values[0], RAIN)
    assert_allclose(stcore.read(frame, io.StringIO(PLACES), variable="tmax").values[0, :, 1], HEAT + 1)


@pytest.mark.parametrize(
    ("head", "options"),
    [
        (
            "Messtag,Ort,Menge,Zweit",
            {"date_column": "Messtag", "station_column": "ort", "value_column": "Menge"},
        ),
        (
            "date,station,value,x\nA title\nq,r,s,t",
            {"header_row": 3, "date_column": 1, "station_column": 2, "value_column": "s"},
        ),
        ("", {"header_row": "none", "date_column": "1", "station_column": "2", "value_column": "3"}),
    ],
)
def test_flags_describe_any_table(head, options):
    text = lines(head, lambda d, v, s, t: f"{d:%d%m%Y}x,{s},{v},{t}", (0, 1))
    places = "Kennung,Hoch,Rechts\nA,463000,155000\nB,470000,160000\n"
    data = read(
        text,
        places,
        date_format="%d%m%Yx",
        coordinate_columns="Rechts,Hoch",
        coordinates="EPSG:28992",
        **options,
    )
    assert_allclose(data.values[0], RAIN)
    assert_allclose(
        data.sites.coordinates[0], [5.38720621, 52.15517440], atol=2e-5
    )  # the Dutch grid's origin


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("a,b\nc,d\n", "--header-row, --date-column, --station-column, --value-column"),
        (lines("", lambda d, v, s, t: f"{d:%F},{v},{t}"), "--value-column"),
        (lines("date,p1,p2", lambda d, v, s, t: f"{d:%F},{v},{t}"), "--value-column"),
        ("date" + ",S" * 60_000, "the limit is 50,000"),
    ],
    ids=["no header", "unnamed columns", "unknown columns", "too wide"],
)
def test_refusals_name_the_cure(text, flag):
    with pytest.raises(stcore.InputError, match=flag):
        read(text)


@pytest.mark.parametrize("label", ["{}", "d{:02}", "VALUE{}"])
def test_a_row_for_each_month(label):
    frame = pd.DataFrame({"year": 2003, "month": DAYS.month, "day": DAYS.day, "v": RAIN[:, 0]})
    table = (
        frame.pivot(index=["year", "month"], columns="day", values="v")
        .fillna(-99)
        .rename(columns=label.format)
    )
    assert_allclose(read(table.to_csv()).values[0, :, 0], RAIN[:, 0])
    turned = frame.pivot(index=["year", "day"], columns="month", values="v").set_axis(MONTHS, axis=1)
    assert_allclose(read(turned.to_csv()).values[0, :, 0], RAIN[:, 0])


def test_stations_numbered_like_days_stay_stations():
    months = pd.date_range("2001-01-01", periods=60, freq="MS")
    frame = pd.DataFrame(
        np.random.default_rng(0).uniform(1, 90, (60, 31)), pd.Index(months, name="date"), range(1, 32)
    )
    assert (
        stcore.read(frame, stcore.Sites.from_xy(np.arange(62).reshape(31, 2), names=range(1, 32))).step
        == "month"
    )


@pytest.mark.parametrize(
    "above",
    [
        "# Latitude: 52.25\n# Longitude: 13° 30' E\n# Elevation (m): 48\n# Units: mm\n# Missing value: -7\n",
        "Location: Latitude  52.25   Longitude 13.5\nAltitude,48\nThe value for missing data: -7\nrain   "
        "Daily sum (mm)\n",
    ],
)
def test_the_lines_above_a_table(above):
    data = read(above + lines("date,rain", lambda d, v, s, t: f"{d:%F},{-7 if d.day_of_year == 9 else v}"))
    assert (data.sites.coordinates.tolist(), data.sites.covariates["altitude"][0], data.units) == (
        [[13.5, 52.25]],
        48,
        "mm",
    )
    assert np.flatnonzero(np.isnan(data.values)).tolist() == [8]


def test_a_download_with_its_other_files(tmp_path):
    history = (
        "station;lon;lat;valid from\nA;10;50;1950-01-01\nA;13.1;52.2;1990-01-01\nB;13.4;52.5;1950-01-01\n"
    )
    listed = "station;Parameter;Einheit;von_datum;bis_datum\nA;RS;mm;19500101;20200101\n" * 2
    values = lines("station,date,rain", lambda d, v, s, t: f"{s},{d:%F},{v}", (0, 1))
    data = stcore.read(
        folder(tmp_path, values=values, places=history, sensors=listed, metadata='a,"b\n2003-01-01,1\n')
    )
    assert_allclose(data.values[0], RAIN)
    assert data.sites.coordinates[0].tolist() == [13.1, 52.2] and noted(data, "Passed over 2")


def test_a_station_list_in_aligned_columns():
    places = "id hoehe geoBreite geoLaenge name\n-- ---- ----\n"
    places += "001  5  52.2 13.1 Bad Ems am See   Frei\n002 61 52.5 13.4 Au\n"
    data = read(lines("station,date,rain", lambda d, v, s, t: f"{1 + (s == 'B')},{d:%F},{v}", (0, 1)), places)
    assert data.sites.coordinates.tolist() == [[13.1, 52.2], [13.4, 52.5]]


@pytest.mark.parametrize(
    ("head", "marks", "options", "gaps"),
    [
        ("Climate ID,Date/Time,Total Precip (mm),Total Precip Flag", {5: "C", 6: "A", 9: "T"}, {}, [4, 5]),
        ("station,date,rain,rain_quality", {5: "suspect", 6: "good"}, {}, [4]),
        ("station,date,rain,flag", {5: "Z", 6: "X"}, {"drop_flags": "z"}, [4]),
        ("station,date,rain,Days of accumulation", {7: 3, 9: 1}, {}, [4, 5, 6]),
    ],
)
def test_flags_and_periods(head, marks, options, gaps):
    data = read(lines(head, lambda d, v, s, t: f"7,{d:%F},{v},{marks.get(d.day_of_year, '')}"), **options)
    assert np.flatnonzero(np.isnan(data.values)).tolist() == gaps and noted(data, "Dropped")
    assert noted(data, "flag X in flag, whose meaning") == bool(options)


def test_knmi_hours_snow_codes_and_networks(tmp_path):
    hours = "# STN,YYYYMMDD,H,RH\n" + "".join(f"260,20030101,{hour},{hour}\n" for hour in range(1, 25))
    data = read(hours)
    assert (data.step, data.values[0, :24, 0].tolist()) == ("hour", list(range(1, 25)))
    manual = lines(
        "STN,YYYYMMDD,RD,SX", lambda d, v, s, t: f"260,{d:%Y%m%d},{10 * v:.0f},{997 if d.day == 1 else d.day}"
    )
    assert np.nanmax(read(manual, variable="SX").values) == 31
    automatic = lines("STN,YYYYMMDD,RH", lambda d, v, s, t: f"260,{d:%Y%m%d},{10 * v:.0f}", (1,))
    places = io.StringIO(PLACES.replace("A", "260-manual").replace("B", "260-automatic"))
    assert_allclose(
        stcore.read(folder(tmp_path, a=manual, b=automatic), places).values[0], 10 * RAIN[:, ::-1]
    )


def test_mixed_units_are_converted_wherever_they_stand(tmp_path):
    def in_own(value, station):
        return value / 25.4 if station == "B" else value

    wide = pd.DataFrame(RAIN / [1, 25.4], pd.Index(DAYS, name="date"), ["A (mm)", "B (in)"]).to_csv()
    below = wide.replace("date,A (mm),B (in)", "date,A,B\n,mm,inches")
    long = lines(
        "station,date,value,unit",
        lambda d, v, s, t: f"{s},{d:%F},{in_own(v, s)},{'in' if s == 'B' else 'mm'}",
        (0, 1),
    )
    for text in (wide, below, long):
        assert_allclose(read(text, PLACES).values[0], RAIN, atol=1e-6)
        assert_allclose(read(text, PLACES, units="cm").values[0], RAIN / 10, atol=1e-6)
    celsius = lines("date,tmax (deg C)", lambda d, v, s, t: f"{d:%F},{t}")
    fahrenheit = lines(
        "date,tmax [Fahrenheit]", lambda d, v, s, t: f"{d:%F},{-9999 if d.day_of_year == 1 else 1.8 * t + 32}"
    )
    data = stcore.read(folder(tmp_path, A=celsius, B=fahrenheit), io.StringIO(PLACES))
    assert_allclose(data.values[0, :, 1], [np.nan, *HEAT[1:]])
    with pytest.raises(stcore.InputError, match="The units differ"):
        stcore.read(
            folder(tmp_path, B=lines("date,tmax (m/s)", lambda d, v, s, t: f"{d:%F},{t}")), units="°C"
        )


@pytest.mark.parametrize(
    ("zone", "lon"), [("Europe/Berlin", 13), ("Europe/London", 0), ("Asia/Tokyo", 139), ("Asia/Kolkata", 78)]
)
def test_local_midnight_in_utc(zone, lon):
    stamps = DAYS.tz_localize(zone).tz_convert("UTC")
    sites = stcore.Sites.from_lonlat([lon + 0.1, lon + 0.3], [40, 40], names=list("AB"))
    text = pd.DataFrame(RAIN, pd.Index(stamps.strftime("%FT%H:%MZ"), name="date"), list("AB")).to_csv()
    grid = xr.Dataset(
        {"pr": (("time", "lon"), RAIN)},
        {"time": stamps.tz_localize(None), "lon": [lon + 0.1, lon + 0.3], "lat": 40.0},
    )
    for data in (stcore.read(io.StringIO(text), sites, months="4-5"), stcore.read(grid, months="4-5")):
        assert_allclose(data.values[0], RAIN[90:151])
        assert noted(data, "local midnight")


def test_an_evening_reading_keeps_its_day_and_a_doubt_can_be_settled():
    frame = pd.DataFrame(RAIN, DAYS + pd.Timedelta("18h"), list("AB"))
    assert_allclose(stcore.read(frame.tz_localize("UTC"), io.StringIO(PLACES)).values[0], RAIN)
    frame.index = DAYS - pd.Timedelta("1h")
    assert noted(stcore.read(frame, io.StringIO(PLACES)), "--time-zone")
    assert_allclose(stcore.read(frame, io.StringIO(PLACES), time_zone="+01:00").values[0], RAIN)


@pytest.mark.parametrize("spelling", ["2001-{:02}-{:02}", "{1}/{0}/2001", "2001{:02}{:02}"])
def test_a_models_calendar_in_a_table(spelling):
    rows = [f"{spelling.format(k // 30 + 1, k % 30 + 1)},{RAIN[k, 0]}" for k in range(360)]
    data = read("\n".join(["date,rain", *rows]), months="2-3")
    assert data.calendar == "360_day" and data.values[0, :, 0].tolist() == RAIN[30:90, 0].tolist()


@pytest.mark.parametrize(("begin", "stamp"), [(0, 24), (8, 32), (-1, -1), (0, 12)])
def test_time_bounds(begin, stamp):
    hours = 24 * np.arange(365)
    clock = {"units": "hours since 2003-01-01", "bounds": "edges"}
    variables = {
        "pr": (("time", "lon"), RAIN),
        "edges": (("time", "two"), hours[:, None] + [begin, begin + 24]),
    }
    data = stcore.read(
        xr.Dataset(variables, {"time": ("time", hours + stamp, clock), "lon": [5.0, 6.0], "lat": 40.0})
    )
    assert_allclose(data.values, RAIN[None])
    assert noted(data, "by their bounds") == (stamp != 12)


def test_a_projected_grid_in_units_of_100_km():
    axes = {name: (name, values, {"units": "100 km"}) for name, values in (("y", [0.0]), ("x", [0.0, 0.5]))}
    dataset = xr.Dataset({"pr": (("time", "y", "x"), RAIN[:, None])}, {"time": DAYS, **axes})
    assert stcore.read(dataset).sites.coordinates.tolist() == [[0, 0], [50, 0]]
    mapping = {"grid_mapping_name": "mercator", "longitude_of_projection_origin": 10, "standard_parallel": 0}
    dataset["crs"], dataset.pr.attrs["grid_mapping"] = ((), 0, mapping), "crs"
    assert_allclose(
        stcore.read(dataset).sites.coordinates, [[10, 0], [10 + np.degrees(50 / 6378.137), 0]], atol=1e-6
    )


def test_unsigned_bytes_and_each_stations_own_times(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, size in (("station", 2), ("obs", 3)):
            file.createDimension(name, size)
        for name, values in (("lon", [5, 6]), ("lat", [50, 51])):
            file.createVariable(name, "f8", ("station",))[:] = values
        time = file.createVariable("time", "f8", ("station", "obs"), fill_value=-1)
        time.units, time[:] = "days since 2003-01-01", [[0, 1, 2], [1, 2, -1]]
        rain = file.createVariable("pr", "i1", ("station", "obs"), fill_value=-1)
        rain.set_auto_maskandscale(False)
        rain[:] = np.uint8([[10, 200, 255], [129, 253, 0]]).view(np.int8)
        rain.setncatts(
            {"_Unsigned": "true", "scale_factor": 0.5, "valid_range": np.uint8([0, 250]).view(np.int8)}
        )
    assert_allclose(
        stcore.read(tmp_path / "a.nc", min_coverage=0).values[0, :3],
        [[5, np.nan], [100, 64.5], [np.nan, np.nan]],
    )


def test_a_long_table_in_pieces_with_names_that_grow(monkeypatch):
    names = {"A": "7", "B": "Zürich Fluntern, am Berg"}
    text = lines("station,date,value", lambda d, v, s, t: f'"{names[s]}",{d:%F},{v}', (0, 0, 1)) + "\n,,\n"
    monkeypatch.setattr(delimited, "PIECE_BYTES", 3000)
    data = read(text, f'station,x,y\n007,0,0\n"{names["B"]}",5,5\n')
    assert data.sites.names == ("007", names["B"])
    assert_allclose(data.values[0], RAIN)


def test_a_station_number_in_a_spreadsheets_exponent_form():
    values, places = "date,3.28E+02,329\n2001-01-01,1,2\n2001-01-02,3,4", "station,x,y\n328,0,0\n329,30,400"
    assert stcore.read(io.StringIO(values), io.StringIO(places), coordinates="km").sites.names[0] == "328"
