"""Images whose values are their own coordinates, and GeoTIFFs of arrays."""

import warnings

import numpy as np
import rasterio


def coordinate_image(height, width):
    """Two bands: the column and the row of each pixel's centre."""
    return np.array(np.meshgrid(np.arange(width), np.arange(height)), np.float32) + 0.5


def centres(transform, shape):
    """The map coordinates of every pixel's centre."""
    return transform @ tuple(coordinate_image(*shape).astype(float))


def write_tiff(path, values, transform=None, crs=None, **profile):
    count, height, width = values.shape
    profile |= {"count": count, "height": height, "width": width, "dtype": values.dtype}
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(path, "w", "GTiff", transform=transform, crs=crs, **profile) as target,
    ):
        target.write(values)
    return str(path)


def gdal_sharpened(bands, pan, count, weights=()):
    """Open GDAL's own pan-sharpening, with equal weights for the bands unless they are given."""
    listed = ",".join(map(str, weights))
    options = f"<AlgorithmOptions><Weights>{listed}</Weights></AlgorithmOptions>" if listed else ""

    def source(path, band):
        return f"<SourceFilename>{path}</SourceFilename><SourceBand>{band}</SourceBand>"

    spectral = "".join(
        f'<SpectralBand dstBand="{n}">{source(bands, n)}</SpectralBand>'
        for n in range(1, count + 1)
    )
    return rasterio.open(
        '<VRTDataset subClass="VRTPansharpenedDataset"><PansharpeningOptions>'
        f"<NumThreads>ALL_CPUS</NumThreads><PanchroBand>{source(pan, 1)}</PanchroBand>{spectral}"
        f"{options}</PansharpeningOptions></VRTDataset>"
    )
