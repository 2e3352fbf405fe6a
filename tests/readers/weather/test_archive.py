"""Weather files are read by variable, time and place, whatever they are named."""

import shutil
import zipfile
from datetime import datetime

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from pyhdf.SD import SD, SDC

from tests.support.geometry import write_tiff
from tests.support.typed_files import fuzzed, or_refused, saved
from tests.support.weather import era5, write_grib
from thermotile import InputError
from thermotile.readers.weather import variables as known
from thermotile.readers.weather.altitude import map_height
from thermotile.readers.weather.archive import open_archive

NOON = datetime(2021, 6, 12, 12)


def at(path, variable=known.WATER_VAPOUR, time=NOON, place=(41.0, 1.0), level=known.SURFACE):
    places = np.array(place, float).reshape(2, -1)
    return open_archive(str(path)).sample(variable, time, *places).levels[level]


def uniform(time, **variables):
    return era5([time], [42, 41, 40], [0, 1, 2], **variables)


def test_the_real_grib_is_read_by_variable_and_time(data):
    file = data / "weather/20210612_era5.grib"
    with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), rasterio.open(file) as source:
        # Each hour has 11 messages. 12 June at noon is hour 36.
        stored = source.read([36 * 11 + n for n in (6, 7, 10, 11)])[:, 20, 8]
        place = source.xy(20, 8)[::-1]
    variables = "AIR_TEMPERATURE", "GROUND_PRESSURE", "WATER_VAPOUR", "GROUND_HEIGHT"
    found = [at(file, getattr(known, name), place=place)[0] for name in variables]
    np.testing.assert_allclose(found, stored / [1, 100, 10, 9.80665], rtol=1e-5)
    assert 295 < found[0] < 310 and 1.5 < found[2] < 3.5


@pytest.mark.parametrize(
    ("name", "variable", "time"),
    [("20210112_era5.nc", "tcwv", "2021-01-12T10:20"), ("pr_wtr*", "pr_wtr", "2018-01-01T02:00")],
)
def test_real_netcdf_agrees_with_xarray(data, name, variable, time):
    file = next((data / "weather").glob(name))
    with xr.open_dataset(file) as dataset:
        array = dataset[variable].reset_coords(drop=True).load()
    expected = array.interp(dict(zip(array.dims, (np.datetime64(time), 41.6, 0.9), strict=True)))
    found = at(file, time=datetime.fromisoformat(time), place=(41.6, 0.9))
    assert found == pytest.approx(expected.item() / 10, rel=1e-5)


def test_the_real_mod05_granule_gives_its_own_cells(data, tmp_path):
    file = next((data / "watervapour/mod05-2019336").iterdir())
    names = "Water_Vapor_Infrared", "Latitude", "Longitude"
    stored, latitude, longitude = (SD(str(file)).select(name)[:] for name in names)
    stored, latitude, longitude = (x[stored > 0][::50] for x in (stored, latitude, longitude))
    for path in (file, shutil.copy(file, tmp_path / "renamed.hdf")):
        found = at(path, time=datetime(2019, 12, 2, 1), place=(latitude, longitude))
        np.testing.assert_allclose(found, stored / 1000, atol=0.01)
    with pytest.raises(InputError, match="over the scene"):
        at(file, time=datetime(2019, 12, 2), place=(-latitude[0], longitude[0] + 90))


def test_a_zip_named_as_netcdf_is_read(tmp_path):
    uniform(NOON, tcwv=23.0).to_netcdf(tmp_path / "data_stream-oper_stepType-instant.nc")
    uniform(NOON, tp=1.0).to_netcdf(tmp_path / "data_stream-oper_stepType-accum.nc")
    write_grib(tmp_path / "data.grib", uniform(NOON, t2m=290.0))
    with zipfile.ZipFile(tmp_path / "download.nc", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in tmp_path.glob("data*"):
            archive.write(file, f"era5/{file.name}")
    assert at(tmp_path / "download.nc") == pytest.approx(2.3)
    assert at(tmp_path / "download.nc", known.AIR_TEMPERATURE) == pytest.approx(290, abs=0.01)


def test_a_folder_is_interpolated_across_its_files_and_others_are_passed_over(data, tmp_path):
    uniform("2021-06-12T11:00", tcwv=20.0).to_netcdf(tmp_path / "a.nc")
    write_grib(tmp_path / "b", uniform("2021-06-12T15:00", tcw=90.0, tcwv=40.0))
    uniform(NOON, u10=3.0).to_netcdf(tmp_path / "wind.nc")
    shutil.copy(data / "weather/ERA-5_2019_01_01_T02_00_00.nc", tmp_path)
    (tmp_path / "notes.txt").write_text("Downloaded in June")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:900])
    (tmp_path / "empty.grib").touch()
    assert at(tmp_path) == pytest.approx(2.5, abs=1e-3)
    assert ["cut.nc" in text for text in open_archive(str(tmp_path)).problems] == [True]
    with pytest.raises(InputError, match=r"no column water vapour.*only u10"):
        at(tmp_path / "wind.nc")
    with pytest.raises(InputError, match="hours from the scene"):
        at(tmp_path, time=datetime(2021, 6, 12, 19))


def test_pressure_levels_are_never_taken_for_the_surface(tmp_path):
    levels = uniform(NOON, levels=[850, 500], z=np.reshape([14000, 55000], (2, 1, 1)), t=270.0)
    levels.to_netcdf(tmp_path / "levels.nc")
    for file in (tmp_path / "levels.nc", write_grib(tmp_path / "levels.grib", levels)):
        assert at(file, known.HEIGHT, level=500) == pytest.approx(5608.4, abs=0.2)
        assert at(file, known.TEMPERATURE, level=850) == pytest.approx(270, abs=0.01)
        assert not open_archive(str(file)).has(known.GROUND_HEIGHT)


@pytest.mark.parametrize(
    ("lons", "longitude"),
    [
        (np.arange(0, 360, 5.0), -2.5),
        (np.arange(-180, 180, 5.0), 177.5),
        (np.array([170, 175, -180, -175]), 177.5),
        (np.array([0, 5, 350, 355]), -2.5),
    ],
)
def test_longitudes_wrap(tmp_path, lons, longitude):
    values = 20 + 10 * np.sin(np.radians(lons))
    era5([NOON], [40, 45], lons, tcwv=values).to_netcdf(tmp_path / "e.nc")
    expected = 2 + np.sin(np.radians(longitude))
    assert at(tmp_path / "e.nc", place=(41, longitude)) == pytest.approx(expected, abs=1e-3)


def test_a_wrong_unit_is_refused(tmp_path):
    dataset = uniform(NOON, tcwv=23.0)
    dataset.tcwv.attrs["units"] = "cm"
    dataset.to_netcdf(tmp_path / "e.nc")
    with pytest.raises(InputError, match="impossible"):
        at(tmp_path / "e.nc")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("weather")


@fuzzed(40)
@given(st.data())
def test_any_layout_of_a_netcdf_file_gives_the_same_values(folder, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    times, lats, lons = np.array([-1, 2]), np.array([42, 41.5, 40]), np.array([-3, -1, 2])
    levels = np.array([1000, 850, 500])
    grids = np.meshgrid(times, levels, lats, lons, indexing="ij")
    kelvin = 200 + np.tensordot([2, 0.04, 1, 3], grids, 1)
    dataset = era5(
        np.datetime64(NOON, "h") + times, lats, lons % one_of(360, 360.0), levels, t=kelvin
    )
    if one_of(False, True):
        dataset["longitude"] = lons
    unit, factor = one_of(("hPa", 1), ("millibars", 1), ("Pa", 100))
    dataset["pressure_level"] = "pressure_level", levels * factor, {"units": unit}
    if one_of(False, True):
        dataset["t"] = (dataset.t - 273.15).assign_attrs(units="degC")
    dataset = dataset.isel({dim: slice(None, None, one_of(1, -1)) for dim in dataset.dims})
    dataset = dataset.rename(
        valid_time=one_of("valid_time", "time", "Time", "time1", "date"),
        pressure_level=one_of("pressure_level", "level", "isobaric", "plev"),
        latitude=one_of("latitude", "lat", "LAT"),
    ).expand_dims(one_of({}, {"expver": [1]}, {"number": [0, 1]}))
    dataset = dataset.transpose(*data.draw(st.permutations(list(dataset.dims))))
    packed = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 150.0, "_FillValue": -32767}
    how = {"engine": one_of("scipy", "h5netcdf"), "encoding": {"t": one_of({}, packed)}}
    dataset.to_netcdf(path := saved(folder, b"", "era5.nc"), **how)
    found = at(path, known.TEMPERATURE, place=(41, -0.5), level=850)
    assert found == pytest.approx(200 + 0.04 * 850 + 41 - 1.5, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.expand_dims(step=[0, 12]), "2 values along step"),
        (lambda d: d.stack(cell=["latitude", "longitude"]).reset_index("cell"), "not on a grid"),
        (lambda d: d.assign_coords(latitude=[4.2e6, np.nan, 4e6]), "not on a grid"),
        (lambda d: d.where(d.longitude < 2, -9999), "impossible"),
    ],
)
def test_a_grid_that_would_blend_into_a_plausible_value_is_refused(tmp_path, change, message):
    change(uniform(NOON, tcwv=23.0)).to_netcdf(tmp_path / "e.nc")
    with pytest.raises(InputError, match=message):
        at(tmp_path / "e.nc", place=(41, 1.001))


def grib_2(path, west, millimetres):
    """Write precipitable water at NOON as GRIB edition 2, with GDAL."""
    place = Affine(1, 0, west - 0.5, 0, -1, 42.5), "EPSG:4326"
    source = write_tiff(path.with_suffix(".tif"), np.full((1, 3, 3), float(millimetres)), *place)
    product = {"PDS_PDTN": 0, "PDS_TEMPLATE_ASSEMBLED_VALUES": "1 3 0 0 0 0 0 1 0 200 0 0 255 0 0"}
    rasterio.shutil.copy(source, path, driver="GRIB", IDS=f"REF_TIME={NOON:%FT%T}Z", **product)
    return path


@pytest.mark.parametrize(
    "write",
    [
        grib_2,
        lambda path, west, mm: write_grib(
            path, era5([NOON], [42, 41, 40], west + np.arange(3), tcwv=mm)
        ),
    ],
)
def test_joined_gribs_of_two_areas_are_refused_and_their_folder_is_read(tmp_path, write):
    (tmp_path / "both").mkdir()
    east, west = write(tmp_path / "both/e.grib", 20, 40), write(tmp_path / "both/w.grib", 0, 23)
    assert at(saved(tmp_path, west.read_bytes() * 2, "same.grib")) == pytest.approx(2.3, abs=1e-3)
    with pytest.raises(InputError, match=r"different grids.*give the folder"):
        at(saved(tmp_path, east.read_bytes() + west.read_bytes(), "joined.grib"))
    assert at(tmp_path / "both") == pytest.approx(2.3, abs=1e-3)


@pytest.fixture(scope="module")
def files(data, folder):
    """The bytes of a file of each format, with a time and a place that it covers."""
    whole = uniform(NOON, t2m=290.0, tcwv=23.0)
    whole.to_netcdf(folder / "4.nc", engine="h5netcdf")
    whole.to_netcdf(folder / "3.nc", engine="scipy")
    write_grib(folder / "1.grib", whole), grib_2(folder / "2.grib", 0, 23)
    with zipfile.ZipFile(folder / "cds.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(folder / "3.nc", "fuzz.nc")
    found = {name: ((folder / name).read_bytes(), {}) for name in FORMATS[:-1]}
    granule = next((data / "watervapour/mod05-2019336").iterdir())
    stored = SD(str(granule))
    cell = stored.select("Water_Vapor_Infrared")[:].argmax()
    place = [stored.select(name)[:].flat[cell] for name in ("Latitude", "Longitude")]
    return found | {
        "MOD05": (granule.read_bytes(), {"time": datetime(2019, 12, 2), "place": place})
    }


FORMATS = "3.nc", "4.nc", "1.grib", "2.grib", "cds.zip", "MOD05"


@pytest.mark.parametrize("name", FORMATS)
@fuzzed(12)
@given(share=st.floats(0.05, 1))
def test_a_cut_file_gives_the_right_value_or_is_refused(files, folder, name, share):
    content, where = files[name]
    right = at(saved(folder, content, "whole"), **where)
    with or_refused("fuzz"):
        found = at(saved(folder, content[: int(share * len(content))], "fuzz"), **where)
        assert found == right


def test_a_damaged_hdf4_file_does_not_spoil_the_next_one(files, tmp_path):
    file = SD(str(tmp_path / "small.hdf"), SDC.WRITE | SDC.CREATE)
    file.title = "An attribute is stored as a Vdata, whose tag is 1962."
    file.end()
    content = (tmp_path / "small.hdf").read_bytes()
    objects = np.frombuffer(content, ">u2", 6 * int.from_bytes(content[4:6]), 10).reshape(-1, 6)
    vdata = 10 + 12 * np.flatnonzero(objects[:, 0] == 1962)[0]
    spoilt = content[: vdata + 8] + b"\xff" + content[vdata + 9 :]  # its length becomes negative
    with pytest.raises(InputError, match="get the file again"):
        at(saved(tmp_path, spoilt, "spoilt.hdf"))
    content, where = files["MOD05"]
    assert 0 < at(saved(tmp_path, content, "whole.hdf"), **where) < 10


def test_the_height_map_knows_some_flat_places():
    """The Salar de Uyuni, Wichita, Berlin and the Atlantic, at their published heights."""
    places = np.array([(-20.2, -67.6), (37.69, -97.34), (52.52, 13.4), (0, -30)])
    np.testing.assert_allclose(map_height(*places.T), [3656, 400, 40, 0], atol=50)
