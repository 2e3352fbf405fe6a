import numpy as np
import pytest
import scipy.io
import xarray as xr

import thermotile
from tests.support.scenes import make_scene
from thermotile.sensors.bands import Band

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def test_jasper_ridge_by_fcls(data):
    known = scipy.io.loadmat(data / "unmixing/jasper-ridge/Jasper.mat")
    cube = xr.DataArray(known["Y"].reshape(-1, 100, 100) / 5000, dims=("band", "y", "x"))
    fractions = thermotile.unmix(cube.chunk(y=40), known["GT"], solver="fcls")
    assert fractions.chunks
    errors = fractions.values.reshape(4, -1) - known["A"]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.0851, abs=1e-4)


@pytest.fixture(scope="module")
def berlin(data):
    """Reflectance in every fourth band, and each spectrum's class."""
    header = (data / "speclib/envi-berlin/library_berlin.hdr").read_text()
    names = header.split("spectra names")[1].split("{")[1].split("}")[0].split(",")
    spectra = np.fromfile(data / "speclib/envi-berlin/library_berlin.sli", "<f8").reshape(75, -1)
    kinds = {"green": ("grass", "tree"), "soil": ("soil", "sand"), "water": ("water",)}
    classes = [
        next((k for k, words in kinds.items() if any(w in name.lower() for w in words)), "built")
        for name in names
    ]
    kept = np.not_equal(classes, "water")
    return spectra[kept, ::4] / 10_000, np.array(classes)[kept]


def unmixed(tmp_path, pixels, spectra, classes, solver, **options):
    bands = [Band(f"b{i}", quantity="surface_reflectance") for i in range(spectra.shape[1])]
    rows = [["name", "emissivity", *(band.name for band in bands)]]
    rows += [
        [name, 0.9 + n / 1000, *row]
        for n, (name, row) in enumerate(zip(classes, spectra, strict=True))
    ]
    (tmp_path / "library.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    scene = make_scene(pixels.T[:, None], bands, tile=1024, steps=[{"step": "mask"}])
    return thermotile.unmix(scene, tmp_path / "library.csv", solver, **options)


def mixtures(spectra, classes, count=600):
    """Pixels of two classes: their spectra, fractions of built, green and soil, and rows."""
    random = np.random.default_rng(0)
    rows = np.array(
        [
            random.choice(np.flatnonzero(classes == name), count)
            for name in ("built", "green", "soil")
        ]
    ).T
    shares = random.uniform(0.25, 0.75, (count, 1)) * [1, -1, 0] + [0, 1, 0]
    shares = random.permuted(shares, axis=1)
    return np.einsum("pc,pcb->pb", shares, spectra[rows]), shares, rows


def fractions_of(scene):
    return scene.fractions.sel(endmember=["built", "green", "soil"]).values[:, 0].T


def test_mesma_recovers_planted_models(berlin, tmp_path):
    spectra, classes = (part[::2] for part in berlin)
    pixels, shares, _ = mixtures(spectra, classes)
    scene = unmixed(tmp_path, pixels, spectra, classes, "mesma", mesma_gain=1e-4)
    np.testing.assert_allclose(fractions_of(scene), shares, atol=1e-3)
    assert scene.residual.max() < 1e-4


def test_mesma_beats_one_spectrum_a_class_on_spectra_that_it_lacks(berlin, tmp_path):
    (spectra, classes), (others, their_classes) = ([part[n::2] for part in berlin] for n in (0, 1))
    pixels, shares, _ = mixtures(others, their_classes)
    means = np.array([spectra[classes == name].mean(axis=0) for name in ("built", "green", "soil")])
    several = unmixed(tmp_path, pixels, spectra, classes, "mesma")
    several = fractions_of(several)
    one = fractions_of(unmixed(tmp_path, pixels, means, ["built", "green", "soil"], "fcls"))
    guesses = several, one, shares.mean(axis=0)
    errors = [np.sqrt(np.mean((found - shares) ** 2)) for found in guesses]
    print("MESMA, FCLS and the best constant:", errors)
    assert errors[0] < min(errors[1:])
