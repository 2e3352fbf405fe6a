"""Whether the stated uncertainty is the size of the errors, on a synthetic forward model."""

import numpy as np
import pytest

import thermotile
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM, make_scene
from thermotile.demo.city import COVERS, REFLECTED, TRANSMITTANCE, WATER_VAPOUR, make_city
from thermotile.sensors.cover_emissivity import covers
from thermotile.sensors.sensor_file import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def test_about_two_thirds_of_errors_lie_within_one_uncertainty(data, tmp_path):
    """Each pixel has its own grey atmosphere, its own materials, noise, and an error in its
    water vapour of 0.1 cm + 10%.
    """
    random, city, aster = np.random.default_rng(0), make_city(181, 241), load_sensor("aster")
    shares, shape = city.shares[:4], city.temperature.shape
    bands = [aster.band(name, "radiance") for name in (*REFLECTED, "B13")]
    spectra = np.array(list(REFLECTED.values()))
    image = np.tensordot(spectra, city.shares, 1)
    image += random.normal(0, 0.005, image.shape) * spectra.max(axis=1)[:, None, None]
    spreads = np.array([covers()[name].spread for name in COVERS])[:, None, None]
    e = np.minimum(
        city.emissivity("B13") + (shares * random.normal(0, spreads, shares.shape)).sum(axis=0), 1
    )
    vapour = random.uniform(0.5, 2.5, shape)
    tau = TRANSMITTANCE["B13"] ** (vapour / WATER_VAPOUR)
    k1, k2 = bands[-1].k1, bands[-1].k2
    air, ground = (k1 / np.expm1(k2 / t) for t in (random.normal(284, 5, shape), city.temperature))
    seen = tau * (e * ground + (1 - e) * (1 - tau**1.66) * air) + (1 - tau) * air
    seen = k1 / np.expm1(k2 / (k2 / np.log(k1 / seen + 1) + random.normal(0, 0.3, shape)))
    given = np.clip(vapour + random.normal(0, 0.1 + 0.1 * vapour), 0.05, None)
    file = write_tiff(tmp_path / "w.tif", given[None], UTM, "EPSG:32635")
    attrs = {"sensor": "aster", "sun_elevation": 70, "masks": ["cloud", "water"]}
    scene = make_scene([*image, seen], bands, tile=256, flags=~city.land * 32, **attrs)
    scene = thermotile.unmix(scene, data / "published/heraklion-endmembers.csv")
    result = thermotile.lst(scene, water_vapour=file).compute()
    errors = (result.lst.values - city.temperature)[city.land]
    share = np.mean(np.abs(errors) < result.lst_uncertainty.values[city.land])
    print(f"{share:.1%} within; bias {errors.mean():.2f}, spread {errors.std():.2f}")
    assert 0.60 <= share <= 0.76
