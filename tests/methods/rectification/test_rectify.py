import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.transform import GCPTransformer, RPCTransformer
from rasterio.warp import Resampling, reproject
from scipy import ndimage
from scipy.spatial.transform import Rotation

import thermotile
from tests.support.geometry import centres, coordinate_image, write_tiff
from tests.support.scenes import make_scene, only_item, read_asset, step_of
from thermotile import qa
from thermotile.methods.rectification.control_points import through_sheet
from thermotile.methods.rectification.sensor_model import systematic
from thermotile.scene import grid_of
from thermotile.steps.registry import make_step

CRS = "EPSG:32635"
SHAPE = (150, 200)
ORIGIN = np.array([500_000.0, 4_000_000.0])


def truth(x, y, order):
    """Map to pixels: turned by 12 degrees, and bent by up to `order`."""
    u, v = Affine.rotation(12) @ ((x - ORIGIN[0]) / 30, (ORIGIN[1] - y) / 30)
    if order > 1:
        u, v = u + 2e-4 * u * v, v + 1.5e-4 * u * u
    if order > 2:
        return truth(x, y, 2)[0] + 4e-7 * ((x - ORIGIN[0]) / 30) ** 3, v
    return u, v


def points(order, count=7):
    """(n, 4) columns, rows, x and y, on a jittered lattice around the image."""
    lattice = np.meshgrid(np.linspace(-4, 204, count), np.linspace(-4, 154, count))
    u, v = np.reshape(lattice, (2, -1)) + np.random.default_rng(0).uniform(-1, 1, (2, count**2))
    east, south = Affine.rotation(-12) @ (u, v)
    x, y = ORIGIN[0] + 30 * east, ORIGIN[1] - 30 * south
    return np.column_stack([*truth(x, y, order), x, y])


def write_points(path, rows, header="column,row,x,y"):
    np.savetxt(path, rows, "%.10f", ",", header=header, comments="")
    return str(path)


def rectified(tmp_path, rows, tile=64, shape=SHAPE, **options):
    options = {"crs": CRS, "resampling": "bilinear", **options}
    step = make_step("rectify", gcps=write_points(tmp_path / "p.csv", rows), **options)
    return step.apply(make_scene(coordinate_image(*shape), tile=tile, crs=None))


def inner(image, shape=SHAPE):
    return (image[0] > 2) & (image[0] < shape[1] - 2) & (image[1] > 2) & (image[1] < shape[0] - 2)


@pytest.mark.parametrize(
    ("model", "order", "count"),
    [("poly1", 1, 3), ("poly2", 2, 4), ("poly3", 3, 5), ("tin", 2, 12), ("tps", 2, 9)],
)
def test_each_model_is_within_a_tenth_of_a_pixel_for_any_tiling(tmp_path, model, order, count):
    scenes = [rectified(tmp_path, points(order, count), tile, model=model) for tile in (37, 256)]
    image, grid = scenes[0].image.values, grid_of(scenes[0])
    expected = np.array(truth(*centres(grid.affine, grid.shape.yx), order))
    assert inner(image).sum() > 0.9 * np.prod(SHAPE)
    assert np.hypot(*(image - expected))[inner(image)].max() < 0.1
    np.testing.assert_array_equal(image, scenes[1].image.values)
    assert scenes[0].steps[-1]["model"] == model


@pytest.mark.parametrize(("order", "chosen"), [(1, "poly1"), (2, "poly2"), (3, "poly3")])
def test_leave_one_out_finds_the_true_order(tmp_path, order, chosen):
    rows = points(order)
    rows[:, :2] += np.random.default_rng(1).normal(0, 0.02, (len(rows), 2))
    assert rectified(tmp_path, rows).steps[-1]["model"] == chosen


@pytest.mark.parametrize("order", [1, 2, 3])
def test_polynomials_agree_with_gdal(tmp_path, order):
    rows = points(3)
    rows[:, :2] += np.random.default_rng(2).normal(0, 0.5, (len(rows), 2))
    scene = rectified(tmp_path, rows, model=f"poly{order}")
    image, grid = scene.image.values, grid_of(scene)
    theirs = np.full_like(image, np.nan)
    reproject(
        coordinate_image(*SHAPE),
        theirs,
        gcps=[GroundControlPoint(r, c, x, y) for c, r, x, y in rows],
        src_crs=CRS,
        dst_crs=CRS,
        dst_transform=grid.affine,
        dst_nodata=np.nan,
        resampling=Resampling.bilinear,
        MAX_GCP_ORDER=order,
        XSCALE=1,
        YSCALE=1,
    )
    assert np.abs(image - theirs)[:, inner(image)].max() < 0.1  # GDAL approximates to 0.125


def affine_residuals(pixels, places):
    design = np.column_stack([np.ones(len(places)), places - places.mean(axis=0)])
    return np.hypot(*(design @ np.linalg.lstsq(design, pixels)[0] - pixels).T)


def sample_record(tmp_path, cli, file, shape):
    image = write_tiff(tmp_path / "raw.tif", np.ones((1, *shape), np.uint8))
    out = tmp_path / "out"
    result = cli("rectify", image, "--gcps", file, "--model", "poly1", "--out", out, "--workers", 0)
    assert result.exit_code == 0, result.stderr
    return only_item(out), step_of(only_item(out), "rectify")


def test_envi_sample_gives_the_residuals_of_an_independent_fit(tmp_path, cli, data):
    file = data / "gcp/envi-tutorial-pts/sample.pts"
    item, step = sample_record(tmp_path, cli, file, (850, 640))
    rows = np.loadtxt(file, comments=";")
    expected = affine_residuals(rows[:, 2:], rows[:, :2])
    np.testing.assert_allclose(list(step["residuals"].values()), expected, atol=0.001)
    assert step["rms_pixels"] == pytest.approx(3.58, abs=0.005)
    assert item["properties"]["proj:code"] == "EPSG:26713"


def test_qgis_sample_gives_the_residuals_of_an_independent_fit(tmp_path, cli, data):
    file = data / "gcp/qgis-points/gcp.points"
    rows = np.loadtxt(file, delimiter=",", skiprows=2, encoding="latin-1")
    shape = int(-rows[:, 3].min()) + 9, int(rows[:, 2].max()) + 9
    item, step = sample_record(tmp_path, cli, file, shape)
    expected = affine_residuals(rows[:, 2:4], rows[:, :2])
    np.testing.assert_allclose(list(step["residuals"].values()), expected, atol=0.001)
    assert item["properties"]["proj:code"] == "EPSG:3857"


@pytest.mark.parametrize("seed", range(8))
def test_a_blunder_of_18_pixels_among_13_points_is_named(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = random.permutation(points(1))[:13]
    rows[:, :2] += random.normal(0, 0.6, (13, 2))
    rows[seed, :2] += 18 * np.array([np.cos(seed), np.sin(seed)])
    kept, dropped = (rectified(tmp_path, rows, drop_blunders=drop) for drop in (False, True))
    assert kept.steps[-1]["blunders"] == [str(seed + 1)]
    assert f"Point {seed + 1} is a suspected blunder" in kept.assumptions[0]
    assert dropped.steps[-1]["rms_pixels"] < 1.2 < kept.steps[-1]["rms_pixels"]


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (lambda p: p[[8, 12]], "auto", "too few"),
        (lambda p: p[[8, 12, 24, 36, 40]], "poly2", "poly2 needs 6"),
        (lambda p: np.linspace(p[8], p[40], 6), "auto", "collinear"),
        (lambda p: p[[8, 12, 36, 40, 12]], "tps", "2 and 5 are duplicates"),
        (lambda p: p[:, [2, 3, 0, 1]], "auto", "off the image"),
        (lambda p: p / [1, 1, 1e5, 1e5], "auto", "look like degrees"),
    ],
)
def test_points_that_fix_nothing_are_refused(tmp_path, change, model, message):
    with pytest.raises(thermotile.InputError, match=message):
        rectified(tmp_path, change(points(1)), model=model)


def test_a_model_that_folds_the_image_is_refused_and_never_swapped(tmp_path):
    rows = points(1, 4)
    rows[:, :2] += np.random.default_rng(0).normal(0, 1, (16, 2))
    with pytest.raises(thermotile.InputError, match="poly3 folds"):
        rectified(tmp_path, rows, shape=(1500, 2000), model="poly3")
    scene = rectified(tmp_path, rows, shape=(300, 400))
    flags = scene.qa.values[scene.qa.values & qa.FILL == 0]
    assert (flags & qa.EXTRAPOLATED != 0).mean() == pytest.approx(0.74, abs=0.02)
    assert "extrapolates" in scene.assumptions[-1]


def test_points_in_degrees_and_a_files_own_points_give_the_same_map(tmp_path):
    rows = points(1, 3)
    gcps = [GroundControlPoint(r, c, x, y) for c, r, x, y in rows]
    raw = write_tiff(tmp_path / "raw.tif", coordinate_image(*SHAPE), crs=CRS, gcps=gcps)
    own = make_step("rectify", resampling="cubic").apply(thermotile.open_scene(raw))
    degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(*rows[:, 2:].T)
    file = write_points(tmp_path / "p.csv", np.c_[rows[:, :2], *degrees], "col,row,lon,lat")
    given = make_step("rectify", gcps=file, crs=CRS, resampling="cubic")
    np.testing.assert_allclose(own.image, given.apply(thermotile.open_scene(raw)).image, atol=0.01)
    grid, image = grid_of(own), own.image.values
    x, y = (part[inner(image)][::97] for part in centres(grid.affine, grid.shape.yx))
    row, column = GCPTransformer(gcps).rowcol(x, y, op=lambda value: value)
    np.testing.assert_allclose(image[:, inner(image)][:, ::97], [column, row], atol=0.01)


def test_envi_points_on_a_base_image_count_from_one(tmp_path):
    transform = Affine(30, 0, ORIGIN[0], 0, -30, ORIGIN[1])
    base = write_tiff(tmp_path / "base.tif", coordinate_image(*SHAPE), transform, CRS)
    pairs = [
        f"{x + 8} {y + 5} {x + 1} {y + 1}" for x, y in ((9, 9), (150, 20), (40, 120), (99, 99))
    ]
    header = "; ENVI Image to Image GCP File\n; Base Image (x,y), Warp Image (x,y)\n"
    (tmp_path / "p.pts").write_text(header + "\n".join(pairs))
    step = make_step("rectify", gcps=tmp_path / "p.pts", reference=base)
    scene = step.apply(make_scene(coordinate_image(*SHAPE), crs=None))
    assert grid_of(scene).affine == transform @ Affine.translation(7, 4)
    np.testing.assert_array_equal(scene.image, coordinate_image(*SHAPE))


def test_a_map_sheets_polynomial_gives_the_published_point():
    a = 496938.36, 0.9996032, 0.0003666, 0.13e-9, 0.24e-9, -0.85e-9
    b = 3900618.84, -0.0003713, 0.9995887, 0.59e-9, -0.09e-9, 0.09e-9
    place = through_sheet(np.array([[4500.0, 29750.0]]), a + b)[0]
    np.testing.assert_allclose(place, [501447.58, 3930354.88], atol=0.01, rtol=0)


def test_systematic_model_leans_and_skews_a_southward_pass():
    figures = {"centre": "24,35.5", "pixel_size": "560,790", "altitude": 919e3, "inclination": 99}
    step = make_step("rectify", **figures, resampling="bilinear")
    scene = step.apply(make_scene(coordinate_image(234, 330), crs=None, tile=512))
    grid, image = grid_of(scene), scene.image.values
    to_degrees = pyproj.Transformer.from_crs(str(grid.crs), 4326, always_xy=True)
    valid = inner(image, (234, 330))
    places = np.column_stack([part[valid] for part in centres(grid.affine, grid.shape.yx)])
    fit = np.linalg.lstsq(np.c_[image[:, valid].T, np.ones(valid.sum())], places)[0]
    middle, east, south = (
        to_degrees.transform(*np.array([c, r, 1]) @ fit)
        for c, r in ((165, 117), (265, 117), (165, 217))
    )
    np.testing.assert_allclose(middle, (24, 35.5), atol=0.002)
    along_line, down = (pyproj.Geod(ellps="WGS84").inv(*middle, *end) for end in (east, south))
    assert along_line[0] == pytest.approx(90 + 11.08, abs=0.05)
    assert along_line[2] == pytest.approx(56_000, rel=0.002)
    assert down[0] % 360 == pytest.approx(191.08 + np.degrees(np.arctan(10.63 / 187)), abs=0.1)


@pytest.mark.parametrize("inclination", [98.2, 51.6])
@pytest.mark.parametrize("ascending", [False, True])
def test_the_systematic_model_follows_an_orbit_over_a_turning_earth(inclination, ascending):
    """The orbit takes 98.88 minutes, and is above the scene's centre at time 0."""
    radius, rate, seconds = 6_378_137, 2 * np.pi / (98.88 * 60), np.array([-13.0, 0, 13])
    from_node = np.arcsin(np.sin(np.radians(35)) / np.sin(np.radians(inclination)))
    from_node = (from_node if ascending else np.pi - from_node) + rate * seconds
    turns = np.c_[from_node, np.full(3, np.radians(inclination)), -2 * np.pi / 86_164 * seconds]
    nadir = Rotation.from_euler("zxz", turns).apply([radius, 0, 0])
    east = np.cross([0, 0, 1], nadir[1]) / np.hypot(*nadir[1, :2])
    north = np.cross(nadir[1], east) / radius
    local = "+proj=aeqd +lon_0=0 +lat_0=35 +datum=WGS84"
    size = 100, radius * rate * 26 / 1800
    model = systematic(
        (1800, 1000), (0, 35), size, local, 705e3, inclination, None, ascending, False
    )
    columns, rows = model[0](nadir @ east, nadir @ north)
    np.testing.assert_allclose(rows, [0, 900, 1800], atol=0.2)
    # The track's curve, which the model leaves out, moves both ends to the same side.
    np.testing.assert_allclose([columns[1], columns[2] - columns[0]], [500, 0], atol=0.2)


def test_orthorectification_agrees_with_gdal(tmp_path):
    def terms(**values):
        return [values.get(f"t{i}", 0.0) for i in range(20)]

    camera = RPC(
        *(500, 600, 36.1, 0.02),
        *(terms(t0=1, t2=0.002), terms(t2=-1, t1=0.1, t3=0.04, t7=0.01), 75, 75),
        *(27.03, 0.03),
        *(terms(t0=1, t3=0.003), terms(t1=1, t2=0.1, t3=-0.09, t4=0.02), 100, 100),
    )
    raw = write_tiff(tmp_path / "raw.tif", coordinate_image(*SHAPE), rpcs=camera)
    y, x = np.mgrid[:300, :300]
    hills = (500 + 400 * np.sin(x / 17) * np.cos(y / 23)).astype(np.float32)[None]
    dem = write_tiff(
        tmp_path / "dem.tif", hills, Affine(4e-4, 0, 26.97, 0, -4e-4, 36.16), "EPSG:4326"
    )
    step = make_step("rectify", dem=dem, resampling="bilinear")
    scene = step.apply(thermotile.open_scene(raw, tile=48))
    grid, image = grid_of(scene), scene.image.values
    assert inner(image).sum() > 0.85 * np.prod(SHAPE)
    places = (part[inner(image)][::53] for part in centres(grid.affine, grid.shape.yx))
    degrees = pyproj.Transformer.from_crs(str(grid.crs), 4326, always_xy=True).transform(*places)
    with RPCTransformer(camera, RPC_DEM=dem) as gdal:
        row, column = gdal.rowcol(*degrees, op=lambda value: value)
    np.testing.assert_allclose(image[:, inner(image)][:, ::53], [column, row], atol=0.02)


@pytest.mark.parametrize(("angle", "is_placed"), [(2.5, True), (31, False)])
def test_a_real_scene_is_registered_back(tmp_path, cli, data, angle, is_placed):
    with rasterio.open(next((data / "landsat/l8-l1-c2-lisbon").glob("*.tif*"))) as source:
        band, transform, crs = source.read(4).astype(np.float32), source.transform, source.crs
    moved = Affine.translation(6.3, -4.6) @ Affine.rotation(angle, np.divide(band.shape[::-1], 2))
    x, y = centres(moved, band.shape)
    values = ndimage.map_coordinates(band, [y - 0.5, x - 0.5], cval=np.nan)
    stack = np.array([values, x, y], np.float32)
    raw = write_tiff(tmp_path / "raw.tif", stack, *((transform, crs) if is_placed else ()))
    reference = write_tiff(tmp_path / "reference.tif", band[None], transform, crs)
    options = "--reference", reference, "--match-band", 1, "--resampling", "bilinear"
    result = cli("rectify", raw, *options, "--out", tmp_path / "out", "--workers", 0)
    assert result.exit_code == 0, result.stderr
    item = only_item(tmp_path / "out")
    image, own = read_asset(item, "image"), Affine(*item["properties"]["proj:transform"])
    errors = np.hypot(*(image[1:] - centres(~transform @ own, image.shape[1:])))
    errors = errors[ndimage.binary_erosion(np.isfinite(image[0]), iterations=2)]
    print(f"registered within {errors.max():.3f} pixel")
    assert errors.max() < 0.2
