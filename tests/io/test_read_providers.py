"""Providers' formats, on made-up files and on the real samples."""

import calendar
import csv
import datetime
import io
import zipfile

import numpy as np
import pytest

import stcore

pytestmark = pytest.mark.filterwarnings("ignore::stcore.StcoreWarning")
NAN = np.nan


def ecad(station, rows, element="RR", units="0.1 mm"):
    lines = [
        f"{station:6},{7:6},200103{day:02},{value:5},{flag:5}" for day, (value, flag) in enumerate(rows, 1)
    ]
    return (
        "A made-up series, file created on: 01-02-2020\n\n15-22 DATE : Date YYYYMMDD\n"
        f"24-28 {element}   : Some amount in {units}\n\n"
        f"STAID, SOUID,    DATE,   {element}, Q_{element}\n" + "\n".join(lines)
    )


ECAD = {
    "RR_STAID000012.txt": ecad(12, [(5, 0), (900, 1), (-9999, 9), (0, 0)]),
    "RR_STAID000003.txt": ecad(3, [(1, 0), (2, 0), (3, 0), (4, 0)]),
    "stations.txt": "Made-up stations\n\nSTAID,STANAME   ,CN,      LAT,       LON,HGHT\n\n"
    "    3,HIGHTOWN  ,XX,+51:30:00,-000:15:36,  120\n    4,NOWHERE   ,XX,+99:00:00,+000:00:00,-9999\n"
    "   12,LOWTOWN   ,XX,-10:06:00,+005:45:00,   -2\n",
    "sources.txt": "STAID, SOUID,SOUNAME,CN,LAT,LON,HGHT,ELEI,START,STOP\n"
    "3,7,X,XX,+1:00:00,+1:00:00,1,RR1,20010301,20010304\n",
}


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_ecad_download(tmp_path):
    data = stcore.read(zipped(tmp_path / "download.zip", ECAD))
    np.testing.assert_array_equal(data.values[0, :4], [[1, 5], [2, NAN], [3, NAN], [4, 0]])
    np.testing.assert_allclose(data.sites.coordinates, [[-0.26, 51.5], [5.75, -10.1]])
    assert (data.sites.names, data.units) == (("3", "12"), "0.1 mm")
    assert {name: column.tolist() for name, column in data.sites.covariates.items()} == {
        "altitude": [120, -2]
    }
    assert "Dropped 1 value that ECA&D flags as suspect." in data.notes


def test_quantities_are_not_mixed(tmp_path):
    path = zipped(
        tmp_path / "download.zip",
        ECAD | {"TX.txt": ecad(3, [(-1, 0), (-99, 0), (-80, 0)], "TX", "0.1 &#176;C")},
    )
    with pytest.raises(stcore.InputError, match=r"different quantities.*--variable"):
        stcore.read(path)
    data = stcore.read(path, variable="tx")
    assert (data.values[0, :3, 0].tolist(), data.units) == ([-1, -99, -80], "0.1 °C")


KNMI = """# A made-up export
# STN         LON(east)   LAT(north)  ALT(m)      NAME
# 901         4.500       52.250      -1.10       Polder Airport
# 902:        5.500       51.000      30.00       Hill
# TN        : Laagste (in 0.1 graden Celsius) / Lowest (in 0.1 degrees Celsius)
# RH        : Som (in 0.1 mm) (-1 voor <0.05 mm) / Sum (in 0.1 mm) (-1 for <0.05 mm)
# STN,YYYYMMDD,   TN,   RH
#
  901,20010301,   -1,   -1
  901,20010302,  -30,
  902,20010301,   12,   44
  902,20010302,    0,    0
"""


def test_knmi_trace_is_zero_but_frost_is_not():
    rain, cold = stcore.read(io.StringIO(KNMI)), stcore.read(io.StringIO(KNMI), variable="TN")
    np.testing.assert_array_equal(rain.values[0, :2], [[0, 44], [NAN, 0]])
    assert cold.values[0, :2].tolist() == [[-1, 12], [-30, 0]]
    assert (rain.units, cold.units) == ("0.1 mm", "0.1 °C")
    assert rain.sites.coordinates.tolist() == [[4.5, 52.25], [5.5, 51]]
    assert rain.sites.covariates["altitude"].tolist() == [-1.1, 30]
    assert "Read 1 value of -1, which KNMI writes for a trace, as 0." in rain.notes


def test_knmi_hours_stay_in_their_day():
    text = "# STN,YYYYMMDD,   HH,   RH\n" + "".join(f"901,20010331,{h:5},{h:5}\n" for h in range(1, 25))
    assert stcore.read(io.StringIO(text), months=3).values[0, -24:, 0].tolist() == list(range(1, 25))


def dly(station, element, *days):
    return f"{station}200102{element}" + "".join([*days, *["-9999   "] * (31 - len(days))]) + "\n"


def test_ghcn_dly_and_station_list(tmp_path):
    first = dly("XXC00000001", "TMAX", "  -15  0") + dly(
        "XXC00000001", "PRCP", "   12  0", "    0T 0", " 5000 X0"
    )
    files = {
        "a.dly": first,
        "b.dly": dly("XXC00000002", "PRCP", "    0P 0", "-9999   ", "12345  0").rstrip(),
        "list": "XXC00000001  40.5000 -105.2500 1500.0 CO A, B\nXXC00000002  -4.0000    5.0000 -999.9    C\n",
    }
    path = zipped(tmp_path / "ghcn.zip", files)
    data = stcore.read(path)
    np.testing.assert_array_equal(data.values[0, :3], [[12, 0], [0, NAN], [NAN, 12345]])
    assert (data.values.shape, data.units) == ((1, 28, 2), "0.1 mm")
    assert data.sites.coordinates.tolist() == [[-105.25, 40.5], [5, -4]]
    np.testing.assert_array_equal(data.sites.covariates["altitude"], [1500, NAN])
    assert "Dropped 1 value that failed a GHCN quality check." in data.notes
    assert stcore.read(path, variable="TMAX").values[0, 0].tolist() == [-15]
    with pytest.raises(stcore.InputError, match="line 2: 168 characters"):
        stcore.read(io.StringIO(first[:438]))


EXPORT = 'STATION,DATE,LATITUDE,LONGITUDE,PRCP,PRCP_ATTRIBUTES\nXXC00000001,2001-03-01,4,5,{},",,7"\n'
EXPORT += 'XXC00000001,2001-03-02,4,5,{},",G,7,0700"\n'


@pytest.mark.parametrize(
    ("text", "value", "units"),
    [
        (EXPORT.format("   25", "   99"), 25, "0.1 mm"),
        (EXPORT.format("2.0", "9.0"), 2, "mm"),
        (EXPORT.format("0.10", "9.00"), 0.1, "inches"),
        (
            "XXC00000001,20010301,TMAX,7,,,S,\nXXC00000001,20010301,PRCP,25,,,S,0700\n"
            "XXC00000001,20010302,PRCP,99,,G,S,\n",
            25,
            "0.1 mm",
        ),
        (
            "STATION,DATE,SNOW,Measurement Flag,Quality Flag,PRCP,Measurement Flag,Quality Flag\n"
            "GHCND:XXC00000001,20010301,5, ,G,25, , \nGHCND:XXC00000001,20010302,5, , ,99, ,G\n",
            25,
            "0.1 mm",
        ),
    ],
)
def test_ghcn_csv(text, value, units):
    data = stcore.read(io.StringIO(text))
    np.testing.assert_array_equal(data.values[0, :2, 0], [value, NAN])
    assert (data.units, data.sites.names) == (units, ("XXC00000001",))


def assert_holds(data, expected):
    """`expected` maps (station, YYYYMMDD) to a value, and the data must hold these and no others."""
    array = np.full(data.values.shape, NAN)
    columns = {name: k for k, name in enumerate(data.sites.names)}
    for (station, text), value in expected.items():
        day = datetime.date.fromisoformat(text)
        array[data.blocks.index(str(day.year)), day.timetuple().tm_yday - 1, columns[station]] = value
    np.testing.assert_array_equal(data.values, array)


def split(path):
    return [[cell.strip(" #") for cell in line.split(",")] for line in path.read_text().splitlines()]


def test_real_ecad(real_data):
    folder = real_data / "formats/ecad"
    rows = [row for path in folder.glob("RR*") for row in split(path) if row[0].isdigit()]
    data = stcore.read(folder)
    assert_holds(data, {(row[0], row[2]): float(row[3]) for row in rows if row[4] == "0"})
    (listed,) = (row for row in split(folder / "stations.txt") if row[0] == "32")
    degrees = [sum(int(part) / 60**k for k, part in enumerate(cell.split(":"))) for cell in listed[4:2:-1]]
    assert data.sites.coordinates[0].tolist() == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("knmi_etmgeg/etmgeg_392.txt", "RH"),
        ("knmi_etmgeg/etmgeg_392.txt", "TN"),
        ("knmi_etmgeg/neerslag5.csv", "RH"),
        ("knmi_neerslaggeg/neerslaggeg_DE-BILT_550.txt", "RD"),
        ("knmi_neerslaggeg/neerslaggeg_ESBEEK_831.txt", "RD"),
        ("knmi_neerslaggeg/precipitation_st_anthonis.txt", "RD"),
    ],
)
def test_real_knmi(real_data, name, variable):
    rows = split(path := real_data / "formats" / name)
    column = next(row for row in rows if row[0] == "STN").index(variable)
    lowest = -np.inf if variable == "TN" else 0
    expected = {(r[0], r[1]): max(float(r[column]), lowest) for r in rows if r[0].isdigit() and r[column]}
    assert_holds(stcore.read(path, variable="TN" if variable == "TN" else None, min_coverage=0), expected)


@pytest.mark.parametrize("element", ["PRCP", "TMAX"])
@pytest.mark.parametrize("station", ["USC00305816", "USC00411885"])
def test_real_dly(real_data, station, element):
    expected, path = {}, real_data / f"formats/ghcn_dly/{station}.dly"
    for line in path.read_text().splitlines():
        for day in range(
            calendar.monthrange(int(line[11:15]), int(line[15:17]))[1] * (line[17:21] == element)
        ):
            cell = line[21 + 8 * day :][:8]
            if cell[:5] != "-9999" and cell[6] == " ":
                expected[station, f"{line[11:17]}{day + 1:02}"] = float(cell[:5])
    assert_holds(stcore.read(path, variable=element, months="1-12"), expected)


@pytest.mark.parametrize(
    ("name", "units"),
    [("Seattle2014", "0.1 mm"), ("death_valley_2021_full", "inches"), ("sitka_weather_2021_full", "inches")],
)
def test_real_ghcn_csv(real_data, name, units):
    with (path := real_data / f"formats/ghcn_csv/{name}.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["PRCP"] not in ("", "-9999")]
    data = stcore.read(path)
    assert_holds(data, {(row["STATION"][-11:], row["DATE"]): float(row["PRCP"]) for row in rows})
    assert data.units == units


@pytest.mark.parametrize("name", ["colorado_rain", "eobs_grid_rain", "nl_knmi_gust", "nl_veluwe_rain"])
def test_real_tables(real_data, name):
    header, *rows = csv.reader((real_data / name / "values.csv").read_text().splitlines())
    data = stcore.read(real_data / name / "values.csv", real_data / name / "stations.csv", months="1-12")
    cells = ((s, row[0], cell) for row in rows for s, cell in zip(header[1:], row[1:], strict=True))
    assert_holds(data, {(station, day): float(cell) for station, day, cell in cells if cell})
