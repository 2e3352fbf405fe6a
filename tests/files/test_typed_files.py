"""Files that people save or type: the same in every form, and never a traceback."""

import contextlib
import csv
import io
import os
import re
import resource
import subprocess
import sys
import tarfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermotile
from thermotile.analysis.validation.read_stations import read_stations
from thermotile.files.odl import parse_metadata
from thermotile.files.tables import format_csv
from thermotile.methods.atmosphere.read_targets import read_targets
from thermotile.methods.emissivity.read_class_table import read_classes
from thermotile.methods.rectification.read_control_points import read_points
from thermotile.methods.smile.read_shifts import read_shifts
from thermotile.methods.unmixing.endmembers.read_csv import read_endmembers
from thermotile.methods.unmixing.endmembers.read_library import read_spectra
from thermotile.readers.envi.header import parse_header
from thermotile.readers.landsat.mtl import parse_mtl
from thermotile.runner.recipe import make_recipe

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
        lambda url: np.c_[(s := read_stations(url)).x, s.y, s.values].tolist(),
    ),
}
TEXT_FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
}
TABLE_FORMS = {
    **TEXT_FORMS,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "capitals": lambda text: text.upper().encode(),
    "remarks": lambda text: (
        text.replace("\n", ",checked\n").replace("checked", "Remarks", 1).encode()
    ),
    "title": lambda text: f"Field work, July\n\n{text}".encode(),
}
RECIPE = '# Évora\n[[step]]\nname = "unmix"\nsolver = "fcls"\n'
RECIPE += '[[step]]\nname = "lst"\nwater_vapour = 1.5\n'


def saved(tmp_path, content, name="Αρχείο 1.csv"):
    (tmp_path / name).write_bytes(content)
    return str(tmp_path / name)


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
    saved(tmp_path, b"\x07\x09", "cube.img")
    scene = thermotile.open_scene(saved(tmp_path, TABLE_FORMS[form](header), "cube.hdr"))
    assert scene.image.values.tolist() == [[[7, 9]]]


def test_a_column_of_a_spreadsheets_errors_is_no_remark(tmp_path):
    with pytest.raises(thermotile.InputError, match="#REF!"):
        read_endmembers(saved(tmp_path, b"name,green,red,nir\na,.1,#REF!,.3\nb,.2,#REF!,.1\n"))


def test_column_numbers_alone_are_no_shifts(tmp_path):
    with pytest.raises(thermotile.InputError, match="no shifts"):
        read_shifts(saved(tmp_path, b"column\n0\n1\n2\n"), np.array([700.0, 760.0]), 3)


PIECES = st.sampled_from(
    [*'{}()=",;#\n\t\x00-', "nan", "1e999", "9" * 30, "END_GROUP", "GROUP = ", "é", ""]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), PIECES), min_size=1, max_size=4)


def mutated(text, edits):
    for place, length, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + length :]
    return text


@pytest.fixture(scope="module")
def parsers(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")

    def sample(pattern):
        return next(data.glob(pattern)).read_text(errors="replace")

    def from_file(read, name):
        return lambda text: read(saved(folder, text.encode(), name))

    found = {name: (text, from_file(read, "t.csv")) for name, (text, read) in TABLES.items()}
    library = re.sub(r"(?s)(.{2500}).*", r"\1", sample("speclib/ecostress/water.sea*"))
    return found | {
        "mtl": (sample("landsat/*gulfcoast/*MTL.txt"), lambda text: parse_mtl(text, "MTL")),
        "xml": (sample("landsat/*colombia/*MTL.xml"), lambda text: parse_mtl(text, "MTL")),
        "odl": (
            sample("aster/metadata-only/*.met")[:6000],
            lambda text: parse_metadata(text, "met"),
        ),
        "envi": (sample("envi/headers-only/DLR*"), lambda text: parse_header(text, "hdr")),
        "pts": (sample("gcp/envi*/*"), from_file(read_points, "p.pts")),
        "qgis": (sample("gcp/qgis*/*"), from_file(read_points, "p.points")),
        "library": (library, from_file(lambda url: read_spectra([url]), "a.spectrum.txt")),
        "recipe": (RECIPE, from_file(lambda url: make_recipe(url, {}), "r.toml")),
    }


@pytest.mark.parametrize(
    "name", [*TABLES, "mtl", "xml", "odl", "envi", "pts", "qgis", "library", "recipe"]
)
@settings(max_examples=int(os.environ.get("THERMOTILE_FUZZ", 120)))
@given(edits=EDITS)
def test_damaged_files_are_read_or_refused_in_a_few_lines(parsers, name, edits):
    text, parse = parsers[name]
    try:
        assert parse(mutated(text, edits)) is not None
    except thermotile.ThermotileError as error:
        assert 10 < len(str(error)) < 700


@given(st.integers(0, 7), st.sampled_from(["", "x", "1.2.3", "nan", "1e999", "--1", "1 2"]))
def test_a_spoilt_coordinate_is_never_a_number(parsers, cell, text):
    rows = [["1.5", "2.5", "500000", "4000000"], ["30.5", "9.5", "500900", "3999000"]]
    rows[cell // 4][cell % 4] = text
    table = "\n".join(",".join(row) for row in [["column", "row", "x", "y"], *rows])
    with pytest.raises(thermotile.InputError):
        parsers["points"][1](table)


def oversized(folder):
    """Inputs past each limit, as arguments, and how many there are."""
    header = "ENVI\nsamples = {}\nlines = {}\nbands = {}\ndata type = 1\ninterleave = bsq\n"
    for name, shape in (("pixels", (70_000, 70_000, 1)), ("bands", (4, 4, 3000))):
        (folder / f"{name}.hdr").write_text(header.format(*shape))
        with (folder / f"{name}.img").open("wb") as file:
            file.truncate(int(np.prod(shape)))
    (folder / "long.img").write_bytes(b"\0")
    (folder / "long.hdr").write_text(header.format(1, 1, 1) + "; padding\n" * 2**21)
    with tarfile.open(folder / "many.tar", "w") as archive:
        for number in range(10_001):
            archive.addfile(tarfile.TarInfo(f"{number}_B1.TIF"))
    yield [*folder.glob("*.hdr"), folder / "many.tar"], 4
    (folder / "spectra.csv").write_text(
        "name,B1,B2\n" + "".join(f"c{n},1,2\n" for n in range(2001))
    )
    yield [folder / "bands.hdr", "--endmembers", folder / "spectra.csv"], 1


def test_input_past_each_limit_is_refused_under_a_2_gb_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))

    for arguments, count in oversized(tmp_path):
        command = [sys.executable, "-m", "thermotile", "run", *arguments, "--workers", "0"]
        done = subprocess.run(
            [*command, "--out", tmp_path / "out"], capture_output=True, text=True, preexec_fn=cap
        )
        assert done.returncode in (1, 2) and done.stderr.count("the limit") == count, done.stderr
    with contextlib.suppress(FileNotFoundError):
        assert not list((tmp_path / "out/items").iterdir())


@given(st.lists(st.text(',;"=+-@ab\t', min_size=1, max_size=6), min_size=2, max_size=4))
def test_written_csv_keeps_each_cell_and_starts_none_as_a_formula(cells):
    text = format_csv([f"c{n}" for n in range(len(cells))], [cells])
    written = list(csv.reader(io.StringIO(text)))[1]
    assert [cell.removeprefix("'") for cell in written] == cells
    assert not any(cell.startswith(tuple("=+-@\t")) for cell in written)
