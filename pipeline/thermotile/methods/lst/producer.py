"""The producer's own surface temperature as LST. It is masked, and never corrected again."""

import numpy as np

from thermotile.errors import OPTION, NotApplicableError
from thermotile.methods.lst.kernels.retrievals import screen
from thermotile.methods.lst.layers import LST, UNCERTAINTY
from thermotile.methods.thermal.bands import thermal_indexes
from thermotile.readers.layers import REFERENCE_LST, REFERENCE_LST_UNCERTAINTY
from thermotile.scene import Scene, assume, record, with_layer, with_qa
from thermotile.tiling import Out, map_tiles

RASTERS = {REFERENCE_LST.name, REFERENCE_LST_UNCERTAINTY.name}


def is_only_source(scene: Scene) -> bool:
    """Tell whether the scene has a finished temperature, and no radiance to retrieve one from."""
    return REFERENCE_LST.name in scene and not thermal_indexes(scene)


def pass_through(scene: Scene) -> Scene:
    """Add the producer's temperature as `lst`, with its uncertainty where the product has one."""
    if REFERENCE_LST.name not in scene:
        raise NotApplicableError(
            "the scene has no finished temperature, such as Landsat's ST_B10; get that file, or "
            f"retrieve LST from the thermal band with {OPTION.lst} auto"
        )
    stated = [scene[name] for name in sorted(RASTERS) if name in scene]
    out = [Out(), Out(), Out(np.uint16)]
    lst, error, flags = map_tiles(_masked, scene["qa"], *stated, out=out)
    scene = with_qa(with_layer(scene, LST, lst), flags)
    note = "LST is the producer's own: it was rescaled and masked, and not corrected again."
    if len(stated) > 1:
        scene = with_layer(scene, UNCERTAINTY, error)
    else:
        note += " It comes with no uncertainty."
    product = scene.attrs.get("lst_product", "unknown")
    return record(assume(scene, note), "lst", None, method="product", product=product)


def _masked(flags: np.ndarray, lst: np.ndarray, *stated: np.ndarray) -> tuple[np.ndarray, ...]:
    lst, error = lst.copy(), stated[0].copy() if stated else np.zeros_like(lst)
    unknown = np.isnan(error)
    flags = screen(lst, error, flags)
    error[unknown] = np.nan
    return lst, error, flags
