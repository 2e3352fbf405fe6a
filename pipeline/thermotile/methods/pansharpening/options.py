"""Options of the step `sharpen`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from thermotile.options.declare import StepOptions, option


def _names(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


class SharpenOptions(StepOptions):
    """Pan-sharpen: bring the bands to the resolution of a panchromatic band."""

    name: ClassVar[str] = "sharpen"
    section: ClassVar[str] = "Pan-sharpening"

    method: Literal["adaptive", "brovey", "rgbi"] = option(
        "adaptive", "adaptive keeps the radiometry. brovey and rgbi are for display."
    )
    pan: str | None = option(
        None, "Panchromatic image, of any sensor. By default it is the product's own.", file=True
    )
    fuse: Annotated[tuple[str | int, ...] | None, BeforeValidator(_names)] = option(
        None,
        "Bands to sharpen. By default all reflective bands, or red, green and blue for rgbi.",
    )
