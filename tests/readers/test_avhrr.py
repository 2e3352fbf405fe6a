import numpy as np
import pyproj
import pytest
from affine import Affine

import thermotile
from tests.support.geometry import centres
from tests.support.level1b import write_level1b
from tests.support.scenes import produce, read_asset, refusal, step_of
from thermotile import qa

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    ("family", "kind"),
    [("KLM", "LAC"), ("KLM", "HRPT"), ("KLM", "GAC"), ("POD", "LAC"), ("POD", "GAC")],
)
def test_pygac_agrees_on_temperatures_and_positions(tmp_path, family, kind):
    path, second = write_level1b(tmp_path, family, kind)
    reader = second(adjust_clock_drift=False)
    reader.read(str(path))
    reader.get_tle_lines = lambda: None  # the orbit is not needed
    longitude, latitude = reader.get_lonlat()
    theirs = reader.get_calibrated_channels()[..., -2:].transpose(2, 0, 1)
    scene = thermotile.open_scene(path, tile=500)
    kelvin = np.abs(scene.image.sel(band=["4", "5"]).values - theirs).max()
    metres = pyproj.Geod(ellps="WGS84").inv(
        scene.longitude.values, scene.latitude.values, longitude, latitude
    )[2]
    print(
        family, kind, f"{kelvin:.3f} K, median {np.median(metres):.0f} m, most {metres.max():.0f}"
    )
    assert kelvin < 0.01
    # POD gives places in steps of 0.9 km, which the two extrapolate differently at the edges.
    assert np.median(metres) < 10 and metres.max() < (200 if family == "KLM" else 2000)


@pytest.mark.parametrize("centre", [(3.0, 27.0), (179.0, 66.5)])
def test_counts_become_gridded_lst(tmp_path, cli, centre):
    path, _ = write_level1b(tmp_path, "KLM", "GAC", centre)
    options = (
        "--water-vapour",
        2,
        "--coefficients",
        "noaa-18",
        "--emissivity",
        0.98,
        "--cloud-mask",
        "none",
        "--water-mask",
        "none",
    )
    item = produce(cli, tmp_path / "out", "run", path, *options)
    lst, known = read_asset(item, "lst")[0], item["properties"]
    scene = thermotile.open_scene(path)
    first, second = scene.image.sel(band=["4", "5"]).values[:, 30, 200]
    expected = (
        first + 1.281 * (first - second) + 0.276 * (first - second) ** 2 - 0.098 + 42.36 * 0.02
    )
    x, y = pyproj.Transformer.from_crs(known["proj:code"], 4326, always_xy=True).transform(
        *centres(Affine(*known["proj:transform"]), lst.shape)
    )
    distance = np.hypot(
        (x - float(scene.longitude[30, 200]) + 180) % 360 - 180, y - float(scene.latitude[30, 200])
    )
    assert lst.flat[distance.argmin()] == pytest.approx(expected, abs=0.15)
    assert (item["bbox"][0] > item["bbox"][2]) == (centre[0] > 170)
    assert step_of(item, "lst")["method"] == "split-window"


def test_a_row_of_unknown_origin_is_used_only_on_request_and_with_a_warning(tmp_path, cli):
    swath = write_level1b(tmp_path, "KLM", "GAC")[0]
    used = step_of(produce(cli, tmp_path / "auto", "run", swath), "lst")
    assert used["coefficients"]["source"].startswith("Fitted")
    assert used["water_vapour_source"] == "climatology"
    item = produce(cli, tmp_path / "out", "run", swath, "--coefficients", "published")
    assert any("unknown origin" in text for text in item["properties"]["thermotile:assumptions"])


def test_the_real_senegal_swath_has_land_and_sea_temperatures(data, cli, tmp_path):
    swath = data / "avhrr/proxy-aatsr-senegal"
    assert 0.01 < float(thermotile.open_scene(swath).image[0].mean()) < 1
    land, sea = (produce(cli, tmp_path / name, name, swath) for name in ("run", "sst"))
    water = read_asset(land, "qa")[0].astype(int) & qa.WATER != 0
    lst, sst = read_asset(land, "lst")[0], read_asset(sea, "sst")[0]
    print("Senegal", np.nanmedian(lst[~water]), np.nanmedian(sst))
    assert 305 < np.nanmedian(lst[~water]) < 330
    assert 290 < np.nanmedian(sst) < 300 and np.isnan(sst[~water]).all()


def test_noaa_6_has_no_channel_5(data, cli, tmp_path):
    swath = data / "avhrr/noaa6-gac-fdr"
    assert "channel 5" in refusal(cli, tmp_path / "a", "run", swath, "--lst", "split-window")
    used = step_of(produce(cli, tmp_path / "b", "run", swath), "lst")
    assert (used["method"], used["atmosphere"]) == ("rte", "climatology")
