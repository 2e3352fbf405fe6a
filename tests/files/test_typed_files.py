"""Files that people save or type: the same in every form, and never a traceback."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import thermotile
from tests.support.typed_files import (
    EDITS,
    TABLE_FORMS,
    TEXT_FORMS,
    damaged,
    fuzzed,
    or_refused,
    saved,
)
from thermotile.analysis.validation.options import StationOptions
from thermotile.analysis.validation.read_stations import read_stations
from thermotile.analysis.zonal.read_zones import read_zones
from thermotile.files.odl import parse_metadata
from thermotile.files.tables import format_csv
from thermotile.files.text import read_text
from thermotile.methods.atmosphere.read_targets import read_targets
from thermotile.methods.emissivity.read_class_table import read_classes
from thermotile.methods.rectification.read_control_points import read_points
from thermotile.methods.smile.read_shifts import read_shifts
from thermotile.methods.unmixing.endmembers.read_csv import read_endmembers
from thermotile.methods.unmixing.endmembers.read_library import read_spectra
from thermotile.options.groups import AreaOptions
from thermotile.readers.area import area_of
from thermotile.readers.envi.header import parse_header
from thermotile.readers.landsat.mtl import parse_mtl
from thermotile.readers.weather.soundings import read_ascents
from thermotile.runner.recipe import make_recipe
from thermotile.sensors.sensor_file import load_sensor, parse_sensor


def readings(url, **options):
    found = read_stations(url, StationOptions(**options))
    times = np.zeros_like(found.x) if found.times is None else found.times
    return np.c_[found.x, found.y, times, found.values].tolist()


def tower(url):
    return readings(url, location="1,2", time_zone="CET")


TABLES = {
    "endmembers": (
        "name,emissivity,B1,B2\nforêt,0.985,0.03,0.41\nsoil,0.968,0.25,0.3\n",
        lambda url: [
            (m.name.lower(), m.emissivity, m.spectrum) for m in read_endmembers(url).members
        ],
    ),
    "points": (
        "id,column,row,x,y\nè,1.5,2.25,500000.5,4000000.5\n2,30.5,9.5,500900.25,3999000.5\n",
        lambda url: np.c_[read_points(url).pixels, read_points(url).places].tolist(),
    ),
    "targets": (
        "name,column,row,B1\nbéton,4,5,0.35\nsea,9,8,0.02\n",
        lambda url: read_targets(url).reflectances.tolist(),
    ),
    "classes": (
        "code,name,emissivity\n1,forêt,0.985\n2,soil,0.96\n",
        lambda url: [(c.code, c.emissivity.tolist()) for c in read_classes(url, ["B10"])],
    ),
    "stations": (
        "site,lon,lat,lst\nÉvora,-7.91,38.57,301.5\nb,-8.5,38.25,299.25\n",
        readings,
    ),
    "logger": (
        "site,lon,lat,time (UTC+1),Surface temp (°C)\nÉvora,-7.91,38.57,2021-05-25 12:15,28.5\n"
        "b,-8.5,38.25,2021-05-25 12:30,26.25\nc,-8.5,38.25,2021-05-25 12:30,-9999\n",
        readings,
    ),
    "dates": ("date,time,lst\n25/05/2021,11:15 AM,300.5\n01/06/2021,1:15 PM,301\n", tower),
    "campbell": (
        "TOA5,roof,CR1000\nTIMESTAMP,RECORD,PTemp_C,IRT_Avg\nTS,RN,Deg C,Deg C\n,,Smp,Avg\n"
        "2021-05-25 11:14,0,20,26.5\n2021-05-25 11:20,1,20,27.85\n",
        tower,
    ),
    "fluxes": (
        "TIMESTAMP_START,TIMESTAMP_END,TA,LW_IN,LW_OUT\n202105251100,202105251130,20.5,350.5,459.3\n"
        "202105251130,202105251200,20,9999,480\n202105251200,202105251230,20,352.125,500\n",
        tower,
    ),
    "profiles": (
        "time,lat,lon,pressure,temperature,relative humidity\nUTC,deg,deg,hPa,°C,%\n"
        + "".join(
            f"2021-05-25 {hour}:00,38.75,-9.125,{level}\n"
            for hour in ("00", "12")
            for level in ("1005.5,20.5,62", "850,11.25,49.5", "700,3,35", "500,-12.5,28")
        ),
        lambda url: [(a.time, a.place, np.r_[a[3:6]].tolist()) for a in read_ascents(url)],
    ),
}
RECIPE = '# Évora\n[[step]]\nname = "unmix"\nsolver = "fcls"\n'
RECIPE += '[[step]]\nname = "lst"\nwater_vapour = 1.5\n'
SENSOR = """# Évora
instrument = "camera"
[bands.T1]
role = "thermal"
wavelength = 10.9
fwhm = 1.0
response = { wavelength = [10.2, 10.6, 11.2, 11.6], values = [0, 1.0, 0.9, 0] }
"""
POLYGONS = """{"type": "FeatureCollection", "features": [
{"type": "Feature", "properties": {"name": "Évora", "n": 1}, "geometry":
{"type": "Polygon", "coordinates": [[[-8, 38.5], [-7.5, 38.5], [-7.5, 39.5], [-8, 38.5]]]}}]}
"""
SURFRAD = " Alamosa\n 37.70 105.92 2317 m version 1\n" + "".join(
    f" 2016 1 1 1 0 {minute} 0.0 91.6" + f" 28{minute}.5 0" * 20 + "\n" for minute in (0, 1)
)


def thermal_band(url):
    (band,) = (band.band() for band in load_sensor(url, read_text).bands.values())
    return [band.wavelength, band.k1, band.k2] if band.k1 > 0 else [band.wavelength]


def zones(url):
    found = read_zones(url, None, None)
    return found.names, shapely.area(found.shapes).tolist(), area_of(AreaOptions(aoi=url)).box


TEXTS = {
    "sensor.toml": (SENSOR, thermal_band),
    "zones.geojson": (POLYGONS, zones),
    "slv16001.dat": (SURFRAD, readings),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.parametrize("name", TEXTS)
def test_other_texts_read_the_same_in_every_form(tmp_path, name, form):
    text, read = TEXTS[name]
    expected = read(saved(tmp_path, text, name))
    assert len(expected) > 1 and read(saved(tmp_path, TEXT_FORMS[form](text), name)) == expected


@pytest.mark.parametrize("form", ["CRLF", "decimal commas", "workbook"])
@pytest.mark.parametrize(
    ("heading", "cell"), [("e", "98.5%"), ("e (%)", "98.5"), ("e (%)", "98.5%"), ("e %", "98.5")]
)
def test_a_percentage_is_divided_once(tmp_path, form, heading, cell):
    url = saved(tmp_path, TABLE_FORMS[form](f"code,{heading}\n1,{cell}\n"))
    assert read_classes(url, ["B10"])[0].emissivity == pytest.approx([0.985])


@pytest.mark.parametrize("form", TABLE_FORMS)
@pytest.mark.parametrize("table", TABLES)
def test_tables_read_the_same_in_every_form(tmp_path, table, form):
    text, read = TABLES[table]
    expected = read(saved(tmp_path, text.encode(), "plain.csv"))
    assert len(expected) == 2 and read(saved(tmp_path, TABLE_FORMS[form](text))) == expected


@pytest.mark.parametrize("form", [*TEXT_FORMS, "capitals"])
def test_recipes_and_headers_read_the_same_in_every_form(tmp_path, form):
    steps = make_recipe(saved(tmp_path, TABLE_FORMS[form](RECIPE), "r.toml"), {}).steps
    assert (steps[1].solver, steps[3].water_vapour) == ("fcls", 1.5)
    header = "ENVI\ndescription = {Évora}\nsamples = 2\nlines = 1\n"
    header += "bands = 1\ndata type = 1\ninterleave = bsq\n"
    url = saved(tmp_path, TABLE_FORMS[form](header), "cube.hdr")
    Path(url).with_suffix(".img").write_bytes(b"\x07\x09")
    scene = thermotile.open_scene(url)
    assert scene.image.values.tolist() == [[[7, 9]]]


def test_a_unit_survives_the_guess_of_a_code_page(tmp_path):
    text = "site,lon,lat,LST (°C)\n\u0421\u0443\u0437\u0443,1,2,26.85\n"
    assert readings(saved(tmp_path, text.encode("cp1251"))) == [[1, 2, 0, pytest.approx(300)]]


@fuzzed(60)
@given(
    st.lists(st.tuples(st.floats(8, 14), st.floats(-1, 1e30)), min_size=2, max_size=5),
    st.floats(9, 13),
)
def test_any_response_gives_the_planck_curve_of_its_wavelength_or_is_refused(points, centre):
    wavelength, values = map(list, zip(*points, strict=True))
    text = f"[bands.T]\nwavelength = {centre}\n"
    text += f"response = {{ wavelength = {wavelength}, values = {values} }}"
    with or_refused("fuzz.toml"):
        band = parse_sensor(text, "fuzz.toml").band("T")
        assert band.k2 == pytest.approx(14388 / centre, rel=0.1)


def test_a_column_of_a_spreadsheets_errors_is_no_remark(tmp_path):
    with pytest.raises(thermotile.InputError, match="#REF!"):
        read_endmembers(saved(tmp_path, b"name,green,red,nir\na,.1,#REF!,.3\nb,.2,#REF!,.1\n"))


def test_column_numbers_alone_are_no_shifts(tmp_path):
    with pytest.raises(thermotile.InputError, match="no shifts"):
        read_shifts(saved(tmp_path, b"column\n0\n1\n2\n"), np.array([700.0, 760.0]), 3)


@pytest.fixture(scope="module")
def parsers(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")

    def sample(pattern):
        return next(data.glob(pattern)).read_text(errors="replace")

    def from_file(read, name):
        return lambda text: read(saved(folder, text, name))

    found = {name: (text, from_file(read, "fuzz.csv")) for name, (text, read) in TABLES.items()}
    found |= {name: (text, from_file(read, f"fuzz-{name}")) for name, (text, read) in TEXTS.items()}
    library = re.sub(r"(?s)(.{2500}).*", r"\1", sample("speclib/ecostress/water.sea*"))
    return found | {
        "mtl": (sample("landsat/*gulfcoast/*MTL.txt"), lambda text: parse_mtl(text, "fuzz")),
        "xml": (sample("landsat/*colombia/*MTL.xml"), lambda text: parse_mtl(text, "fuzz")),
        "odl": (
            sample("aster/metadata-only/*.met")[:6000],
            lambda text: parse_metadata(text, "fuzz"),
        ),
        "envi": (sample("envi/headers-only/DLR*"), lambda text: parse_header(text, "fuzz")),
        "pts": (sample("gcp/envi*/*"), from_file(read_points, "fuzz.pts")),
        "qgis": (sample("gcp/qgis*/*"), from_file(read_points, "fuzz.points")),
        "library": (library, from_file(lambda url: read_spectra([url]), "fuzz.spectrum.txt")),
        "recipe": (RECIPE, from_file(lambda url: make_recipe(url, {}), "fuzz.toml")),
    }


@pytest.mark.parametrize(
    "name", [*TABLES, *TEXTS, "mtl", "xml", "odl", "envi", "pts", "qgis", "library", "recipe"]
)
@fuzzed(100)
@given(edits=EDITS)
def test_damaged_files_are_read_or_refused_in_a_few_lines(parsers, name, edits):
    text, parse = parsers[name]
    with or_refused("" if name == "recipe" else "fuzz"):  # a wrong option is named by its step
        assert parse(damaged(text, edits)) is not None


@pytest.mark.parametrize("name", ["stations", "logger", "fluxes", "slv16001.dat"])
@fuzzed(60)
@given(edits=EDITS)
def test_damage_to_the_last_row_changes_no_other_reading(parsers, name, edits):
    text, parse = parsers[name]
    start = text.rindex("\n", 0, -1) + 1
    with or_refused("fuzz"):
        found = parse(text[:start] + damaged(text[start:], edits))
        assert found[0] == parse(text)[0] and np.isfinite(found).all()


@given(st.integers(0, 7), st.sampled_from(["", "x", "1.2.3", "nan", "1e999", "--1", "1 2"]))
def test_a_spoilt_coordinate_is_never_a_number(parsers, cell, text):
    rows = [["1.5", "2.5", "500000", "4000000"], ["30.5", "9.5", "500900", "3999000"]]
    rows[cell // 4][cell % 4] = text
    table = "\n".join(",".join(row) for row in [["column", "row", "x", "y"], *rows])
    with pytest.raises(thermotile.InputError):
        parsers["points"][1](table)


@given(st.lists(st.text(',;"=+-@ab\t', min_size=1, max_size=6), min_size=2, max_size=4))
def test_written_csv_keeps_each_cell_and_starts_none_as_a_formula(cells):
    text = format_csv([f"c{n}" for n in range(len(cells))], [cells])
    written = list(csv.reader(io.StringIO(text)))[1]
    assert [cell.removeprefix("'") for cell in written] == cells
    assert not any(cell.startswith(tuple("=+-@\t")) for cell in written)
