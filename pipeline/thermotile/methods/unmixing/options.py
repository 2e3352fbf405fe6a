"""Options of the step `unmix`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from thermotile.options.declare import StepOptions, option

WORDS = ("auto", "shared", "reference")


def _word_or_file(value: Any) -> Any:
    return value.lower() if isinstance(value, str) and value.lower() in WORDS else value


def _either_spelling(value: Any) -> Any:
    return "normalise" if isinstance(value, str) and value.lower() == "normalize" else value


_Shade = Annotated[Literal["normalise", "keep"] | None, BeforeValidator(_either_spelling)]


class UnmixOptions(StepOptions):
    """Estimate land-cover fractions, as the layers `fractions`, `shade` and `residual`."""

    name: ClassVar[str] = "unmix"
    section: ClassVar[str] = "Unmixing"

    endmembers: Annotated[str, BeforeValidator(_word_or_file)] = option(
        "auto",
        "Source of the endmembers. auto finds them in each scene. shared finds one set in all the "
        "scenes, for a time series. reference takes fixed spectra. A file is a CSV or a spectral "
        "library.",
        form="auto|shared|reference|FILE",
        file=True,
    )
    solver: Literal["lad", "fcls", "mesma"] = option(
        "lad",
        "lad minimises the absolute residuals, and fcls the squared ones. mesma chooses among "
        "several spectra for each class.",
    )
    shade: _Shade = option(
        None,
        "normalise takes shade out of the fractions, and writes it as the layer `shade`. keep is "
        "the published method, in which shade counts as low albedo. The default is normalise. For "
        "a file of endmembers it is keep, or what the file's column `shade` says.",
    )
    seed: int = option(0, "Has no effect: the search for endmembers uses no random numbers.", ge=0)
    mesma_classes: int | None = option(
        None,
        "Largest number of classes in a pixel, 1 to 4, for mesma. By default it is the largest "
        "that gives at most 100,000 models.",
        ge=1,
        le=4,
    )
    mesma_gain: float = option(
        0.007,
        "Fall in RMSE for which mesma adds a class to a pixel.",
        unit="reflectance",
        ge=0,
        le=0.2,
    )
