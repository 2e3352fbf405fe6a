"""The two promises: programs written for a release keep working, and what it stored opens."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import thermotile
from tests.released import write
from tests.support.scenes import items, produce, read_asset

RELEASES = sorted(Path(__file__).parent.glob("format-*"))

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def catalog(release, tmp_path):
    shutil.unpack_archive(release / "catalog.zip", tmp_path)
    return tmp_path / "catalog"


def test_no_flag_name_argument_or_recipe_key_is_lost(release):
    then, now = json.loads((release / "interface.json").read_text()), write.interface()
    assert set(then["names"]) <= set(now["names"])
    for command, flags in then["flags"].items():
        assert flags.items() <= now["flags"][command].items(), command
    for step, keys in then["steps"].items():
        assert set(keys) <= set(now["steps"][step]), step
        inspect.signature(getattr(thermotile, step)).bind_partial(**dict.fromkeys(keys))
    for name, arguments in then["arguments"].items():
        # Every step took a `method`, and those that have none refused it.
        if name in then["steps"] and "method" not in then["steps"][name]:
            arguments = [argument for argument in arguments if argument[0] != "method"]
        positional = [argument for argument in arguments if argument[1]]
        assert now["arguments"][name][: len(positional)] == positional, name
        assert {a for a, _ in arguments} <= {a for a, _ in now["arguments"][name]}, name


def test_run_takes_each_released_flag_as_a_keyword(release):
    flags = json.loads((release / "interface.json").read_text())["flags"]["run"]
    keywords = {flag[2:].replace("-", "_") for flag in flags}
    keywords -= {"out", "json", "log_json", "quiet", "traceback"}
    inspect.signature(thermotile.run).bind("in", "out", **dict.fromkeys(keywords))


def test_the_catalog_is_verified_searched_and_opened(release, catalog, cli):
    assert cli("verify", catalog).exit_code == 0
    found = json.loads(cli("search", catalog, "--datetime", 2021, "--json").stdout)
    assert [item["id"] for item in found["features"]] == [write.DAYS[1]]
    sums = json.loads((release / "sums.json").read_text())
    cube = thermotile.open_catalog(catalog, layers=list(sums))
    assert {name: float(cube[name].astype(float).sum()) for name in sums} == pytest.approx(sums)
    for name, item in items(catalog).items():
        lst = read_asset(item, "lst")[0]
        scene = thermotile.open_scene(catalog / "items" / f"{name}.json")
        store = xr.open_zarr(item["assets"]["zarr"]["href"], consolidated=False)
        np.testing.assert_allclose(scene.lst, lst, atol=1e-4)
        np.testing.assert_allclose(store.lst, lst, atol=1e-4)


def test_the_catalog_is_composited(catalog, cli, tmp_path):
    mean = produce(cli, tmp_path / "mean", "composite", catalog, "--stat", "mean")
    dates = [read_asset(item, "lst") for item in items(catalog).values()]
    np.testing.assert_allclose(read_asset(mean, "lst"), np.mean(dates, axis=0), atol=0.006)


def test_the_recipe_and_endmembers_add_the_same_result_to_the_catalog(
    release, catalog, cli, tmp_path
):
    before = items(catalog)
    scene = write.write_scene(tmp_path / "new.tif", seed=0)
    recipe = release / "recipe.toml"
    assert thermotile.run(scene, catalog, recipe, acquired="2022-06-10T09:00Z", workers=0).done
    after = items(catalog)
    assert {name: after[name] for name in before} == before
    for layer in ("fractions", "emissivity", "lst"):
        np.testing.assert_allclose(
            read_asset(after["new"], layer), read_asset(before[write.DAYS[0]], layer), rtol=4e-5
        )
    assert cli("verify", catalog).exit_code == 0
    assert json.loads(cli("search", catalog, "--json").stdout)["numberReturned"] == 3
    assert produce(cli, tmp_path / "all", "composite", catalog)["assets"].keys() >= {"lst"}
