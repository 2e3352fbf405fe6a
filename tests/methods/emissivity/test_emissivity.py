import numpy as np
import pytest
import rasterio
from affine import Affine

import thermotile
from tests.support import cover_truth as truth
from tests.support.cover_truth import OLI, SPECTRA, unmasked_scene
from tests.support.geometry import centres, write_tiff
from tests.support.level1b import write_level1b
from thermotile.kernels.spectra import band_average
from thermotile.methods.unmixing.endmembers.read_library import read_spectra
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import covers
from thermotile.sensors.cover_reflectance import reference_spectra

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


@pytest.mark.parametrize(
    ("folder", "limit"), [("l5-l2sp-au-tiny", 0.008), ("l8-l2sp-colombia", 0.0025)]
)
def test_against_usgs_within_the_stated_error(data, folder, limit):
    scene = thermotile.unmix(thermotile.open_scene(data / "landsat" / folder))
    found = thermotile.emissivity(scene).compute()
    errors = found.emissivity.values[0] - truth.usgs_emissivity(data / "landsat" / folder)
    known = np.isfinite(errors)
    assert np.sqrt(np.mean(errors[known] ** 2)) <= limit
    assert np.mean(abs(errors[known]) < found.emissivity_uncertainty.values[known]) >= 0.68


def test_the_stated_error_covers_library_materials_and_stays_useful(data):
    results = {
        name: (abs(found - known), error)
        for name, known, found, error in truth.library_results(data)
    }
    errors, stated = np.array(list(results.values())).T
    assert np.mean(errors < stated) >= 0.68 and np.median(stated) < 0.03
    (metal,) = (pair for name, pair in results.items() if "Aluminum" in name)
    assert metal[0] < 3 * metal[1]


def test_below_10_um_the_error_covers_quartz_sand_and_clay(data):
    soils = [s for s in read_spectra([str(data / "speclib/ecostress")]) if s.group == "soil"]
    known = np.array([1 - band_average(s.wavelength, s.reflectance, 8.6, 0.35) for s in soils])
    bands = [*OLI, Band("T", "thermal", 8.6, 0.35, quantity="brightness_temperature")]
    scene = unmasked_scene(np.reshape([*SPECTRA["soil"], 300], (7, 1, 1)), bands)
    found = thermotile.emissivity(thermotile.unmix(scene, truth.MEMBERS, shade="normalise"))
    assert np.ptp(known) > 0.1
    assert (
        abs(known - found.emissivity.values.item()).max()
        < 2 * found.emissivity_uncertainty.values.item()
    )


def test_a_class_of_several_materials_has_the_chosen_ones_emissivity_or_their_spread(tmp_path):
    rows = [("roof", 0.95, "high_albedo"), ("roof", 0.25, "soil"), ("tree", 0.98, "vegetation")]
    lines = [",".join(map(str, (name, e, *SPECTRA[like]))) for name, e, like in rows]
    file = tmp_path / "spectra.csv"
    file.write_text("\n".join(["name,emissivity,B2,B3,B4,B5,B6,B7", *lines]))
    shares = np.array([[1, 0, 0], [0, 1, 0], [0, 0.5, 0.5]])
    image = (shares @ [SPECTRA[like] for *_, like in rows]).T[:, None]
    found = thermotile.emissivity(thermotile.unmix(unmasked_scene(image), file, "mesma"), "unmix")
    np.testing.assert_allclose(found.emissivity[0, 0], [0.95, 0.25, 0.615], atol=1e-3)
    averaged = thermotile.emissivity(thermotile.unmix(unmasked_scene(image), file), "unmix")
    assert averaged.emissivity_uncertainty[0, 0] >= 0.35


def test_a_swath_takes_each_band_of_a_raster_by_its_description(tmp_path):
    scene = thermotile.open_scene(write_level1b(tmp_path, "KLM", "GAC", (3.0, 27.0))[0])
    transform = Affine(0.1, 0, -20, 0, -0.1, 40)

    def planes(longitude, latitude):
        return {
            "5": 0.9 + 0.001 * latitude,
            "other": 0.6 + 0 * latitude,
            "4": 0.96 + 0.001 * longitude,
        }

    stored = planes(*centres(transform, (260, 460)))
    file = write_tiff(
        tmp_path / "e.tif", np.array([*stored.values()], "f4"), transform, "EPSG:4326"
    )
    with rasterio.open(file, "r+") as target:
        target.descriptions = list(stored)
    found = thermotile.emissivity(thermotile.mask(scene, cloud_mask="none"), file).emissivity
    expected = planes(scene.longitude.values, scene.latitude.values)
    for band in ("4", "5"):
        np.testing.assert_allclose(found.sel(thermal_band=band), expected[band], atol=1e-4)


@pytest.mark.parametrize(
    ("cover", "materials"),
    [
        ("vegetation", ("vegetation.",)),
        ("soil", ("soil.",)),
        ("dry_ground", ("soil.", "nonphoto")),
        ("high_albedo", ("manmade.concrete",)),
        ("low_albedo", ("manmade.road",)),
        ("water", ("water.tap", "water.sea")),
        ("snow", ("water.snow",)),
    ],
)
def test_built_in_emissivities_are_within_their_spread_of_the_library(data, cover, materials):
    files = [str(f) for f in data.glob("speclib/ecostress/*") if f.name.startswith(materials)]
    built_in = covers()[cover]
    for band in ((10.6, 0.7), (12.0, 1.0)):
        known = [1 - band_average(s.wavelength, s.reflectance, *band) for s in read_spectra(files)]
        ours = band_average(built_in.wavelength, built_in.emissivity, *band)
        assert abs(ours - np.nanmean(known)) <= built_in.spread


@pytest.mark.parametrize(
    ("cover", "materials"),
    [
        ("vegetation", ("deciduous", "grass (intensively")),
        ("soil", ("bare soil", "sand")),
        ("high_albedo", ("white roof", "concrete")),
        ("low_albedo", ("asphalt", "bitumen")),
    ],
)
def test_reference_spectra_have_the_shape_of_berlins(data, cover, materials):
    library = read_spectra([str(data / "speclib/envi-berlin")])
    theirs = np.mean([s.reflectance for s in library if s.name.startswith(materials)], axis=0)
    wavelength, spectra = reference_spectra("normalise")
    ours = np.interp(library[0].wavelength, wavelength, spectra[cover])
    angle = np.degrees(np.arccos(ours @ theirs / np.linalg.norm(ours) / np.linalg.norm(theirs)))
    print(cover, f"{angle:.1f} degrees, {ours.mean() / theirs.mean():.2f} times as bright")
    assert angle < 10 and 0.5 < ours.mean() / theirs.mean() < 2
