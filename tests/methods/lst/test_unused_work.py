"""LST computes nothing that it does not need, and is the same without it."""

import numpy as np
import pytest

import thermotile
from thermotile import qa
from thermotile.scene import layers_of, with_layer
from thermotile.steps.registry import make_step
from thermotile.tiling import Out, collect, compute, map_tiles

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def refuse(*blocks):
    raise AssertionError("this must not be computed")


@pytest.fixture(scope="module")
def masked(data):
    """A cloudy Landsat 8 scene, whose first tile is all fill."""
    scene = thermotile.open_scene(data / "landsat/l8-l1-c1-carolina", tile=128)
    flags = scene["qa"].values.copy()
    flags[:128, :128] = qa.FILL
    return thermotile.mask(scene.assign(qa=scene["qa"].copy(data=flags)))


@pytest.mark.parametrize("method", ["rte", "split-window", "single-channel", "mono-window"])
def test_lst_alone_needs_no_errors_of_its_inputs(masked, method):
    scene = thermotile.emissivity(masked, method="ndvi")
    step = make_step("lst", method=method)
    whole = step.run(scene)
    lst, flags, errors = compute(*(whole[name].data for name in ("lst", "qa", "lst_errors")))
    assert np.isfinite(lst).sum() > 1000
    assert np.isnan(errors[:, flags & qa.UNUSABLE != 0]).all()
    assert np.isfinite(errors[:, np.isfinite(lst)]).all()

    for name in ("cloud_distance", "emissivity_uncertainty"):
        (refused,) = map_tiles(refuse, scene["qa"], out=[Out()])
        scene = with_layer(scene, layers_of(scene)[name], refused)
    alone = step.run(scene)
    np.testing.assert_array_equal(collect(alone["lst"]), lst)
    np.testing.assert_array_equal(collect(alone["qa"]), flags)


def test_the_scenes_water_vapour_is_found_without_unmixing_it(masked, monkeypatch):
    monkeypatch.setattr("thermotile.methods.unmixing.tiles.solve", refuse)
    scene = thermotile.emissivity(thermotile.unmix(masked))
    found = thermotile.lst(scene)
    assert found.steps[-1]["water_vapour_source"] == "scene"
    with pytest.raises(AssertionError, match="must not"):
        collect(found["lst"])

    cloudy = scene.assign(qa=scene["qa"].copy(data=np.full(scene["qa"].shape, qa.CLOUD, "u2")))
    assert thermotile.lst(cloudy).steps[-1]["water_vapour_source"] == "climatology"
