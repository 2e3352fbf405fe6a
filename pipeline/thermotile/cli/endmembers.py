from typing import Annotated, Any

import typer

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, option, output_file, say
from thermotile.cli.inputs import input_options
from thermotile.cli.mask_options import mask_options
from thermotile.cli.processing import cluster_options
from thermotile.errors import InputError


@common.command
def command(
    inputs: Inputs,
    out: Annotated[str, typer.Option("--out", metavar="FILE.csv", help="The file to write.")],
    variants: Annotated[
        bool, option("Keep up to four spectra a cover, for --solver mesma.", None, "--variants")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the search.")] = 0,
    overwrite: Annotated[bool, option("Replace the file.", None, "--overwrite")] = False,
    dry_run: Annotated[
        bool, option("List the scenes and bands; read no pixel.", None, "--dry-run")
    ] = False,
    masks: dict[str, Any] = Group(mask_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
) -> int:
    """Find one set of endmembers in a scene or in many, as a CSV to edit and pass to `run`."""
    from thermotile.readers.endmembers import write_endmembers
    from thermotile.runner.scenes import opened
    from thermotile.stages.endmembers import cover_space, listed
    from thermotile.stages.endmembers_image import find_in_scenes
    from thermotile.stages.endmembers_library import with_cover_emissivities
    from thermotile.stages.step import make_step
    from thermotile.stages.unmix import absent_covers

    target, mask = output_file(out, overwrite or dry_run), make_step("mask", **masks)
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
            space, found = find_in_scenes(masked, variants, seed, failures)
            write_endmembers(target, with_cover_emissivities(found, space.scene))
            for text in absent_covers(found):
                say(f"warning: {text}")
            say(f"Wrote {len(found.members)} spectra to {out}")
    for failure in failures:
        say(f"error: {failure}")
    return int(bool(failures))
