from typing import Annotated

import typer

from thermotile.cli.common import Json, option, print_json, say


def command(
    sensor: Annotated[
        str,
        typer.Argument(metavar="SENSOR", help="A sensor file, or the name of a shipped sensor."),
    ],
    out: Annotated[
        str | None, option("Write the whole sensor file, with the fitted table.", "FILE.toml")
    ] = None,
    overwrite: Annotated[bool, option("Replace the file.", None, "--overwrite")] = False,
    json: Json = False,
) -> None:
    """Fit split-window coefficients to a sensor's two thermal bands, and print them as TOML."""
    from thermotile.files.outputs import output_file
    from thermotile.files.text import read_text
    from thermotile.methods.lst.simulation import fit_sensor
    from thermotile.sensors.sensor_file import load_sensor
    from thermotile.sensors.writing import toml_table, with_split_window
    from thermotile_store import urls

    known = load_sensor(sensor, read_text)
    target = None if out is None else output_file(out, overwrite)
    row, rmse = fit_sensor(known)
    for band in known.bands.values():
        if band.role in ("thermal", "thermal2") and band.response is None:
            say(
                f"warning: band {band.name} has no response function, so it is taken to be flat "
                f"over its width; add [bands.{band.name}.response] for a better fit"
            )
    say(f"RMSE over the simulated atmospheres of the fit: {rmse:.2f} K")
    if target is not None:
        urls.write_bytes(target, with_split_window(known, row).encode())
        say(f"Wrote {out}")
    if json:
        print_json({"sensor": known.name, "c": row.c, "source": row.source, "rmse": rmse})
    elif target is None:
        print(toml_table("split_window", row), end="")
