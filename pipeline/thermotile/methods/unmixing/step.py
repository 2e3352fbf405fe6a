"""The step `unmix`: estimate each pixel's land-cover fractions."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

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
    find_in_image,
    find_in_scenes,
    with_references,
)
from thermotile.methods.unmixing.endmembers.from_library import from_library, is_library
from thermotile.methods.unmixing.endmembers.read_csv import (
    MAX_SPECTRA,
    Endmember,
    Endmembers,
    is_shade,
    read_endmembers,
)
from thermotile.methods.unmixing.endmembers.read_library import Spectrum, read_spectra
from thermotile.methods.unmixing.kernels.mesma import LARGEST_MODEL, model_count
from thermotile.methods.unmixing.kernels.shade import ShadeModel, shade_model
from thermotile.methods.unmixing.kernels.solve import MAX_ENDMEMBERS
from thermotile.methods.unmixing.options import WORDS, UnmixOptions
from thermotile.methods.unmixing.tiles import MesmaLimits, unmix_tile
from thermotile.scene import Layer, Scene, assume, record, with_layer, with_qa
from thermotile.sensors.cover_emissivity import find_cover
from thermotile.steps.base import Step
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

FRACTIONS = Layer("fractions", "Land-cover fractions", step=1e-4, dim="endmember")
VARIANT = Layer("variant", "Chosen spectrum", dim="endmember", categorical=True)
SHADE = Layer("shade", "Shade fraction", step=1e-3)
MAX_MODELS = 2_000_000

_DEFAULT_MAX_MODELS = 100_000
_DARKEST = 0.02
"""Mean reflectance. Below it, noise and errors in the atmosphere decide a spectrum's shape."""


class Unmix(UnmixOptions, Step):
    needs: ClassVar[tuple[str, ...]] = ("mask",)
    makes: ClassVar[tuple[str, ...]] = ("fractions", "residual", "shade", "variant")
    version: ClassVar[int] = 2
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
        """Copy the step, with these endmembers in place of its own."""
        step = self.model_copy()
        step._given = endmembers
        return step

    def fits_all_scenes(self) -> bool:
        return self.endmembers == "shared"

    def fit_all(self, scenes: Iterable[Scene]) -> Self:
        try:
            return self.using(find_in_scenes(scenes, self.solver == "mesma", self._shade)[1])
        except NotApplicableError:
            return self  # Each scene reports the reason when it is processed.

    def plan(self, scene: Scene) -> Scene:
        return self._unmixed(scene, self._endmembers(scene, search=False))

    def apply(self, scene: Scene) -> Scene:
        return self._unmixed(scene, self._endmembers(scene, search=True))

    @property
    def _shade(self) -> str:
        """The option, or its default for these endmembers."""
        if self._given is None:
            return self.shade or "normalise"
        return self.shade or getattr(self._given, "shade", "") or "keep"

    def _endmembers(self, scene: Scene, search: bool) -> Matched:
        automatic = self.endmembers in ("auto", "shared")
        where = "the given set" if automatic else urls.redact(self.endmembers)
        if isinstance(self._given, list):
            return from_library(self._given, space_of(scene), where)
        if self._given is not None:
            space = cover_space(scene) if self.fits_all_scenes() else space_of(scene)
            return match(self._given, space, where)
        space, variants = cover_space(scene), self.solver == "mesma"
        found = find_in_image(space, variants) if automatic and search else []
        members = with_references(space, found, variants, self._shade)
        if automatic and not search:
            unknown = (replace(member, origin="pending") for member in members.members)
            members = space.describe(list(unknown))
        return Matched(space, members)

    def _unmixed(self, scene: Scene, matched: Matched) -> Scene:
        space, members, shade = matched.space, matched.endmembers, None
        if len(members.classes) > MAX_ENDMEMBERS:
            raise InputError(
                f"{len(members.classes)} classes are over the limit of {MAX_ENDMEMBERS}"
            )
        caveats, used = [*matched.caveats], {}
        if self.endmembers != "reference":
            caveats += absent_covers(members)
        if self._shade == "normalise":
            members, shade_spectrum = _split_shade(members, space)
            shade = _shade_model(members, shade_spectrum, space)
        solver: str | MesmaLimits = self.solver
        if self.solver == "mesma":
            classes = np.array([members.classes.index(m.name) for m in members.members])
            spectra, used = members.spectra, self._mesma_limits(space, members, classes)
            solver = MesmaLimits(classes, used["mesma_classes"], used["mesma_gain"])
        else:
            spectra = members.class_means
            caveats += _check_single_spectra(members)
        if shade:
            spectra = np.vstack([spectra, shade_spectrum])

        step = 1e-4 if space.quantity in REFLECTANCES else None
        residual = Layer("residual", "Unmixing RMSE", space.bands[0].unit, step)
        count = len(members.classes)
        layers = {FRACTIONS: Out(np.float32, count), residual: Out()}
        layers |= {SHADE: Out()} if shade else {}
        layers |= {VARIANT: Out(np.uint16, count)} if self.solver == "mesma" else {}
        kernel = partial(unmix_tile, spectra, solver, shade, np.array(space.indexes))
        inputs, out = (space.scene["image"], scene["qa"]), [Out(np.uint16), *layers.values()]
        flags, *results = map_tiles(kernel, *inputs, out=out, selective=True)
        scene = with_qa(scene, flags)
        for layer, values in zip(layers, results, strict=True):
            scene = with_layer(scene, layer, values, members.classes)
        for text in caveats:
            scene = assume(scene, text)
        return self._recorded(scene, space, members, used)

    def _mesma_limits(
        self, space: Space, members: Endmembers, classes: np.ndarray
    ) -> dict[str, Any]:
        # A model with more classes than bands fits any pixel inside it, and so proves nothing.
        sizes = range(1, min(LARGEST_MODEL, len(members.classes), max(len(space.bands), 2)) + 1)
        default = max(s for s in sizes if s <= 2 or model_count(classes, s) <= _DEFAULT_MAX_MODELS)
        size = min(self.mesma_classes or default, len(members.classes), len(space.bands) + 1)
        if (models := model_count(classes, size)) > MAX_MODELS:
            raise InputError(
                f"{len(classes):,} spectra make {models:,} models of up to {size} classes, over "
                f"the limit of {MAX_MODELS:,}; lower {OPTION.mesma_classes}, or use fewer spectra"
            )
        gain = self.mesma_gain * _white(space, members)
        return {"mesma_classes": size, "mesma_gain": gain, "models": models}

    def _set_id(self, members: Endmembers) -> str:
        """Identify the endmembers as they were before they were brought to the scene's bands."""
        source = members if self._given is None else self._given
        content: list[Any] = ["reference"]
        if isinstance(source, list):
            content = [(s.group, s.reflectance.tolist()) for s in source]
        elif any(member.origin != "reference" for member in source.members):
            content = [(m.name, [f"{v:.6g}" for v in m.spectrum]) for m in source.members]
        return hashlib.sha256(json.dumps([self._shade, content]).encode()).hexdigest()[:12]

    def _recorded(
        self, scene: Scene, space: Space, members: Endmembers, used: dict[str, Any]
    ) -> Scene:
        details = {
            "wavelengths": space.wavelengths,
            "spectra": [[member.name, member.spectrum] for member in members.members],
        }
        return record(
            scene,
            self.name,
            details,
            solver=self.solver,
            shade=self._shade,
            source=self.endmembers if self.endmembers in WORDS else urls.basename(self.endmembers),
            endmember_set=self._set_id(members),
            **used,
            quantity=space.quantity,
            bands=space.names,
            endmembers=[_class_entry(own, self.solver == "mesma") for own in members.by_class()],
        )


def absent_covers(members: Endmembers) -> list[str]:
    """Write a caveat that names the covers which have a reference spectrum, if any has."""
    absent = [member.name for member in members.members if member.origin == "reference"]
    text = f"No pure {' or '.join(absent)} was found in the image; reference spectra are used."
    return [text] if absent else []


def _class_entry(variants: list[Endmember], with_variants: bool) -> dict[str, Any]:
    known = [member.emissivity for member in variants if not math.isnan(member.emissivity)]
    entry: dict[str, Any] = {
        "name": variants[0].name,
        "spectrum": [float(f"{v:.7g}") for v in np.mean([m.spectrum for m in variants], axis=0)],
        "origin": variants[0].origin,
        "emissivity": round(float(np.mean(known)), 6) if known else None,
    }
    # MESMA knows which spectrum a pixel has. Any other solver may have met any of them.
    variance = np.var(known) if known and not with_variants else 0.0
    if error := math.sqrt(variance + np.mean([m.emissivity_error**2 for m in variants])):
        entry["emissivity_error"] = round(error, 6)
    if with_variants:
        entry["variants"] = [{"label": m.label, "emissivity": m.emissivity} for m in variants]
    return entry


def _white(space: Space, members: Endmembers) -> float:
    """Give the value of a white surface. If that is unknown, take twice the brightest value."""
    return 1.0 if space.quantity in REFLECTANCES else 2 * float(members.spectra.max())


def _split_shade(members: Endmembers, space: Space) -> tuple[Endmembers, np.ndarray]:
    """Give the covers, and the spectrum of shade: the set's own, or that of black ground."""
    own = [m for m in members.members if is_shade(m.name, m.spectrum)]
    covers = replace(members, members=tuple(m for m in members.members if m not in own))
    if not covers.members:
        raise InputError("the endmembers hold nothing but shade; add a row for each cover")
    if own:
        return covers, np.mean([member.spectrum for member in own], axis=0)
    black = np.zeros(len(space.bands))
    if space.quantity == "toa_reflectance":
        black = np.nan_to_num(space.from_surface(black))
    return covers, black


def _shade_model(members: Endmembers, shade_spectrum: np.ndarray, space: Space) -> ShadeModel:
    covers = [cover and cover.name for cover in map(find_cover, members.classes)]
    pair = None
    if covers.count("high_albedo") == covers.count("low_albedo") == 1:
        pair = covers.index("high_albedo"), covers.index("low_albedo")
    spectra = np.vstack([members.class_means, shade_spectrum])
    return shade_model(spectra, _DARKEST * _white(space, members), pair)


def _check_single_spectra(members: Endmembers) -> list[str]:
    """Check the set for a solver that takes one spectrum for each class, and list its caveats."""
    spectra, caveats = members.class_means, []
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
    return caveats
