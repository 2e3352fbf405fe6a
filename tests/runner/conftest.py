import shutil

import pytest

import thermotile
from tests.support.scenes import items

FOLDERS = [
    "l8-l2sp-colombia", "l5-l2sp-au-tiny", "l8-l2sp-amazon-allcloud", "l8-l2sp-momotombo",
    "l8-l1-c2-lisbon", "l8-l1-pre-gulfcoast", "l8-l1-c1-carolina", "l7-l8-l1-c1-marburg",
    "l5-l1-pre-para", "l1-c1-c2-archives-tiny",
]  # fmt: skip


@pytest.fixture(scope="session")
def results(data, tmp_path_factory):
    """The default job on every Landsat product: the summary, and the items of a folder."""
    out = tmp_path_factory.mktemp("results")
    summary = thermotile.run([data / "landsat" / name for name in FOLDERS], out, workers=0)

    def of(folder):
        found = items(out).values()
        return [item for item in found if folder in item["properties"]["thermotile:sources"][0]]

    of.summary, of.out = summary, out
    return of


@pytest.fixture
def small(data, tmp_path):
    """A copy of the Landsat 5 Level-2 scene, which a test may spoil."""
    return shutil.copytree(
        data / "landsat/l5-l2sp-au-tiny", tmp_path / "scene", copy_function=shutil.copyfile
    )
