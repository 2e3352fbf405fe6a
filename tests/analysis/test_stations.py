"""Station tables as loggers, spreadsheets and tower networks write them. All but the SURFRAD and
AmeriFlux samples are synthetic."""

import re
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
import rasterio
from affine import Affine

import thermotile
from tests.support.catalogs import write_catalog
from tests.support.geometry import write_tiff
from tests.support.series import Described
from thermotile.analysis.validation import flux_towers
from thermotile.analysis.validation.options import StationOptions
from thermotile.analysis.validation.read_stations import read_stations

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

PLACE = Affine(0.01, 0, -9.2, 0, -0.01, 38.75), "EPSG:4326"
LST = 300 + np.arange(9.0).reshape(3, 3)
STATIONS = {"Ajuda": (-9.195, 38.745, 300), "Graça": (-9.175, 38.725, 308)}
OVERPASS = datetime(2021, 5, 25, 11, 14)


def estimate_at(path, when, place=PLACE, values=LST):
    write_tiff(path, values[None], *place)
    with rasterio.open(path, "r+") as file:
        file.update_tags(**({"datetime": when.isoformat()} if when else {}))
    return path


@pytest.fixture
def estimate(tmp_path):
    return estimate_at(tmp_path / "lst.tif", OVERPASS)


def readings(days=(0, 16)):
    """Readings every 10 minutes, warming by 2.5 K an hour. That at 11:15 UTC is 1 K too warm."""
    for name, (lon, lat, kelvin) in STATIONS.items():
        for day in days:
            for minutes in range(-120, 121, 10):
                when = OVERPASS + timedelta(days=day, minutes=minutes + 1)
                yield f"{name},{lon},{lat}", when, kelvin + 1 + minutes / 24 + day


def table(folder, header, cells, rows=None, above=""):
    lines = [f"{place},{cells(when, kelvin)}" for place, when, kelvin in rows or readings()]
    (folder / "t.csv").write_text(
        "\n".join([f"{above}station,longitude,latitude,{header}", *lines])
    )
    return folder / "t.csv"


def pairs(estimate, reference, **options):
    row = thermotile.validate(estimate, reference, workers=0, **options).iloc[0]
    return row["count"], pytest.approx(row.bias, abs=0.01)


def local(when):
    return when + timedelta(hours=1)


FORMS = {
    "time,value": lambda t, k: f"{t.isoformat()},{k}",
    "time_utc,value": lambda t, k: f"{t:%Y-%m-%d %H:%M},{k}",
    "time (UTC+1),value": lambda t, k: f"{local(t):%Y-%m-%d %H:%M},{k}",
    "Time [Europe/Lisbon],LST": lambda t, k: f"{local(t):%d.%m.%Y %H:%M:%S},{k}",
    "timestamp,value": lambda t, k: f"{local(t):%Y-%m-%d %H:%M} GMT+01:00,{k}",
    "time_local,time_utc,lst": lambda t, k: f"{local(t)},{t},{k}",
    "time,tz,lst": lambda t, k: f"{local(t)},+01:00,{k}",
    "time,temp_c": lambda t, k: f"{t},{k - 273.15}",
    "time,temperature (°F)": lambda t, k: f"{t},{k * 1.8 - 459.67}",
    "time,RH,air_temp_C,surfaceTemp_degC": lambda t, k: f"{t},50,20,{k - 273.15}",
    "Time,Value": lambda t, k: f"{t.month}/{t.day}/{t.year} {t:%I:%M %p},{k}",
    "datetime,value": lambda t, k: f"{t:%d/%m/%Y %H:%M},{k}",
    "date,time,value": lambda t, k: f"{t:%d/%m/%Y,%H:%M},{k}",
    "Date,Time (CET),T [K]": lambda t, k: f"{local(t):%d-%b-%y,%H%M},{k}",
    "year,month,day,hour,minute,lst": lambda t, k: f"{t:%Y,%m,%d,%H,%M},{k}",
    "year,doy,hour,lst": lambda t, k: f"{t:%Y,%j},{t.hour + t.minute / 60},{k}",
    "when,lst": lambda t, k: f"{t:%Y/%m/%d %H:%M},{k}",
    "timestamp,lst": lambda t, k: f"{t:%Y%m%d%H%M},{k}",
    "time,lst": lambda t, k: f"{(t - datetime(1970, 1, 1)).total_seconds():.0f},{k}",
    "date,lst": lambda t, k: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.6f},{k}",
}


@pytest.mark.parametrize("header", FORMS)
def test_every_form_gives_each_stations_nearest_reading(estimate, tmp_path, header):
    assert pairs(estimate, table(tmp_path, header, FORMS[header])) == (2, -1)


def test_a_zone_above_the_header_counts_and_a_missing_one_is_warned_of(estimate, tmp_path):
    def cells(when, kelvin):
        return f"{local(when):%d/%m/%Y,%H:%M},{kelvin}"

    titled = table(tmp_path, "date,time,value", cells, above="Time zone: UTC+1\n")
    assert pairs(estimate, titled) == (2, -1)
    bare = table(tmp_path, "date,time,value", cells)
    assert "--time-zone" in thermotile.validate(estimate, bare, workers=0).attrs["caveats"][0]
    assert pairs(estimate, bare, time_zone="europe/lisbon") == (2, -1)


def test_a_workbook_with_typed_cells_and_a_sheet_of_notes(estimate, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the campaign"])
    sheet = book.create_sheet("Data")
    sheet.append(["Site", "Lon", "Lat", "Date", "Time (UTC)", "LST (°C)"])
    for place, when, kelvin in readings():
        name, lon, lat = place.split(",")
        day, clock = date(*when.timetuple()[:3]), time(when.hour, when.minute)
        sheet.append([name, float(lon), float(lat), day, clock, round(kelvin - 273.15, 3)])
    book.save(tmp_path / "t.xlsx")
    assert pairs(estimate, tmp_path / "t.xlsx") == (2, -1)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(thermotile.InputError, match="sheets Data, Data Copy"):
        pairs(estimate, tmp_path / "t.xlsx")
    (tmp_path / "t.xlsx").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(thermotile.InputError, match="cannot be read as a workbook"):
        pairs(estimate, tmp_path / "t.xlsx")


LOGGERS = {
    "hobo.csv": '"Plot Title: roof"\n"#","Date Time, GMT+01:00","Temp, °F (LGR S/N: 10)"'
    ',"Coupler Attached (LGR S/N: 10)"\n1,05/25/21 11:15:00 AM,70.0,Logged\n'
    "2,05/25/21 12:15:00 PM,82.13,\n",
    "campbell.dat": '"TOA5","roof","CR1000","1","Std.32","CPU:a.CR1","1","Min10"\n'
    '"TIMESTAMP","RECORD","PTemp_C","IRT_Avg"\n"TS","RN","Deg C","Deg C"\n"","","Smp","Avg"\n'
    '"2021-05-25 11:14:00",0,20,"NAN"\n"2021-05-25 11:20:00",1,20,27.85\n',
}


@pytest.mark.parametrize("name", LOGGERS)
def test_a_loggers_own_file_needs_only_its_place(estimate, tmp_path, name):
    (tmp_path / name).write_text(LOGGERS[name])
    with pytest.raises(thermotile.InputError, match="--location"):
        pairs(estimate, tmp_path / name)
    assert pairs(estimate, tmp_path / name, location="-9.195,38.745") == (1, -1)


AT_OVERPASS = [row for row in readings() if row[1] == OVERPASS + timedelta(minutes=1)]


@pytest.mark.parametrize(
    ("header", "cells", "value"),
    [
        ("time,temperature", lambda t, k: f"{t},{k - 273.15}", None),
        ("time,temperature", lambda t, k: f"{t},{k * 1.8 - 459.67}", None),
        ("local time,lst", lambda t, k: f"{local(t)},{k}", "UTC+1"),
        ("time (BST),lst", lambda t, k: f"{local(t)},{k}", "Europe/London"),
        ("time,lst", lambda t, k: f"{local(t)},{k}", "+1"),
        ("time,north,south", lambda t, k: f"{t},{k},280", "North"),
    ],
)
def test_the_advice_of_each_error_gives_the_right_result(
    estimate, cli, tmp_path, header, cells, value
):
    reference = table(tmp_path, header, cells, AT_OVERPASS)
    result = cli("validate", estimate, reference, "--workers", 0)
    assert result.exit_code == 1
    flag, advised = re.search(r"give (--[a-z-]+) ?(\w*)", result.stderr).groups()
    assert pairs(estimate, reference, **{flag[2:].replace("-", "_"): value or advised}) == (2, -1)


def test_the_other_advice_works_too(estimate, tmp_path):
    def advised(estimate, reference, name, value):
        with pytest.raises(thermotile.InputError, match="--" + name.replace("_", "-")):
            pairs(estimate, reference)
        return pairs(estimate, reference, **{name: value})

    june = estimate_at(tmp_path / "june.tif", OVERPASS + timedelta(days=16), values=LST + 16)
    reference = table(tmp_path, "time,lst", FORMS["datetime,value"], list(readings([16])))
    assert advised(june, reference, "date_order", "DMY") == (2, -1)
    reference = table(tmp_path, "time,lst", FORMS["time,value"])
    timeless = estimate_at(tmp_path / "timeless.tif", None)
    assert advised(timeless, reference, "acquired", OVERPASS) == (2, -1)
    reference = table(tmp_path, "time_utc,lst", lambda t, k: f"{local(t)},{k}", AT_OVERPASS)
    assert advised(estimate, reference, "minutes", 61) == (2, -1)
    reference.write_text("x,y,lst\n483054,4288493,301\n")
    assert advised(estimate, reference, "source_crs", "EPSG:32629") == (1, -1)
    reference.write_text("lon,lat,lst\n-9.195,38.745,27.85\n")
    assert pairs(estimate, reference, offset=273.15) == (1, -1)


def test_a_reading_with_only_a_date_goes_with_the_overpass_of_its_local_day(tmp_path):
    sydney = Affine(0.01, 0, 151, 0, -0.01, -33.8), "EPSG:4326"
    estimate = estimate_at(tmp_path / "a.tif", datetime(2021, 5, 24, 23, 43), sydney)
    rows = [f"151.005,-33.805,2021-05-{day},{276 + day}\n" for day in (24, 25, 26)]
    (tmp_path / "t.csv").write_text("lon,lat,date,lst\n" + "".join(rows))
    assert pairs(estimate, tmp_path / "t.csv") == (1, -1)


def test_scenes_of_one_overpass_pair_a_station_once(tmp_path):
    times = "2021-05-25T11:14:00Z", "2021-05-25T11:14:24Z", "2021-06-10T11:14:00Z"
    results = [
        Described(f"s{i}", when, LST + 16 * (i == 2), *PLACE, caveats=("A caveat.",))
        for i, when in enumerate(times)
    ]
    catalog = write_catalog(tmp_path / "results", results)
    reference = table(tmp_path, "time_utc,lst", FORMS["time,value"])
    found = thermotile.validate(catalog, reference, tmp_path / "page.html", units="f", workers=0)
    assert found.loc[0, ["count", "unit"]].tolist() == [4, "°F"]
    measures = found.loc[0, ["bias", "rmse", "mse", "intercept"]].tolist()
    assert measures == pytest.approx([-1.8, 1.8, 3.24, -1.8], abs=0.01)
    assert found.attrs["caveats"] == ["A caveat."]
    page = (tmp_path / "page.html").read_text()
    assert "A caveat." in page and "1.80\xa0°F" in page
    assert pairs(catalog, reference, bbox=(-9.2, 38.74, -9.19, 38.75)) == (2, -1)


def test_fluxes_of_a_known_surface_give_its_temperature():
    # A black body at 300 K emits 459.3 W m-2.
    up = np.array([0.95 * 459.3 + 0.05 * 350, -9999])
    found = flux_towers.surface_temperature(up, np.array([350, 350]), 0.95)
    np.testing.assert_allclose(found, [300, np.nan], atol=0.01)


def test_a_surfrad_day(data, tmp_path):
    from pvlib.iotools import read_surfrad

    file = data / "truth/stations/surfrad-slv16001.dat"
    row = read_surfrad(file)[0].loc["2016-01-01 17:40Z"]
    kelvin = ((row.uw_ir - 0.03 * row.dw_ir) / 0.97 / 5.670374e-8) ** 0.25
    place = Affine(0.1, 0, -106.1, 0, -0.1, 37.85), "EPSG:4326"
    estimate = estimate_at(tmp_path / "a.tif", datetime(2016, 1, 1, 17, 40, 10), place, LST - 30)
    assert pairs(estimate, file) == (1, 274 - kelvin)
    (tmp_path / "days").mkdir()
    (tmp_path / "days/slv16001.dat").write_bytes(file.read_bytes())
    assert pairs(estimate, tmp_path / "days", location=(-106.05, 37.8)) == (1, 270 - kelvin)


def test_an_ameriflux_table_is_in_local_standard_time(data, tmp_path):
    file = data / "truth/stations/AMF_US-CRT_BASE_HH_2-5.csv"
    # The first half hour has 368.5068 W m-2 in and 360.5549 out.
    kelvin = ((360.5549 - 0.02 * 368.5068) / 0.98 / 5.670374e-8) ** 0.25
    estimate = estimate_at(tmp_path / "a.tif", datetime(2011, 1, 1, 5, 28))
    with pytest.raises(thermotile.InputError, match=r"--location.*--time-zone"):
        pairs(estimate, file)
    options = {"location": "-9.195,38.745", "time_zone": "UTC-5", "broadband_emissivity": 0.98}
    assert pairs(estimate, file, **options) == (1, 300 - kelvin)
    with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
        archive.write(file, file.name)
    assert pairs(estimate, tmp_path / "site.zip", **options) == (1, 300 - kelvin)


FLUXNET = "TIMESTAMP_START,TIMESTAMP_END,TA_F,LW_IN_F_MDS,LW_IN_F,LW_IN_F_QC,LW_OUT\n"
FLUXNET += "202105251100,202105251130,20,1,350,0,459.3\n202105251200,202105251230,20,1,350,0,500\n"


def test_a_fluxnet_table_has_no_summer_time_and_must_not_be_daily(estimate, tmp_path):
    (file := tmp_path / "FLX.csv").write_text(FLUXNET)
    options = {"location": "-9.195,38.745", "time_zone": "Europe/Lisbon", "broadband_emissivity": 1}
    assert pairs(estimate, file, **options) == (1, 0)
    file.write_text("# Has TIMESTAMP_START, and more\n" + FLUXNET.replace("TA_F", '"TA, 2 m"'))
    assert pairs(estimate, file, **options) == (1, 0)
    file.write_text("TIMESTAMP,LW_IN_F,LW_OUT\n20210525,350,459.3\n")
    with pytest.raises(thermotile.InputError, match="half-hourly"):
        pairs(estimate, file, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,time,lst\n2021-05-25,0.46875,300\n", "column time.*14:05"),
        ("year,doy,hour,lst\n2021,366,11,300\n", "column doy.*1 to 365"),
        ("year,month,day,lst\n21,5,25,300\n", "four digits"),
        ("year,doy,hour,minute,lst\n2021,145,11,-9999,300\n", "column minute"),
        ("TIMESTAMP_START,TIMESTAMP_END,LW_IN,LW_OUT\n20210521,20210527,350,459\n", "half-hourly"),
        ("time,lst\n2021-05-25T11:00Z,-9999\n", "only gaps"),
        ("time,PTemp_C\n2021-05-25T11:00Z,20\n", "--value-column"),
        (
            FLUXNET.replace("_", " ").replace("202105251130", "202005251130"),
            "line 2.*after the start",
        ),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(thermotile.InputError, match=message):
        read_stations(str(tmp_path / "t.csv"), StationOptions(location="1,2", time_zone="CET"))


def test_two_readings_of_one_station_and_time_are_warned_of(tmp_path):
    rows = [("a", 300), ("a", 300), ("b", 301), ("b", 305)]
    lines = [f"{name},1,2,2021-05-25T11:00Z,{kelvin}\n" for name, kelvin in rows]
    (tmp_path / "t.csv").write_text("station,lon,lat,time,lst\n" + "".join(lines))
    (note,) = read_stations(str(tmp_path / "t.csv")).notes
    assert "same station and time: 1." in note
