"""Run each page's `sh` and `python` blocks, in a folder that has the files that they name."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.warp import transform_bounds

from tests.support import smile
from tests.support.geometry import write_tiff

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TOML_NAMES = {"recipes.md": "recipe.toml", "sensors.md": "my-scanner.toml"}


def blocks(page, kinds="sh|python|toml"):
    return re.findall(rf"^```({kinds})\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture(scope="module")
def files(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    para, marburg = data / "landsat/l5-l1-pre-para", data / "landsat/l7-l8-l1-c1-marburg"
    links = {
        "scene": para,
        "scenes": marburg,
        "dem.tif": para / "srtm_lsat.tif",
        "level2": data / "landsat/l5-l2sp-au-tiny",
        "library": data / "speclib/aster-v2-commented",
        "swath.nc": next((data / "avhrr/proxy-aatsr-senegal").iterdir()),
    }
    for name, target in links.items():
        (folder / name).symlink_to(target)
    sources = [rasterio.open(next(para.glob(f"*_B{n}.TIF"))) for n in (3, 4, 6)]
    bands, transform = np.concatenate([s.read() for s in sources]), sources[0].transform
    write_tiff(folder / "stack.tif", bands, transform, sources[0].crs)
    write_tiff(folder / "raw.tif", bands[:2])
    corners = [(9, 9), (270, 20), (15, 300), (280, 290), (140, 150)]
    rows = [",".join(map(str, (*pixel, *transform @ pixel))) for pixel in corners]
    (folder / "points.csv").write_text("\n".join(["column,row,x,y", *rows]))
    smile.simulate(data, smile.parabola(60, 2), lines=100).write(folder / "line.bil")
    with rasterio.open(marburg / "DEM.TIF") as source:
        west, south, east, north = transform_bounds(source.crs, "EPSG:4326", *source.bounds)
    edges = np.linspace(west, east, 4)
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.box(left, south, right, north).__geo_interface__,
        }
        for name, left, right in zip(("Countryside", "Centre"), edges, edges[1:], strict=False)
    ]
    (folder / "districts.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    outline = shapely.Polygon([(west, south), (east, south), (east, north), (edges[1], north)])
    (folder / "city.geojson").write_text(shapely.to_geojson(outline))
    return folder


@pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_commands_of_a_page_run(page, files, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work", symlinks=True))
    for kind, text in blocks(page):
        if kind == "toml":
            Path(TOML_NAMES[page.name]).write_text(text)
        elif kind == "python":
            exec(text, {})
        else:
            for line in text.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line)
                result = cli(*arguments)
                assert (program, result.exit_code) == ("thermotile", 0), (line, result.stderr)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)
    for path in re.findall(r"\b(?:tests/[\w/.]*\w|test_\w+\.py)", page.read_text()):
        assert (ROOT / path).exists() or any(ROOT.glob(f"tests/**/{path}")), path


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()
    ] == []


def test_commands_that_cannot_be_run_here_have_real_flags(cli):
    lines = "".join(text for page in PAGES for _, text in blocks(page, "bash")).replace("\\\n", " ")
    calls = re.findall(r"^thermotile (\w+) (.*)", lines, re.M)
    assert calls
    for command, arguments in calls:
        result = cli(command, *shlex.split(arguments, comments=True), "--help")
        assert result.exit_code == 0, (command, arguments, result.stderr)
