import json
import shutil
import tarfile

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

import thermotile
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM, produce, refusal
from tests.support.smile import write_cube
from thermotile.readers.envi.header import parse_header

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

CUBE = np.random.default_rng(0).integers(1, 200, (3, 20, 30))


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_envi_in_every_layout(tmp_path, interleave, order, dtype):
    header = write_cube(tmp_path / "cube.img", CUBE.astype(dtype), None, interleave, order, 37)
    np.testing.assert_array_equal(thermotile.open_scene(header, tile=16).image, CUBE)


@pytest.mark.parametrize(
    "entries",
    [
        {"Wavelength Units": "Nanometers", "WAVELENGTH": [500, 600, 700], "sensor type": ""},
        {"; a comment": "x", "wavelength": [0.5, 0.6, 0.7]},
        {"band names": ["Band 1 (500.0 nm)", "Band 2 (600.0 nm)", "Band 3 (700.0 nm)"]},
    ],
)
def test_envi_headers_as_producers_write_them(tmp_path, entries):
    header = write_cube(tmp_path / "cube.img", CUBE.astype("f4"), {**entries, "bbl": [1, 0, 1]})
    scene = thermotile.open_scene(header)
    np.testing.assert_allclose(scene.wavelength, [0.5, 0.6, 0.7])
    assert scene.usable.values.tolist() == [True, False, True]


def test_a_wrong_size_is_reported_with_both_counts(tmp_path, cli):
    write_cube(tmp_path / "cube.img", CUBE.astype("f4"), {"lines": 21})
    message = refusal(cli, tmp_path / "out", "correct", tmp_path / "cube.img", "--repair")
    assert "7200" in message and "7560" in message


def test_real_envi_files_agree_with_gdal(data):
    file = data / "envi/avirisng-10x10/ang20170323t202244_rdn_7000-7010"
    scene = thermotile.open_scene(file)
    with rasterio.open(file) as source:
        ratio = scene.image.values / source.read()
    assert np.nanmax(ratio) == pytest.approx(np.nanmin(ratio)) and scene.sizes["band"] == 425
    for header in (data / "envi/headers-only").iterdir():
        assert parse_header(header.read_text(errors="replace"), header.name)


def test_envi_output_reads_back_in_gdal(tmp_path, cli):
    file = write_tiff(tmp_path / "stack.tif", CUBE.astype("u1"), UTM, "EPSG:32635")
    item = produce(cli, tmp_path / "out", "mosaic", file, "--envi", "--tile", 16)
    with rasterio.open(item["assets"]["envi"]["href"]) as source:
        np.testing.assert_array_equal(source.read(), CUBE)
        assert (source.transform, source.crs.to_epsg()) == (UTM, 32635)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_arrays_of_xarray(tmp_path, suffix):
    wavelength = "band", [500.0, 600, 700], {"units": "nm"}
    cube = xr.Dataset(
        {"radiance": (("band", "y", "x"), CUBE.astype("f4"))}, {"wavelength": wavelength}
    )
    (cube.to_zarr if suffix == "zarr" else cube.to_netcdf)(tmp_path / f"cube.{suffix}")
    scene = thermotile.open_scene(tmp_path / f"cube.{suffix}")
    np.testing.assert_array_equal(scene.image, CUBE)
    np.testing.assert_allclose(scene.wavelength, [0.5, 0.6, 0.7])


@pytest.mark.parametrize(
    ("crs", "unit", "step", "pixel"),
    [
        ("EPSG:3035", "km", 2, 2000),
        ("+proj=laea +lat_0=52 +lon_0=10 +ellps=GRS80 +units=km", "km", 2, 2),
        ("+proj=geos +h=35786023 +lon_0=-75 +sweep=x +ellps=GRS80", "rad", 56e-6, 2004.017),
    ],
)
def test_axes_are_put_in_the_units_of_the_crs(tmp_path, crs, unit, step, pixel):
    axes = {n: (n, step * np.arange(s), {"units": unit}) for n, s in (("y", 20), ("x", 30))}
    variables = {"red": (("y", "x"), CUBE[0].astype("f4")), "crs": ((), 0, pyproj.CRS(crs).to_cf())}
    xr.Dataset(variables, axes).to_netcdf(tmp_path / "map.nc")
    scene = thermotile.open_scene(tmp_path / "map.nc")
    assert float(scene.x[1] - scene.x[0]) == pytest.approx(pixel)


@pytest.mark.parametrize(
    "entries",
    [
        "band names = {a (500 nm), b (600 nm)}\nfwhm = {10, 12}",
        "band names = {a (500 nm), b (600 nm)}\nfwhm = {.01, .012}\nwavelength units = um",
        "band names = {a (0.5 um), b (0.6 um)}\nfwhm = {10, 12}\nwavelength units = nm",
    ],
)
def test_widths_beside_wavelengths_in_band_names(entries):
    layout = "ENVI\nsamples = 1\nlines = 1\nbands = 2\ndata type = 1\ninterleave = bsq\n"
    found = parse_header(layout + entries, "hdr").wavelengths()
    np.testing.assert_allclose(found, [[0.5, 0.6], [0.01, 0.012]])


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"UNITS": "W/m2/sr/um"}, {"quantity": "radiance"}),
        ({"UNITS": "W/m2/sr/um*100"}, {"quantity": "dn"}),
        ({"UNITS": "degrees_C"}, {"quantity": "brightness_temperature"}),
        ({"WAVELENGTH": "650", "FWHM_UM": "0.01"}, {"wavelength": 0.65, "fwhm": 0.01}),
    ],
)
def test_what_a_bands_tags_say(tmp_path, tags, expected):
    path = write_tiff(tmp_path / "band.tif", CUBE[:1].astype("f4"), UTM, "EPSG:32635")
    with rasterio.open(path, "r+") as file:
        file.update_tags(1, **tags)
    scene = thermotile.open_scene(path)
    assert {name: scene[name].item() for name in expected} == pytest.approx(expected)


def test_calibrated_bands_beside_a_level_1_mtl_are_refused(data, tmp_path):
    folder = data / "landsat/l8-l1-pre-gulfcoast"
    shutil.copy(folder / "l8_MTL.txt", tmp_path)
    shutil.copy(folder / "l8_B4.tif", tmp_path / "l8_toa_band4.tif")
    with pytest.raises(thermotile.InputError, match="reflectance or temperature already"):
        thermotile.open_scene(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--bands", "B4,B5,B6", "--quantity", "toa_reflectance", "--scale", 0.3), "percent"),
        (("--bands", "B10,-,-", "--quantity", "brightness_temperature", "--scale", 0.2), "Celsius"),
    ],
)
def test_plainly_wrong_units_are_refused_by_name(tmp_path, cli, options, message):
    file = write_tiff(tmp_path / "stack.tif", CUBE.astype("f4"), UTM, "EPSG:32635")
    assert message in refusal(cli, tmp_path / "out", "run", file, "--sensor", "landsat-8", *options)


@pytest.mark.parametrize("form", ["txt", "xml", "json", "zip", "tar"])
def test_a_landsat_product_is_the_same_in_every_form(data, tmp_path, form):
    source = data / "landsat/l8-l2sp-colombia"
    folder = shutil.copytree(source, tmp_path / "scene", copy_function=shutil.copyfile)
    if form in ("zip", "tar"):
        folder = shutil.make_archive(tmp_path / "scene", form, folder)
    else:
        for file in folder.glob("*MTL.*"):
            if file.suffix != f".{form}":
                file.unlink()
    scenes = [thermotile.open_scene(path) for path in (source, folder)]
    np.testing.assert_array_equal(*(scene.image for scene in scenes))
    with rasterio.open(next(source.glob("*SR_B4.TIF"))) as red:
        expected = red.read(1, masked=True).astype(float).filled(np.nan) * 2.75e-5 - 0.2
    np.testing.assert_allclose(scenes[1].image.sel(band="B4"), expected, atol=1e-6)
    assert json.dumps(scenes[1].attrs["datetime"]) == json.dumps(scenes[0].attrs["datetime"])


def test_archive_members_cannot_escape(data, cli, tmp_path):
    with tarfile.open(tmp_path / "scene.tar.gz", "w:gz") as archive:
        for file in (data / "landsat/l5-l2sp-au-tiny").iterdir():
            archive.add(file, f"../../escaped/{file.name}")
    assert "scene.tar.gz" in refusal(cli, tmp_path / "out", "run", tmp_path / "scene.tar.gz")
    assert not list(tmp_path.parent.parent.glob("**/escaped"))
