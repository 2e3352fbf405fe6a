from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import thermotile
from tests.support import smile
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM, items, produce, read_asset, refusal, step_of
from thermotile.scene import bands_of, with_image
from thermotile.steps.registry import make_step

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def test_simulated_smiles_on_even_cover_and_on_a_river_with_a_gradient(data):
    """The benchmark `accuracy` has the other two pairs of cover and gradient as well."""
    cuts = []
    for name, options in smile.cases(data):
        if (options["cover"] == "river") != bool(options["gradient"]):
            continue
        resampled, tlsc = smile.both_scores(data, options)
        assert resampled["ratio"] <= tlsc["ratio"] <= 1, name
        assert resampled["removed"] >= 0.85 and resampled["shift_rms"] <= 0.05, name
        cuts += [tlsc.get("spread_cut", 0)] * (options["cover"] == "even")
    assert np.median(cuts) >= 0.55


def plain_tlsc(cube, column):
    """The published steps, in memory, with a whole forward and inverse MNF."""
    cube = cube.astype(float)
    x, pixels = np.arange(cube.shape[2]), cube.reshape(len(cube), -1)
    profile = ((cube[45] - cube[44]) / 7.6).mean(axis=0)
    trend = np.polyval(np.polyfit(x, profile, 2), x)
    noise = np.cov(np.diff(cube, axis=1).reshape(len(cube), -1)) / 2
    vectors = scipy.linalg.eigh(np.cov(pixels), noise)[1][:, ::-1]
    components = np.tensordot(vectors.T, cube, 1)
    scale = np.polyfit(trend, components[0].mean(axis=0), 1)[0]
    components[0] -= scale * (trend - trend[column])
    return np.tensordot(np.linalg.inv(vectors.T), components, 1)


@pytest.mark.parametrize("tile", [33, 512])
def test_tlsc_equals_the_plain_steps_and_keeps_its_column(data, tile):
    flight = smile.simulate(data, smile.parabola(130, 2.5), cover="shuffled")
    scene = thermotile.desmile(flight.scene(tile=tile), "tlsc")
    step, image = scene.steps[-1], scene.image.values
    assert step["components"] == [1] and abs(step["column"] - 52) < 12
    np.testing.assert_allclose(image, plain_tlsc(flight.cube, step["column"]), atol=1e-3)
    np.testing.assert_array_equal(image[..., step["column"]], flight.cube[..., step["column"]])


@pytest.mark.parametrize("method", ["resample", "tlsc"])
@pytest.mark.parametrize("cover", ["even", "river", "canal", "coast", "ramp"])
def test_a_cube_with_no_smile_is_unchanged(data, cover, method):
    flight = smile.simulate(data, np.zeros(130), cover=cover, gradient=0.05)
    scene = thermotile.desmile(flight.scene(tile=256), method)
    np.testing.assert_array_equal(scene.image, flight.cube)
    assert "unchanged" in scene.assumptions[-1]


def test_a_measured_table_through_the_command(data, cli, tmp_path):
    centres, shifts = smile.hypso(data)
    flight = smile.simulate(data, shifts, centres=centres, width=5.0, lines=40, snr=1e4)
    np.savez(tmp_path / "table.npz", (shifts + centres[:, None]).T)
    header = flight.write(tmp_path / "line.bil")
    item = produce(
        cli, tmp_path / "out", "desmile", header, "--shifts", tmp_path / "table.npz", "--envi"
    )
    near = (centres > 750) & (centres < 890)
    left, before = (
        np.std((x - flight.truth)[near]) for x in (read_asset(item, "image"), flight.cube)
    )
    assert left < 0.15 * before and step_of(item, "desmile")["wavelengths"] == "table"
    with open(item["assets"]["report"]["href"]) as report:
        assert {"Column profile", "Shifts at 762 nm", "MNF 1, after"} <= set(
            report.read().replace("<", ">").split(">")
        )


def test_one_column_serves_several_flight_lines(data, tmp_path):
    for seed in (0, 1):
        smile.simulate(data, smile.parabola(130, 2.5), cover="shuffled", seed=seed).write(
            tmp_path / f"{seed}.bil"
        )
    summary = thermotile.run(
        tmp_path.glob("*.hdr"),
        tmp_path / "out",
        [{"step": "desmile", "method": "tlsc", "column": "shared"}],
        workers=0,
    )
    columns = [step_of(item, "desmile")["column"] for item in items(tmp_path / "out").values()]
    assert len(summary.done) == 2 and columns[0] == columns[1]


def test_chris_is_read_and_refused(data, cli, tmp_path):
    folder = data / "pushbroom/chris-proba-subset"
    scene = thermotile.open_scene(next(folder.glob("*.dim")))
    first = np.fromfile(sorted(folder.glob("*.data/radiance_1.img"))[0], ">i4").reshape(
        scene.image.shape[1:]
    )
    ratio = scene.image.values[0] / first
    assert np.nanmax(ratio) == pytest.approx(np.nanmin(ratio))
    assert "762 nm" in refusal(cli, tmp_path, "desmile", folder)


def test_a_cube_on_a_map_is_refused(data, cli, tmp_path):
    cube = smile.simulate(data, smile.parabola(30, 2), lines=20).cube
    file = write_tiff(tmp_path / "cube.tif", cube, UTM, "EPSG:32635")
    wavelengths = ",".join(map(str, smile.CASI))
    assert "warped to a map" in refusal(
        cli, tmp_path / "out", "desmile", file, "--wavelengths", wavelengths
    )


def test_mnf_whitens_the_noise_and_inverts(data):
    flight = smile.simulate(data, np.zeros(60), lines=80, cover="river")
    transformed = thermotile.mnf(flight.scene(tile=32))
    assert transformed.components.chunks
    noise = np.cov(np.diff(transformed.components.values, axis=1).reshape(72, -1)) / 2
    np.testing.assert_allclose(noise, np.eye(72), atol=0.01)
    np.testing.assert_allclose(thermotile.inverse_mnf(transformed), flight.cube, atol=0.01)


@pytest.mark.parametrize("fault", ["bad", "empty", "zero", "element"])
def test_the_shared_column_ignores_bad_bands(data, fault):
    """Band 45 is the second of the smile index. Both flight lines have their vertex at 52."""
    scenes = []
    for seed in (0, 1):
        flight = smile.simulate(data, smile.parabola(130, 2.5), cover="shuffled", seed=seed)
        cube = flight.cube.copy()
        if fault == "element":
            cube[45, :, 100:103] = 0
        else:
            cube[45] = {"bad": np.arange(130.0) ** 2, "empty": np.nan, "zero": 0}[fault]
        scene = flight.scene(cube, tile=256)
        bands = bands_of(scene)
        bands[45] = replace(bands[45], usable=fault != "bad")
        scenes.append(with_image(scene, scene.image.data, bands))
    step = make_step("desmile", method="tlsc", column="shared").fit_all(scenes)
    assert abs(step.column - 52) < 12
