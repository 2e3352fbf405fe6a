"""Options of the step `mask`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from thermotile.options.declare import StepOptions, option

WORDS = ("auto", "tests", "none")


def _word_or_file(value: Any) -> str:
    text = str(value)
    word = {"off": "none", "false": "none", "true": "auto"}.get(text.lower(), text.lower())
    if word in WORDS:
        return word
    if not set(text) & set("./\\"):
        raise ValueError(f"a mask is {', '.join(WORDS)} or a file, not {text!r:.60}")
    return text


MaskSource = Annotated[str, BeforeValidator(_word_or_file)]


class MaskOptions(StepOptions):
    """Flag cloud, cloud shadow, snow and water in the layer `qa`, and add `cloud_distance`."""

    name: ClassVar[str] = "mask"
    section: ClassVar[str] = "Masks"

    cloud_mask: MaskSource = option(
        "auto",
        "Source of the masks of cloud and its shadow. auto takes the product's QA band and adds "
        "what that lacks; with no QA band, it runs the tests. A file has polygons of cloud, or "
        "pixels that are not 0 under cloud; auto decides outside it.",
        form="auto|tests|none|FILE",
        file=True,
    )
    cloud_confidence: Literal["auto", "medium", "high"] = option(
        "auto",
        "Lowest confidence of a QA band that counts as cloud. medium also adds pixels that are far "
        "too cold; high keeps the producer's cloud as it is. auto is high for a finished surface "
        "temperature, and else medium.",
    )
    water_mask: MaskSource = option(
        "auto",
        "Source of the water mask, with the same choices as for cloud.",
        form="auto|tests|none|FILE",
        file=True,
    )
    cloud_buffer: int = option(0, "Widen the cloud mask by this much.", unit="pixels", ge=0, le=100)
