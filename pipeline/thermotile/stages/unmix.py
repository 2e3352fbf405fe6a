"""Land-cover fractions: each pixel as a mixture of endmembers."""

from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import BeforeValidator

from thermotile import qa
from thermotile.errors import InputError
from thermotile.kernels.unmixing.solve import residual_rmse, solve
from thermotile.readers.endmembers import read_endmembers
from thermotile.scene import Layer, Scene, assume, last_record, record, with_layer, with_qa
from thermotile.stages.endmembers import REFLECTANCES, cover_space, reference_members, space_of
from thermotile.stages.endmembers_given import Matched, match
from thermotile.stages.step import Step, make_step
from thermotile.stages.unmix_arrays import unmix_array
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

FRACTIONS = Layer("fractions", "Land-cover fractions", step=1e-4, dim="endmember")
NOT_UNMIXED = qa.UNUSABLE | qa.WATER | qa.SNOW

_WORDS = ("auto", "shared", "reference")


def _word_or_file(value: Any) -> Any:
    return value.lower() if isinstance(value, str) and value.lower() in _WORDS else value


class Unmix(Step):
    name: ClassVar[str] = "unmix"
    file_options: ClassVar[tuple[str, ...]] = ("endmembers",)

    endmembers: Annotated[str, BeforeValidator(_word_or_file)] = "auto"
    solver: Literal["lad", "fcls"] = "lad"

    def apply(self, scene: Scene) -> Scene:
        if self.endmembers in _WORDS:
            space = cover_space(scene)
            found = Matched(space, space.describe(reference_members(space)))
        else:
            url = urls.normalise(self.endmembers)
            found = match(read_endmembers(url), space_of(scene), urls.redact(url))
        space, members = found.space, found.endmembers
        if len(members.classes) > len(space.bands) + 1:
            raise InputError("too few bands")
        kernel = partial(_unmix_tile, members.spectra, self.solver, np.array(space.indexes))
        out = [Out(np.float32, len(members.classes)), Out(), Out(np.uint16)]
        fractions, residual, flags = map_tiles(kernel, space.scene["image"], scene["qa"], out=out)
        step = 1e-4 if space.quantity in REFLECTANCES else None
        layer = Layer("residual", "Unmixing RMSE", space.bands[0].unit, step, colormap="magma")
        scene = with_layer(with_qa(scene, flags), FRACTIONS, fractions, members.classes)
        scene = with_layer(scene, layer, residual)
        for text in found.caveats:
            scene = assume(scene, text)
        described = [
            {"name": m.name, "spectrum": m.spectrum, "origin": m.origin, "emissivity": m.emissivity}
            for m in members.members
        ]
        return record(
            scene,
            self.name,
            None,
            solver=self.solver,
            quantity=space.quantity,
            bands=space.names,
            endmembers=described,
        )


def _unmix_tile(
    spectra: np.ndarray, solver: str, bands: np.ndarray, image: np.ndarray, flags: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    wanted = flags & NOT_UNMIXED == 0
    fractions = solve(image, spectra, solver, bands, wanted)
    residual = residual_rmse(image, spectra, fractions, bands)
    return fractions, residual, flags | (wanted & np.isnan(residual)) * np.uint16(qa.NO_RESULT)


def unmix(cube: Any, endmembers: Any = "auto", solver: str = "lad") -> Any:
    """Fractions (endmember, ...) of a (band, ...) cube, for (endmember, band) spectra."""
    if not isinstance(cube, xr.Dataset):
        return unmix_array(cube, endmembers, solver)
    scene = cube if last_record(cube, "mask") else make_step("mask")(cube)
    return make_step("unmix", endmembers=endmembers, solver=solver)(scene)
