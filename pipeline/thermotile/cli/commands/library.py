from typing import Annotated, Any

import typer

from thermotile.cli.common import Json, option, print_json, print_table, say
from thermotile.errors import InputError, UsageError


def command(
    spectra: Annotated[
        list[str],
        typer.Argument(metavar="SPECTRUM...", help="ASTER, ECOSTRESS or ENVI files, or folders."),
    ],
    sensor: Annotated[str, typer.Option(metavar="NAME", help="Such as aster, or a sensor file.")],
    band: Annotated[str | None, option("Default: the main thermal band.", "NAME")] = None,
    out: Annotated[
        str | None, option("Also write the spectra as the sensor's endmembers.", "FILE.csv")
    ] = None,
    means: Annotated[bool, option("Write one mean spectrum per class.", None, "--means")] = False,
    overwrite: Annotated[bool, option("Replace the file.", None, "--overwrite")] = False,
    json: Json = False,
) -> None:
    """Compute band emissivities, class means and endmembers from a spectral library."""
    from thermotile.files.outputs import output_file
    from thermotile.files.text import read_text
    from thermotile.methods.unmixing.endmembers.read_csv import write_endmembers
    from thermotile.methods.unmixing.endmembers.read_library import read_spectra
    from thermotile.methods.unmixing.endmembers.resample_library import (
        band_table,
        sensor_endmembers,
    )
    from thermotile.scene import plain
    from thermotile.sensors.sensor_file import load_sensor

    if means and out is None:
        raise UsageError("--means needs --out")
    known = load_sensor(sensor, read_text)
    chosen = known.named(band or "thermal")
    target = None if out is None else output_file(out, overwrite)
    library = read_spectra(spectra)
    table = plain({"sensor": known.name, **band_table(library, chosen)})
    for text in dict.fromkeys(filter(None, (spectrum.assumption for spectrum in library))):
        say(f"warning: {text}")
    short = [row["name"] for row in table["spectra"] if row[table["quantity"]] is None]
    lack = f"band {chosen.name}, at {chosen.wavelength:g} um, is not covered by "
    lack += ", ".join(short[:5]) + f" and {len(short) - 5} more" * (len(short) > 5)
    if not table["classes"] and target is None:
        raise InputError(lack)
    if short:
        say(f"warning: {lack}")
    if target is not None:
        members = sensor_endmembers(library, known, means)
        write_endmembers(target, members)
        say(f"Wrote {len(members.members)} endmembers from {len(library)} spectra to {out}")
    if json:
        print_json(table)
    elif table["classes"]:
        _print(table)


def _print(table: dict[str, Any]) -> None:
    quantity = table["quantity"]
    print_table(["name", "class", "sample", quantity], table["spectra"])
    print()
    print_table(["class", "count", quantity, "std"], table["classes"])
