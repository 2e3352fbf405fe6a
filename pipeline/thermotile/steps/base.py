"""The base classes of recipe steps."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from thermotile.errors import NotApplicableError
from thermotile.options.declare import StepOptions, declared
from thermotile.report.page import Part
from thermotile.scene import Scene, assume, last_record
from thermotile.steps import redo

SKIPPED = " step was skipped: "


class Step(StepOptions):
    """Takes a lazy scene and gives a lazy scene. A subclass also inherits its own options.

    Validators raise ValueError or UsageError for what is wrong whatever the scene. `plan` and
    `apply` raise InputError for what is wrong with this one.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    """Steps that are run first if they have not been, so that cloud gets no plausible number."""
    may_use: ClassVar[tuple[str, ...]] = ()
    """Further steps whose results it uses, if the scene has them."""
    makes: ClassVar[tuple[str, ...] | None] = None
    """The layers that the step adds, and that redoing it drops. None if it cannot be undone."""
    stored_is_input: ClassVar[bool] = False
    """Once stored, the step's flags count as the input's own. A later run only adds to them."""
    version: ClassVar[int] = 1
    """Raised whenever the step's results change, so that stored ones are redone."""
    makes_image: ClassVar[bool] = False
    """The step changes `image`, which is therefore written."""
    combines: ClassVar[bool] = False
    """The step makes one scene of all the inputs, through `combine`."""
    counts_pixels: ClassVar[bool] = False
    """The step relies on the input's own rows and columns, so `--bbox` crops only after it."""

    @classmethod
    def used_steps(cls, record: dict[str, Any]) -> tuple[str, ...]:
        """Name the steps whose results went into the run that left this record."""
        return cls.needs

    @staticmethod
    def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
        """Draw the step's part of the report, from what it recorded and its preview layers."""
        return []

    def apply(self, scene: Scene) -> Scene:
        """Compute the statistics that the step needs, and map its kernels lazily."""
        raise NotImplementedError

    def plan(self, scene: Scene) -> Scene:
        """As `apply`, with every check that metadata allows, but reading no pixel.

        The result's values are never computed. A step that has statistics overrides this.
        """
        return self.apply(scene)

    def run(self, scene: Scene, plan_only: bool = False) -> Scene:
        """Apply or plan the step. If it has run before, its old results are taken out first.

        An optional step that does not apply leaves a caveat.
        """
        last = last_record(scene, self.name)
        redone = (
            self.makes is not None and last and not (self.stored_is_input and "earlier" in last)
        )
        before = redo.without(scene, self.name) if redone else scene
        try:
            after = self.plan(before) if plan_only else self.apply(before)
        except NotApplicableError as error:
            if not self.optional:
                raise
            return assume(scene, f"The {self.name}{SKIPPED}{error}")
        if self.makes is None:
            return after
        return redo.with_undo_notes(before, after, self.name, stored=not self.stored_is_input)

    def combine(self, scenes: Sequence[Scene]) -> Scene:
        """Lazily make one scene of many, reading no pixel. `plan` or `apply` follows."""
        raise NotImplementedError

    def can_do_without(self) -> tuple[str, ...]:
        """Name the needed steps that may be skipped where they do not apply."""
        return ()

    def wants(self) -> set[str]:
        """The extra rasters to read for this step: `pan`, `image` (all bands) or layer names.

        A step that `makes_image` gets the first two without asking.
        """
        return set()

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        """The files that the step reads for this scene. A result is redone when one changes."""
        values = (getattr(self, known.name) for known in declared(type(self)) if known.file)
        named = (
            v for value in values for v in (value if isinstance(value, list | tuple) else [value])
        )
        return [os.fspath(value) for value in named if isinstance(value, str | os.PathLike)]

    def fits_all_scenes(self) -> bool:
        """Whether `fit_all` must see every input before any is processed."""
        return False

    def fit_all(self, scenes: Iterable[Scene]) -> Self:
        """A copy of the step whose options hold what the scenes are to share."""
        return self


class FittingStep(Step):
    """A step that is planned and applied by the same code, with or without its statistics."""

    def plan(self, scene: Scene) -> Scene:
        return self._mapped(scene, fit=False)

    def apply(self, scene: Scene) -> Scene:
        return self._mapped(scene, fit=True)

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        """The result. Without `fit` no pixel is read, and its values are never computed."""
        raise NotImplementedError
