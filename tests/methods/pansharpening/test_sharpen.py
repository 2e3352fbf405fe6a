import numpy as np
import pytest
import rasterio
import scipy.io
from affine import Affine
from rasterio.warp import Resampling, reproject
from scipy import ndimage
from scipy.optimize import nnls

import thermotile
from tests.support.geometry import centres, gdal_sharpened, write_tiff
from tests.support.scenes import UTM, make_scene, produce, read_asset, refusal
from thermotile import qa
from thermotile.scene import grid_of, pan_of
from thermotile.steps.registry import make_step

CRS = "EPSG:32635"
FINE = UTM @ Affine.scale(0.5)


def halved(image):
    count, height, width = image.shape
    return image.reshape(count, height // 2, 2, width // 2, 2).mean(axis=(2, 4))


def sharpened(tmp_path, bands, pan, tile=64, transform=FINE, **options):
    file = write_tiff(tmp_path / "pan.tif", pan.astype(np.float32), transform, CRS)
    return make_step("sharpen", pan=file, **options).apply(make_scene(bands, tile=tile))


def real_pair(data, name):
    """The bands, and the pan averaged onto their grid."""
    if name == "etm":
        folder = data / "pan/landsat7-p034r032"
        bands, pan = (
            next(v for k, v in scipy.io.loadmat(folder / f"1_{part}.mat").items() if k[0] != "_")
            for part in ("ms", "pan")
        )
        return np.moveaxis(bands, 2, 0).astype(np.float32), halved(pan[None].astype(np.float32))
    scene = thermotile.open_scene(next((data / "landsat").glob(name)))
    (pan, _, fine), grid = pan_of(scene), grid_of(scene)
    bands = scene.image.values[np.isin(scene.role, ["blue", "green", "red", "nir"])]
    mean = np.zeros(bands.shape[1:], np.float32)
    places = {"src_transform": fine.affine, "dst_transform": grid.affine}
    reproject(
        pan.compute(), mean, **places, src_crs=CRS, dst_crs=CRS, resampling=Resampling.average
    )
    height, width = (size // 2 * 2 - 2 for size in mean.shape)
    return bands[:, 2:height, 2:width], mean[None, 2:height, 2:width]


def ergas(estimate, truth):
    errors = np.sqrt(((estimate - truth)[:, 4:-4, 4:-4] ** 2).mean(axis=(1, 2)))
    return 50 * np.sqrt(np.mean((errors / truth.mean(axis=(1, 2))) ** 2))


@pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")
@pytest.mark.parametrize(
    "name", ["etm", "*gulfcoast", "*momotombo/*L1TP*", "*marburg/LC08*MTL*", "*marburg/LE07*MTL*"]
)
def test_by_walds_protocol_the_default_beats_gdal_and_cubic(tmp_path, data, name):
    bands, pan = real_pair(data, name)
    ours = sharpened(tmp_path, halved(bands), pan, tile=256).image.values
    coarse = write_tiff(tmp_path / "bands.tif", halved(bands), UTM, CRS)
    with rasterio.open(coarse) as source:
        cubic = source.read(out_shape=bands.shape, resampling=Resampling.cubic)
    weights = nnls(halved(bands).reshape(len(bands), -1).T, halved(pan).ravel())[0]
    with gdal_sharpened(coarse, tmp_path / "pan.tif", len(bands), weights) as source:
        gdal = source.read()
    in_pan = np.where(weights[:, None, None] > 0.05 * weights.sum(), gdal, cubic)
    scores = [ergas(image, bands) for image in (ours, gdal, in_pan, cubic)]
    print(name, "ERGAS: ours {:.2f}, GDAL {:.2f} and {:.2f}, cubic {:.2f}".format(*scores))
    assert scores[0] < min(scores[1:])
    np.testing.assert_allclose(ours.mean(axis=(1, 2)), bands.mean(axis=(1, 2)), rtol=0.002)


@pytest.fixture
def texture():
    noise = np.random.default_rng(0).normal(size=(4, 120, 90))
    return 50 + 20 * ndimage.gaussian_filter(noise[:3] / 3 + noise[3], (0, 1, 1))


@pytest.mark.parametrize("method", ["adaptive", "brovey", "rgbi"])
def test_tiling_leaves_no_seam_and_a_gap_in_the_pan_keeps_its_colours(tmp_path, texture, method):
    pan = texture.mean(axis=0, keepdims=True)[:, :70].copy()
    pan[:, 20:30, 20:30] = np.nan
    small, large = (sharpened(tmp_path, halved(texture), pan, t, method=method) for t in (23, 256))
    np.testing.assert_allclose(small.image, large.image, rtol=1e-5)
    flagged = small.qa.values & qa.NO_PAN != 0
    assert flagged.sum() == 100 + 50 * 90
    colours, kept = small.image.values[:, flagged], texture[:, flagged]
    np.testing.assert_allclose(colours.mean(axis=1), kept.mean(axis=1), rtol=0.002)
    assert np.corrcoef(colours.flat, kept.flat)[0, 1] > 0.9


@pytest.mark.parametrize(("method", "intensity"), [("brovey", np.sum), ("rgbi", np.max)])
def test_display_methods_put_the_pan_in_the_intensitys_place(tmp_path, texture, method, intensity):
    colours = np.ones((3, 60, 45)) * np.array([10, 30, 20])[:, None, None]
    scene = sharpened(tmp_path, colours, texture[:1], method=method)
    expected = colours[:, :1, :1] / intensity([10, 30, 20]) * texture[0]
    np.testing.assert_allclose(scene.image, expected, rtol=1e-5)


def test_marburgs_offset_is_honoured(tmp_path, cli, data):
    folder = data / "landsat/l7-l8-l1-c1-marburg"
    item = produce(cli, tmp_path / "out", "sharpen", next(folder.glob("LC08*MTL.txt")))
    with rasterio.open(next(folder.glob("LC08*B8.TIF"))) as pan:
        assert item["properties"]["proj:transform"] == list(pan.transform[:6])
        green = read_asset(item, "image")[2]
        assert np.corrcoef(green[1:-1, 1:-1].flat, pan.read(1)[1:-1, 1:-1].flat)[0, 1] > 0.97


@pytest.mark.parametrize(
    "transform",
    [
        UTM @ Affine(0.5, 0, 0.25, 0, 0.5, -0.25),
        UTM @ Affine.scale(1 / 3),
        FINE @ Affine.rotation(5),
    ],
)
def test_a_ramp_stays_where_it_was_under_any_pan(tmp_path, transform):
    bands = centres(Affine.identity(), (40, 50))
    scene = sharpened(tmp_path, bands, np.ones((1, 80, 100)), transform=transform)
    grid = grid_of(scene)
    expected = np.array(centres(~UTM @ grid.affine, grid.shape.yx))
    np.testing.assert_allclose(
        scene.image[:, 12:-12, 12:-12], expected[:, 12:-12, 12:-12], atol=1e-3
    )


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ((FINE @ Affine.translation(900, 0), CRS), "do not overlap"),
        ((FINE, "EPSG:32610"), "do not overlap"),
        ((), "no CRS"),
        ((UTM, CRS), "1 times the pan's"),
    ],
)
def test_a_pan_from_elsewhere_is_refused(tmp_path, cli, texture, place, message):
    bands = write_tiff(tmp_path / "bands.tif", halved(texture), UTM, CRS)
    pan = write_tiff(tmp_path / "pan.tif", texture[:1], *place)
    assert message in refusal(cli, tmp_path / "out", "sharpen", bands, "--pan", pan)
