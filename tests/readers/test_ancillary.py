"""Files given as a DEM, a mask or another map are read for what they hold, or refused by name."""

import json
import shutil
import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import shapely
import xarray as xr
from affine import Affine

from tests.support.geometry import write_tiff
from tests.support.scenes import UTM
from tests.support.series import write_polygons
from thermotile import UsageError
from thermotile.errors import InputError
from thermotile.options.groups import AreaOptions
from thermotile.readers.ancillary import contents
from thermotile.readers.ancillary.at_points import RasterAt, is_vector
from thermotile.readers.ancillary.on_grid import raster_on_grid, read_polygons
from thermotile.readers.ancillary.raster_band import find_band
from thermotile.readers.area import area_of
from thermotile.tiling import collect
from thermotile_store import urls
from thermotile_store.grid import make_grid

CRS = "EPSG:32635"
GRID = make_grid((20, 30), UTM, CRS)
HEIGHTS = np.arange(600, dtype=np.float32).reshape(20, 30) + 100
NOISE = np.random.default_rng(0).uniform(-0.2, 0.9, (20, 30)).astype(np.float32)


def tiff(path, *planes, descriptions=None, unit=None):
    write_tiff(path, np.array(planes), UTM, CRS)
    with rasterio.open(path, "r+") as file:
        file.descriptions = descriptions or [None] * len(planes)
        file.units = [unit] * len(planes)
    return str(path)


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, file in members.items():
            archive.write(file, name)
    return str(path)


def netcdf(path, times=0, **variables):
    """Constant maps around the grid, in longitude and latitude with no CRS, as GEBCO's are."""
    coords = {
        "lat": ("lat", np.linspace(36.3, 36, 7), {"units": "degrees_north"}),
        "lon": ("lon", np.linspace(26.8, 27.2, 9), {"units": "degrees_east"}),
    }
    maps = {name: (("lat", "lon"), np.full((7, 9), value)) for name, value in variables.items()}
    dataset = xr.Dataset(maps, coords)
    dataset = dataset.expand_dims(time=np.arange(times)) if times else dataset
    dataset.to_netcdf(path, engine="h5netcdf")
    return str(path)


def heights_of(url):
    return collect(raster_on_grid(find_band(url, contents.HEIGHTS), GRID, 16, "nearest"))


def test_the_band_that_is_described_as_heights_is_read(tmp_path):
    url = tiff(tmp_path / "a.tif", NOISE, HEIGHTS, descriptions=["slope", "elevation"])
    np.testing.assert_array_equal(heights_of(url), HEIGHTS)


def test_an_alpha_band_is_no_second_band(tmp_path):
    planes = np.array([HEIGHTS, np.full_like(HEIGHTS, 65535)], np.uint16)
    url = write_tiff(tmp_path / "a.tif", planes, UTM, CRS, alpha="YES")
    np.testing.assert_array_equal(heights_of(url), HEIGHTS)


def test_a_zip_gives_its_raster_of_heights(tmp_path):
    members = {
        "tile/ASTGTMV003_N36E027_dem.tif": tiff(tmp_path / "a.tif", HEIGHTS),
        "tile/ASTGTMV003_N36E027_num.tif": tiff(tmp_path / "b.tif", HEIGHTS * 0),
        "__MACOSX/tile/._ASTGTMV003_N36E027_dem.tif": tmp_path / "b.tif",
    }
    url = zipped(tmp_path / "download.zip", members)
    assert not is_vector(url)
    np.testing.assert_array_equal(heights_of(url), HEIGHTS)


def test_a_netcdf_file_gives_its_variable_of_heights_even_from_a_zip_named_nc(tmp_path):
    url = netcdf(tmp_path / "a.nc", slope=3.0, elevation=250.0)
    assert (heights_of(url) == 250).all()
    assert (heights_of(zipped(tmp_path / "download.nc", {"data.nc": url})) == 250).all()
    assert RasterAt(find_band(url, contents.HEIGHTS))(np.array([36.1]), np.array([27.0])) == [250]


def test_several_bands_are_refused_and_the_advice_works(tmp_path):
    url = tiff(tmp_path / "a.tif", NOISE, HEIGHTS)
    with pytest.raises(InputError, match=r"a\.tif has 2 bands.*gdal_translate -b"):
        raster_on_grid(url, GRID, 16, "nearest")
    rasterio.shutil.copy(f"vrt://{url}?bands=2", tmp_path / "b.tif")
    np.testing.assert_array_equal(heights_of(str(tmp_path / "b.tif")), HEIGHTS)


@pytest.mark.parametrize(
    ("content", "make", "message"),
    [
        ("HEIGHTS", lambda p: netcdf(p / "a.nc", u=1.0, v=2.0), r"2 variables \(u, v\)"),
        ("HEIGHTS", lambda p: netcdf(p / "a.nc", 3, height=1.0), "'height' at 3 times"),
        ("HEIGHTS", lambda p: tiff(p / "a.tif", HEIGHTS, unit="K"), "its unit is 'K'"),
        ("HEIGHTS", lambda p: tiff(p / "dem_hillshade.tif", HEIGHTS), "its name is"),
        ("HEIGHTS", lambda p: tiff(p / "LC08_L1TP_181035_02_T1_B4.TIF", HEIGHTS), "its name is"),
        ("HEIGHTS", lambda p: tiff(p / "a.tif", HEIGHTS, descriptions=["Slope"]), "'Slope'"),
        ("HEIGHTS", lambda p: tiff(p / "a.tif", NOISE), "as those of an index"),
        ("HEIGHTS", lambda p: zipped(p / "a.zip", {"a.txt": __file__}), "holds no raster"),
        (
            "HEIGHTS",
            lambda p: zipped(
                p / "a.zip", {f"dem_{n}.tif": tiff(p / "a.tif", HEIGHTS) for n in "12"}
            ),
            r"2 rasters \(dem_1.tif, dem_2.tif\)",
        ),
        ("CLOUD_MASK", lambda p: tiff(p / "a.tif", NOISE), "many values"),
        ("CLOUD_MASK", lambda p: tiff(p / "a.tif", np.where(NOISE > 0, 21824, 22280)), "no 0"),
        ("PAN", lambda p: tiff(p / "lidar_dem.tif", HEIGHTS), "not hold a panchromatic band"),
        ("CLASSES", lambda p: tiff(p / "a.tif", NOISE * 10), "not whole numbers"),
        ("EMISSIVITY", lambda p: tiff(p / "NDVI_2020.tif", NOISE), "its name is 'NDVI_2020'"),
    ],
)
def test_what_is_ambiguous_or_another_thing_is_refused(tmp_path, content, make, message):
    with pytest.raises(InputError, match=message):
        find_band(make(tmp_path), getattr(contents, content))


@pytest.mark.parametrize("name", ["20210612_era5.grib", "20210112_era5.nc"])
@pytest.mark.parametrize("content", ["HEIGHTS", "CLOUD_MASK", "CLASSES", "EMISSIVITY"])
def test_a_weather_file_is_none_of_these(data, name, content):
    with pytest.raises(InputError, match=f"{name} has"):
        find_band(str(data / "weather" / name), getattr(contents, content))


def test_the_sidecars_of_a_remote_dem_give_its_place_scale_and_nodata(s3, tmp_path):
    stored = (HEIGHTS * 10).astype(np.int16)
    stored[0, 0] = -32768
    bare = write_tiff(tmp_path / "dem.tif", stored[None])
    with open(bare, "rb") as file:
        urls.write_bytes(f"{s3}/dem.tif", file.read())
    centre = UTM @ Affine.translation(0.5, 0.5)
    urls.write_bytes(f"{s3}/dem.tfw", f"30\n0\n0\n-30\n{centre.c}\n{centre.f}\n".encode())
    band = "<NoDataValue>-32768</NoDataValue><Scale>0.1</Scale><Offset>0</Offset>"
    notes = (
        f'<PAMDataset><SRS>{CRS}</SRS><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    )
    urls.write_bytes(f"{s3}/dem.tif.aux.xml", notes.encode())
    expected = np.where(stored < 0, np.nan, HEIGHTS)
    np.testing.assert_allclose(heights_of(f"{s3}/dem.tif"), expected, rtol=1e-6)


def shapefile(folder, name, box):
    folder.mkdir(parents=True, exist_ok=True)
    shapes = shapely.to_wkb([shapely.box(*box)])
    pyogrio.raw.write(folder / f"{name}.shp", shapes, [], [], crs=CRS, geometry_type="Polygon")


def test_polygons_in_any_folder_of_a_zip(tmp_path):
    shapefile(tmp_path / "in/my districts", "zones", (0, 0, 2, 3))
    url = shutil.make_archive(tmp_path / "one", "zip", tmp_path / "in")
    assert is_vector(url) and shapely.area(read_polygons(url).geometries) == [6]
    shapefile(tmp_path / "in/other", "wards", (0, 0, 1, 1))
    url = shutil.make_archive(tmp_path / "two", "zip", tmp_path / "in")
    with pytest.raises(InputError, match="layers zones, wards"):
        read_polygons(url)
    assert shapely.area(read_polygons(url, "wards").geometries) == [1]
    (tmp_path / "a.geojson").write_text(json.dumps(shapely.box(0, 0, 2, 2).__geo_interface__))
    url = zipped(tmp_path / "three.zip", {"x/a.geojson": tmp_path / "a.geojson"})
    assert shapely.area(read_polygons(url).geometries) == [4]


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.fgb"])
@pytest.mark.parametrize("count", [1000, 1001])
def test_a_layer_that_is_read_in_parts_keeps_each_feature_and_its_fields(tmp_path, name, count):
    numbers = np.arange(1, count + 1)
    boxes = shapely.box(0, 0, numbers, 1)
    found = read_polygons(
        write_polygons(tmp_path / name, boxes, n=numbers, text=list(map(str, numbers)))
    )
    assert sorted(found.attributes["n"]) == numbers.tolist()
    assert shapely.area(found.geometries).tolist() == found.attributes["n"]
    assert found.attributes["text"] == list(map(str, found.attributes["n"]))


@pytest.mark.parametrize(
    ("corner", "projection", "message"),
    [
        (1, b'LOCAL_CS["drawing",UNIT["metre",1]]', "no CRS that places it"),
        (1, b'LOCAL_CS["R\xe9seau",UNIT["metre",1]]', r"\.prj|no CRS"),
        (1e300, None, "no place on Earth"),
    ],
)
def test_polygons_that_lie_nowhere_are_refused(tmp_path, corner, projection, message):
    shapefile(tmp_path, "a", (0, 0, corner, 1))
    if projection:
        (tmp_path / "a.prj").write_bytes(projection)
    with pytest.raises(InputError, match=message):
        read_polygons(str(tmp_path / "a.shp"))


def test_an_outline_round_a_pole_is_refused(tmp_path):
    url = write_polygons(tmp_path / "a.gpkg", [shapely.box(-1e5, -1e5, 1e5, 1e5)], "EPSG:3031")
    with pytest.raises(UsageError, match="round a pole"):
        area_of(AreaOptions(aoi=url))
