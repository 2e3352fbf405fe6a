import json

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine

from tests.support.browser import load_page
from tests.support.geometry import centres, write_tiff
from tests.support.scenes import UTM


def validated(cli, *arguments):
    result = cli("validate", *arguments, "--json", "--workers", 0)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_measures_equal_numpys_on_the_coarser_grid_and_rank(cli, tmp_path):
    random = np.random.default_rng(0)
    fine = random.normal(300, 6, (1, 90, 120)).astype(np.float32)
    means = fine.reshape(30, 3, 40, 3).mean(axis=(1, 3))
    truth = (means + random.normal(1, 0.5, means.shape)).astype(np.float32)
    truth[:10] = np.nan
    good, poor = (write_tiff(tmp_path / f"{n}.tif", fine - n, UTM, "EPSG:32635") for n in (0, 3))
    reference = write_tiff(tmp_path / "r.tif", truth[None], UTM @ Affine.scale(3), "EPSG:32635")
    found = validated(cli, poor, good, reference, "--out", tmp_path / "page.html", "--tile", 16)
    x, y = truth[10:].ravel().astype(float), means[10:].ravel().astype(float)
    expected = {
        "count": 800, "bias": np.mean(y - x), "rmse": np.sqrt(np.mean((y - x) ** 2)),
        "mae": np.abs(y - x).mean(), "slope": np.polyfit(x, y, 1)[0],
        "correlation": np.corrcoef(x, y)[0, 1],
    }  # fmt: skip
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-3)
    assert [row["estimate"] for row in found["ranking"]] == [good, poor]
    assert load_page(tmp_path / "page.html", tmp_path).count("<img") >= 4


def test_the_rotated_ast_08_grid_and_its_fill(data, cli, tmp_path):
    reference = next((data / "aster/ast08-bali").iterdir())
    with rasterio.open(reference) as source:
        stored, transform, crs = source.read(1), source.transform, source.crs
    x, y = centres(transform, stored.shape)
    upright = Affine(30, 0, x.mean() - 45_000, 0, -30, y.mean() + 6_000)
    columns, rows = np.floor(~transform @ centres(upright, (400, 3000))).astype(int)
    inside = (columns >= 0) & (columns < stored.shape[1]) & (rows >= 0) & (rows < stored.shape[0])
    seen = np.where(inside, stored[rows * inside, columns * inside], 0)
    # The estimate has a value under the fill too, where a pair would be 100 K apart.
    kelvin = np.where(seen > 2000, seen / 10 + 1, 300).astype(np.float32)
    found = validated(cli, write_tiff(tmp_path / "lst.tif", kelvin[None], upright, crs), reference)
    assert found["count"] == pytest.approx((seen > 2000).sum() / 9, rel=0.03)
    assert found["bias"] == pytest.approx(1, abs=0.02) and found["rmse"] < 1.1


def test_a_table_of_points_in_celsius(cli, tmp_path):
    lst = write_tiff(
        tmp_path / "lst.tif", 290 + np.arange(16.0).reshape(1, 4, 4), UTM, "EPSG:32635"
    )
    (tmp_path / "p.csv").write_text(
        "x,y,temperature (°C)\n500015,3999985,17.85\n500105,3999895,32.85\n1,1,20\n"
    )
    found = validated(cli, lst, tmp_path / "p.csv")
    assert (found["count"], found["bias"]) == (2, pytest.approx(-1))


def test_ast_05_is_emissivity_in_thousandths(cli, tmp_path):
    (folder := tmp_path / "ast05").mkdir()
    for band in range(10, 15):
        stored = np.full((1, 6, 6), 900 + 5 * band, np.int16)
        stored[0, 0] = 0
        name = f"AST_05_00407102006091730_20250101000000_SRE_TIR_B{band}.tif"
        write_tiff(folder / name, stored, UTM @ Affine.scale(3), "EPSG:32635")
    estimate = write_tiff(tmp_path / "e.tif", np.full((1, 18, 18), 0.975), UTM, "EPSG:32635")
    found = validated(cli, estimate, folder)
    assert (found["count"], found["bias"]) == (30, pytest.approx(0.01, abs=1e-6))


def test_points_all_over_a_global_map_and_a_loggers_gap(cli, tmp_path):
    world = Affine(90, 0, -180, 0, -90, 90)
    lst = write_tiff(
        tmp_path / "lst.tif", 290 + np.arange(8.0).reshape(1, 2, 4), world, "EPSG:4326"
    )
    (tmp_path / "p.csv").write_text("lon,lat,lst\n-170,45,291\n170,-45,298\n10,10,-9999\n")
    found = validated(cli, lst, tmp_path / "p.csv")
    assert (found["count"], found["bias"]) == (2, pytest.approx(-1))


def test_a_crop_of_ast_08_has_a_fill_of_its_own(cli, tmp_path):
    stored = np.array([[[3000, 3010], [65535, 2000]]], np.uint16)
    name = "AST_08_00407102006091730_20250101000000_SKT.tif"
    reference = write_tiff(tmp_path / name, stored, UTM, "EPSG:32635")
    with rasterio.open(reference, "r+") as file:
        file.nodata = 65535
    estimate = write_tiff(tmp_path / "e.tif", np.full((1, 2, 2), 301.0), UTM, "EPSG:32635")
    found = validated(cli, estimate, reference)
    assert (found["count"], found["bias"]) == (2, pytest.approx(0.5, abs=1e-4))


def test_a_reference_is_read_for_what_it_holds_or_refused(data, cli, tmp_path):
    planes = np.array([np.full((4, 4), value) for value in (310.0, 80.33)])
    estimate = write_tiff(tmp_path / "e.tif", planes[:1] - 9, UTM, "EPSG:32635")

    def reference(name, descriptions, count=2):
        write_tiff(tmp_path / name, planes[:count], UTM, "EPSG:32635")
        with rasterio.open(tmp_path / name, "r+") as file:
            file.descriptions, file.units = descriptions, ["", "degF"][:count]
        return tmp_path / name

    def refusal(path):
        result = cli("validate", estimate, path, "--workers", 0)
        assert result.exit_code == 1
        return result.stderr

    one = pytest.approx(1, abs=1e-3)
    assert validated(cli, estimate, reference("a.tif", ["elevation", "LST"]))["bias"] == one
    assert "choose with --band" in refusal(reference("b.tif", [None, None]))
    assert validated(cli, estimate, tmp_path / "b.tif", "--band", 2)["bias"] == one
    assert "does not hold a surface temperature" in refusal(reference("c.tif", ["Elevation"], 1))
    assert "792 bands" in refusal(data / "weather/20210612_era5.grib")
    assert "12 variables" in refusal(data / "weather/20210112_era5.nc")


def test_the_temperature_among_a_netcdf_files_variables_is_the_reference(cli, tmp_path):
    coords = {
        "lat": ("lat", [36.3, 36.2, 36.1], {"units": "degrees_north"}),
        "lon": ("lon", [26.9, 27.0, 27.1], {"units": "degrees_east"}),
    }
    variables = {
        name: (("lat", "lon"), np.full((3, 3), value), {"units": unit})
        for name, value, unit in (
            ("height", 310.0, "m"),
            ("lst", 26.85, "degC"),
            ("lst_err", 1.0, "K"),
        )
    }
    xr.Dataset(variables, coords).to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    place = Affine(0.1, 0, 26.85, 0, -0.1, 36.35), "EPSG:4326"
    estimate = write_tiff(tmp_path / "e.tif", np.full((1, 3, 3), 301.0), *place)
    found = validated(cli, estimate, tmp_path / "r.nc")
    assert (found["count"], found["bias"]) == (9, pytest.approx(1, abs=1e-3))
