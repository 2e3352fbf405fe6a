from typing import Annotated, Any

import typer

from thermotile.cli.common import Inputs, option, say
from thermotile.cli.flags import Flags
from thermotile.errors import InputError
from thermotile.methods.unmixing.options import UnmixOptions
from thermotile.options.declare import validated
from thermotile.readers.options import ReadOptions
from thermotile.runner.options import ClusterOptions


def command(
    inputs: Inputs,
    out: Annotated[str, typer.Option("--out", metavar="FILE.csv", help="The file to write.")],
    variants: Annotated[
        bool, option("Keep up to four spectra per cover, for --solver mesma.", None, "--variants")
    ] = False,
    search: dict[str, Any] = Flags("unmix", only=["shade", "seed"]),
    overwrite: Annotated[bool, option("Replace the file.", None, "--overwrite")] = False,
    dry_run: Annotated[
        bool, option("List the scenes and bands; read no pixel.", None, "--dry-run")
    ] = False,
    masks: dict[str, Any] = Flags("mask"),
    reading: dict[str, Any] = Flags(ReadOptions),
    cluster: dict[str, Any] = Flags(ClusterOptions),
) -> int:
    """Find one set of endmembers in a scene or in many, as a CSV to edit and pass to `run`."""
    from thermotile.files.outputs import output_file
    from thermotile.methods.unmixing.endmembers.band_space import cover_space, listed
    from thermotile.methods.unmixing.endmembers.from_image import find_in_scenes
    from thermotile.methods.unmixing.endmembers.from_library import with_cover_emissivities
    from thermotile.methods.unmixing.endmembers.read_csv import write_endmembers
    from thermotile.methods.unmixing.step import absent_covers
    from thermotile.runner.open_scene import opened
    from thermotile.steps.registry import make_step

    target, mask = output_file(out, overwrite or dry_run), make_step("mask", **masks)
    shade = validated(UnmixOptions, search).shade or "normalise"
    failures: list[str] = []
    with opened(inputs, failures, **reading, **cluster) as scenes:
        masked = []
        for scene in scenes:
            try:
                bands = cover_space(scene).names
                masked.append(mask.plan(scene) if dry_run else mask.apply(scene))
            except (InputError, OSError) as error:
                failures.append(f"{scene.attrs['id']}: {error}")
                continue
            say(f"{scene.attrs['id']}: bands {listed(bands)}")
            for text in masked[-1].attrs.get("assumptions", []):
                say(f"warning: {scene.attrs['id']}: {text}")
        if masked and not dry_run:
            space, found = find_in_scenes(masked, variants, shade, failures)
            write_endmembers(target, with_cover_emissivities(found, space.scene))
            for text in absent_covers(found):
                say(f"warning: {text}")
            say(f"Wrote {len(found.members)} spectra to {out}, for use with --shade {shade}")
    for failure in failures:
        say(f"error: {failure}")
    return int(bool(failures))
