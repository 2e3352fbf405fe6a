"""The function `unmix`, which takes a scene or a plain array."""

import os
from typing import Any, TypeVar

import xarray as xr
from numpy.typing import ArrayLike

from thermotile.errors import UsageError
from thermotile.files.outputs import Path
from thermotile.methods.unmixing.arrays import as_endmembers, unmix_array
from thermotile.methods.unmixing.endmembers.band_space import space_of
from thermotile.methods.unmixing.step import Unmix
from thermotile.options.declare import validated
from thermotile.steps.calling import apply_step
from thermotile.steps.datasets import accept_scene

Cube = TypeVar("Cube")


def unmix(cube: Cube, endmembers: Path | ArrayLike = "auto", **options: Any) -> Cube:
    """Estimate each pixel's land-cover fractions.

    The fractions are the exact optimum among those that are not negative and sum to one. A pixel
    with NaN in a band gets NaN.

    Parameters
    ----------
    cube
        A scene, or a (band, ...) numpy, dask or xarray array. An array takes no option but
        `solver`, which is lad or fcls.
    endmembers
        Spectra as an (endmember, band) array. A scene also takes auto, which finds them in the
        scene; reference, for fixed spectra; or a CSV file or a spectral library.

    Returns
    -------
    Cube
        For a scene, the scene with the layers `fractions` and `residual`, and `shade` if that is
        taken out. For an array, the (endmember, ...) fractions as the same kind of array.
    """
    named = isinstance(endmembers, str | os.PathLike)
    if not isinstance(cube, xr.Dataset):
        if named or options.keys() - {"solver"}:
            raise UsageError(
                "an array takes endmembers as an (endmember, band) array, and no other option; "
                "for automatic ones or a file, pass a scene from open_scene"
            )
        return unmix_array(cube, endmembers, options.get("solver", "lad"))
    scene = accept_scene(cube, "unmix")
    step = validated(Unmix, {"endmembers": endmembers if named else "auto", **options})
    if not named:
        step = step.using(as_endmembers(endmembers, space_of(scene).names))
    result: Any = apply_step(step, scene)
    return result
