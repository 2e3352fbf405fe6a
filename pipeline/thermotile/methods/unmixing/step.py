"""Land-cover fractions: each pixel as a mixture of endmembers."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.methods.unmixing import report
from thermotile.methods.unmixing.endmembers.band_space import (
    REFLECTANCES,
    Space,
    cover_space,
    listed,
    space_of,
)
from thermotile.methods.unmixing.endmembers.from_file import Matched, match
from thermotile.methods.unmixing.endmembers.from_image import (
    completed,
    find_in_image,
    find_in_scenes,
)
from thermotile.methods.unmixing.endmembers.from_library import from_library, is_library
from thermotile.methods.unmixing.endmembers.read_csv import (
    MAX_SPECTRA,
    Endmember,
    Endmembers,
    read_endmembers,
)
from thermotile.methods.unmixing.endmembers.read_library import Spectrum, read_spectra
from thermotile.methods.unmixing.kernels.mesma import LARGEST_MODEL, mesma, model_count
from thermotile.methods.unmixing.kernels.solve import MAX_ENDMEMBERS, residual_rmse, solve
from thermotile.methods.unmixing.options import WORDS, UnmixOptions
from thermotile.scene import Layer, Scene, assume, record, with_layer, with_qa
from thermotile.steps.base import Step
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

FRACTIONS = Layer("fractions", "Land-cover fractions", step=1e-4, dim="endmember")
VARIANT = Layer("variant", "Chosen spectrum", dim="endmember", colormap="tab20", categorical=True)
NOT_UNMIXED = qa.UNUSABLE | qa.WATER | qa.SNOW
MAX_MODELS = 2_000_000

_USUAL_MODELS = 100_000


class Unmix(UnmixOptions, Step):
    needs: ClassVar[tuple[str, ...]] = ("mask",)
    makes: ClassVar[tuple[str, ...]] = ("fractions", "residual", "variant")
    _given: Endmembers | list[Spectrum] | None = PrivateAttr(None)
    figures = staticmethod(report.figures)

    @model_validator(mode="after")
    def _read_file(self) -> Self:
        if self.solver != "mesma" and {"mesma_classes", "mesma_gain"} & self.model_fields_set:
            raise ValueError(
                f"{OPTION.mesma_classes} and {OPTION.mesma_gain} need {OPTION.solver} mesma"
            )
        if self.endmembers in WORDS:
            return self
        url = urls.normalise(self.endmembers)
        if not self.endmembers or not urls.exists(url):
            raise ValueError(
                f"endmembers are {', '.join(WORDS)} or a file, and there is no {urls.redact(url)}"
            )
        self._given = read_spectra([url]) if is_library(url) else read_endmembers(url)
        if isinstance(self._given, list) and len(self._given) > MAX_SPECTRA:
            raise ValueError(f"{urls.redact(url)} is over the limit of {MAX_SPECTRA:,} spectra")
        return self

    def using(self, endmembers: Endmembers) -> Self:
        step = self.model_copy()
        step._given = endmembers
        return step

    def fits_all_scenes(self) -> bool:
        return self.endmembers == "shared"

    def fit_all(self, scenes: Iterable[Scene]) -> Self:
        try:
            return self.using(find_in_scenes(scenes, self.solver == "mesma", self.seed)[1])
        except NotApplicableError:
            return self  # each scene says why in its own turn

    def plan(self, scene: Scene) -> Scene:
        return self._unmixed(scene, self._endmembers(scene, search=False))

    def apply(self, scene: Scene) -> Scene:
        return self._unmixed(scene, self._endmembers(scene, search=True))

    def _endmembers(self, scene: Scene, search: bool) -> Matched:
        automatic = self.endmembers in ("auto", "shared")
        where = "the given set" if automatic else urls.redact(self.endmembers)
        if isinstance(self._given, list):
            return from_library(self._given, space_of(scene), where)
        if self._given is not None:
            space = cover_space(scene) if self.fits_all_scenes() else space_of(scene)
            return match(self._given, space, where)
        space = cover_space(scene)
        found = find_in_image(space, self.seed) if automatic and search else []
        members = completed(space, found, self.solver == "mesma")
        if automatic and not search:
            unknown = (replace(member, origin="pending") for member in members.members)
            members = space.describe(list(unknown))
        return Matched(space, members)

    def _unmixed(self, scene: Scene, matched: Matched) -> Scene:
        space, members = matched.space, matched.endmembers
        if len(members.classes) > MAX_ENDMEMBERS:
            raise InputError(
                f"{len(members.classes)} classes are over the limit of {MAX_ENDMEMBERS}"
            )
        caveats, used = [*matched.caveats], {}
        if self.endmembers != "reference":
            caveats += absent_covers(members)
        out = [Out(np.float32, len(members.classes)), Out(), Out(np.uint16)]
        if self.solver == "mesma":
            classes = np.array([members.classes.index(m.name) for m in members.members])
            used = self._mesma_limits(space, members, classes)
            options = members.spectra, classes, used["mesma_classes"], used["mesma_gain"]
            kernel = partial(_mesma_tile, *options, np.array(space.indexes))
            out.append(Out(np.uint16, len(members.classes)))
        else:
            spectra = _one_a_class(members, caveats)
            kernel = partial(_unmix_tile, spectra, self.solver, np.array(space.indexes))
        fractions, residual, flags, *variant = map_tiles(
            kernel, space.scene["image"], scene["qa"], out=out
        )
        scene = with_qa(scene, flags)
        scene = with_layer(scene, FRACTIONS, fractions, members.classes)
        step = 1e-4 if space.quantity in REFLECTANCES else None
        layer = Layer("residual", "Unmixing RMSE", space.bands[0].unit, step, colormap="magma")
        scene = with_layer(scene, layer, residual)
        if variant:
            scene = with_layer(scene, VARIANT, variant[0], members.classes)
        for text in caveats:
            scene = assume(scene, text)
        return self._recorded(scene, space, members, used)

    def _mesma_limits(
        self, space: Space, members: Endmembers, classes: np.ndarray
    ) -> dict[str, Any]:
        # A model with more classes than bands fits any pixel inside it, and so proves nothing.
        sizes = range(1, min(LARGEST_MODEL, len(members.classes), max(len(space.bands), 2)) + 1)
        usual = max(s for s in sizes if s <= 2 or model_count(classes, s) <= _USUAL_MODELS)
        size = min(self.mesma_classes or usual, len(members.classes), len(space.bands) + 1)
        if (models := model_count(classes, size)) > MAX_MODELS:
            raise InputError(
                f"{len(classes):,} spectra make {models:,} models of up to {size} classes, over "
                f"the limit of {MAX_MODELS:,}; lower {OPTION.mesma_classes}, or use fewer spectra"
            )
        # Where reflectance is not known, the brightest value is taken for a reflectance of 0.5.
        white = 1.0 if space.quantity in REFLECTANCES else 2 * float(members.spectra.max())
        return {"mesma_classes": size, "mesma_gain": self.mesma_gain * white, "models": models}

    def _recorded(
        self, scene: Scene, space: Space, members: Endmembers, used: dict[str, Any]
    ) -> Scene:
        details = {
            "wavelengths": space.wavelengths,
            "spectra": [[member.name, member.spectrum] for member in members.members],
        }
        source = self.endmembers if self.endmembers in WORDS else urls.basename(self.endmembers)
        classes = [_class_entry(own, self.solver == "mesma") for own in members.by_class()]
        fitted = {"quantity": space.quantity, "bands": space.names, "endmembers": classes}
        return record(
            scene, self.name, details, solver=self.solver, source=source, **used, **fitted
        )


def absent_covers(members: Endmembers) -> list[str]:
    """A sentence on the covers for which a reference spectrum stands, if there are any."""
    absent = [member.name for member in members.members if member.origin == "reference"]
    text = f"No pure {' or '.join(absent)} was found in the image; reference spectra stand in."
    return [text] if absent else []


def _class_entry(variants: list[Endmember], with_variants: bool) -> dict[str, Any]:
    known = [member.emissivity for member in variants if not math.isnan(member.emissivity)]
    entry: dict[str, Any] = {
        "name": variants[0].name,
        "spectrum": [float(f"{v:.7g}") for v in np.mean([m.spectrum for m in variants], axis=0)],
        "origin": variants[0].origin,
        "emissivity": round(float(np.mean(known)), 6) if known else None,
    }
    if with_variants:
        entry["variants"] = [{"label": m.label, "emissivity": m.emissivity} for m in variants]
    return entry


def _one_a_class(members: Endmembers, caveats: list[str]) -> np.ndarray:
    spectra = np.array([np.mean([m.spectrum for m in own], axis=0) for own in members.by_class()])
    if len(spectra) > len(members.bands) + 1:
        raise InputError(
            f"{len(spectra)} endmembers need at least {len(spectra) - 1} bands, and there are "
            f"{len(members.bands)} ({listed(members.bands)}); use fewer, or {OPTION.solver} mesma"
        )
    if several := [own[0].name for own in members.by_class() if len(own) > 1]:
        caveats.append(
            f"The several spectra of {listed(several)} were averaged; {OPTION.solver} mesma would "
            "choose among them."
        )
    if np.linalg.matrix_rank(spectra - spectra[0], 1e-6 * abs(spectra).max()) < len(spectra) - 1:
        caveats.append("An endmember is a mixture of the others, so the fractions are not unique.")
    return spectra


def _unmix_tile(
    spectra: np.ndarray, solver: str, bands: np.ndarray, image: np.ndarray, flags: np.ndarray
) -> tuple[np.ndarray, ...]:
    wanted = flags & NOT_UNMIXED == 0
    fractions = solve(image, spectra, solver, bands, wanted)
    residual = residual_rmse(image, spectra, fractions, bands)
    return fractions, residual, _flagged(flags, wanted, residual)


def _mesma_tile(
    spectra: np.ndarray,
    classes: np.ndarray,
    size: int,
    gain: float,
    bands: np.ndarray,
    image: np.ndarray,
    flags: np.ndarray,
) -> tuple[np.ndarray, ...]:
    wanted = flags & NOT_UNMIXED == 0
    fractions, variants, residual = mesma(image, spectra, classes, size, gain, bands, wanted)
    return fractions, residual, _flagged(flags, wanted, residual), variants


def _flagged(flags: np.ndarray, wanted: np.ndarray, residual: np.ndarray) -> np.ndarray:
    failed = wanted & np.isnan(residual)
    return flags | failed * np.uint16(qa.NO_RESULT) if failed.any() else flags
