import numpy as np
import pytest
import rasterio

from tests.support.geometry import write_tiff


@pytest.fixture(scope="session")
def images(data):
    """Real (band, y, x) images in DN, with no stripes or faults."""

    def stacked(pattern):
        files = sorted((data / "landsat").glob(pattern))
        return np.concatenate([rasterio.open(file).read() for file in files]).astype(np.float32)

    return {
        "lisbon": stacked("l8-l1-c2-lisbon/*.tiff")[1:5],
        "gulf": stacked("l8-l1-pre-gulfcoast/l8_B[3-6].tif"),
        "para": stacked("l5-l1-pre-para/*_B[345].TIF"),
        "pennsylvania": stacked("l7-l1-pennsylvania-dem/july[345].tif"),
    }


@pytest.fixture
def november(data, tmp_path):
    """The arguments that read Pennsylvania's six reflective bands, and the DEM."""
    folder = data / "landsat/l7-l1-pennsylvania-dem"
    sources = [rasterio.open(folder / f"nov{band}.tif") for band in "123457"]
    bands = np.concatenate([source.read() for source in sources])
    file = write_tiff(tmp_path / "november.tif", bands, sources[0].transform, sources[0].crs)
    return [
        file,
        *("--sensor", "landsat-7", "--bands", "B1,B2,B3,B4,B5,B7", "--quantity", "radiance"),
        *("--scale", "0.77569,0.79569,0.61922,0.63725,0.12573,0.04373"),
        *("--offset", "-6.2,-6.4,-5,-5.1,-1,-0.35", "--acquired", "2002-11-25T15:30"),
        *("--sun-elevation", 26.2, "--sun-azimuth", 159.5),
    ], folder / "dem.tif"
