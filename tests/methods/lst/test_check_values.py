"""Published check values, through the steps and the shipped sensor files."""

import numpy as np
import pytest

import thermotile
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM, make_scene
from thermotile import qa
from thermotile.methods.emissivity.kernels.mixing import from_fractions
from thermotile.methods.emissivity.kernels.tes import minimum_emissivity
from thermotile.methods.emissivity.step import EMISSIVITY
from thermotile.methods.lst.kernels import retrievals as lst
from thermotile.methods.thermal.kernels import water_vapour
from thermotile.scene import with_layer
from thermotile.sensors.sensor_file import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def pixel(sensor, flags=0, **values):
    """A scene of one value a band: reflectance, kelvin, or a radiance under 100."""
    known = load_sensor(sensor)

    def band(name, value):
        thermal = "radiance" if value < 100 else "brightness_temperature"
        return known.band(name.lstrip("_"), "toa_reflectance" if value < 1 else thermal)

    bands = [band(*pair) for pair in values.items()]
    image = np.reshape(list(values.values()), (-1, 1, 1))
    attrs = {"masks": ["cloud", "water"], "steps": [{"step": "mask"}], "sun_elevation": 60}
    return make_scene(image, bands, flags=[[flags]], **known.attrs, platform=sensor, **attrs)


def with_emissivities(scene, *values):
    scene = thermotile.emissivity(scene, "0.98")
    data = scene.emissivity.data * 0 + np.reshape(values, (-1, 1, 1)).astype(np.float32)
    return with_layer(scene, EMISSIVITY, data, list(scene.thermal_band.values))


@pytest.mark.parametrize(
    ("radiance", "e", "w", "t", "expected"),
    [
        (10.5, 0.97, 2.67, 305.104, 313.893),
        (9.0, 0.985, 1, 294.941, 297.679),
        (11.5, 0.934, 2, 311.428, 321.581),
    ],
)
def test_single_channel(radiance, e, w, t, expected):
    scene = thermotile.emissivity(pixel("aster", B13=radiance), str(e))
    assert thermotile.calibrate(scene).image.values.item() == pytest.approx(t, abs=0.02)
    found = thermotile.lst(scene, "single-channel", water_vapour=w)
    assert found.lst.values.item() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("t4", "t5", "red", "nir", "w", "e", "de", "expected"),
    [
        (310, 308, 0.20, 0.25, 2.0, 0.97200, -0.00880, 315.613),
        (303, 301.5, 0.10, 0.20, 2.0, 0.97456, -0.00481, 306.992),
        (297, 296, 0.05, 0.35, 1.5, 0.99, 0, 298.882),
    ],
)
def test_avhrr_split_window(t4, t5, red, nir, w, e, de, expected):
    scene = thermotile.emissivity(pixel("noaa-18", _1=red, _2=nir, _4=t4, _5=t5), "ndvi")
    first, second = scene.emissivity.values.ravel()
    assert ((first + second) / 2, first - second) == pytest.approx((e, de), abs=1e-4)
    assert thermotile.lst(scene, water_vapour=w).lst.values.item() == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize(
    ("sensor", "names", "expected"),
    [
        ("noaa-17", ("4", "5"), 306.428),
        ("noaa-18", ("4", "5"), 305.115),
        ("landsat-8", ("B10", "B11"), 304.948),
    ],
)
def test_split_window_rows(sensor, names, expected):
    scene = with_emissivities(
        pixel(sensor, **dict(zip(names, (300, 298), strict=True))), 0.9725, 0.9775
    )
    found = thermotile.lst(scene, "split-window", water_vapour=2)
    assert found.lst.values.item() == pytest.approx(expected, abs=0.01)


def test_mono_window_and_the_methods_of_landsat_9():
    found = thermotile.lst(
        thermotile.emissivity(pixel("landsat-8", B10=300), "0.98"), "mono-window", water_vapour=1.5
    )
    assert found.lst.values.item() == pytest.approx(303.277, abs=0.01)
    nine = thermotile.emissivity(pixel("landsat-9", B10=300, B11=298), "0.98")
    assert thermotile.lst(nine, water_vapour=1.5).steps[-1]["method"] == "split-window"
    with pytest.raises(thermotile.InputError, match="--coefficients"):
        thermotile.lst(nine, "single-channel", water_vapour=1.5)


def test_humid_air_is_flagged_as_out_of_range():
    scene = thermotile.emissivity(pixel("aster", B13=10.5), "0.97")
    flags = [
        thermotile.lst(scene, "single-channel", water_vapour=w).qa.values.item() for w in (2, 4)
    ]
    assert flags == [0, qa.OUT_OF_RANGE]


@pytest.mark.parametrize(
    ("sensor", "celsius"), [("noaa-14", 18.74), ("noaa-18", 19.22), ("noaa-19", 18.75)]
)
def test_mcsst(sensor, celsius):
    found = thermotile.sst(pixel(sensor, qa.WATER, _4=290, _5=289)).sst.values.item()
    assert found - 273.15 == pytest.approx(celsius, abs=0.01)


def test_small_formulas():
    shares = np.reshape([0.5, 0, 0.2, 0.3], (4, 1, 1)).astype(np.float32)
    found = from_fractions(shares, [[0.985], [0.934], [0.982], [0.968]])
    assert found.item() == pytest.approx(0.9793, abs=1e-4)
    least = [minimum_emissivity(mmd) for mmd in (0.01, 0.05, 0.1, 0.3)]
    assert least == pytest.approx([0.9709, 0.9185, 0.8681, 0.7111], abs=1e-4)
    for sensor, expected in (("landsat-8", 1.839), ("aatsr", 1.434)):
        assert water_vapour.from_ratio(0.9, load_sensor(sensor).water_vapour.c) == pytest.approx(
            expected, abs=1e-3
        )
    assert lst.mcsst(np.array(290.0), np.array(289.0), 60, [1, 0, 1, -273.15]) == pytest.approx(291)


def test_a_sensor_is_added_by_a_file(tmp_path):
    (file := tmp_path / "mine.toml").write_text(
        'extends = "avhrr-3"\n[split_window]\nsource = "A test"\nc = [1, 2, 0, 0, 0, 0, 0]\n'
    )
    stack = write_tiff(tmp_path / "s.tif", np.reshape([300.0, 298.0], (2, 1, 1)), UTM, "EPSG:32635")
    scene = thermotile.open_scene(
        stack, sensor=str(file), bands="4,5", quantity="brightness_temperature"
    )
    scene = thermotile.emissivity(
        thermotile.mask(scene, cloud_mask="none", water_mask="none"), "0.98"
    )
    assert thermotile.lst(scene, water_vapour=2).lst.values.item() == pytest.approx(305, abs=0.01)


def test_emissivity_by_class(tmp_path):
    classes = write_tiff(tmp_path / "c.tif", np.full((1, 1, 1), 7, np.uint8), UTM, "EPSG:32635")
    (tmp_path / "t.csv").write_text("code,emissivity\n3,0.99\n7,0.955\n")
    scene = thermotile.emissivity(
        pixel("landsat-5", B6=300), "classes", classes=classes, class_table=tmp_path / "t.csv"
    )
    assert scene.emissivity.values.item() == pytest.approx(0.955)
