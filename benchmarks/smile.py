"""Smile correction of a synthetic flight line, beside a plain copy; and the MNF."""

import warnings

import numpy as np
import spectral

import thermotile
from benchmarks.measure import command, data, print_table, scratch, seconds
from tests.support import smile


def write_flight(path, flight, copies):
    header = flight.write(path)
    lines = path.read_bytes()
    with path.open("ab") as file:
        for _ in range(copies - 1):
            file.write(lines)
    header.write_text(header.read_text().replace("lines = 5000", f"lines = {5000 * copies}"))
    return header


def their_mnf(cube):
    signal, noise = spectral.calc_stats(cube), spectral.noise_from_diffs(cube)
    return spectral.mnf(signal, noise).reduce(cube, num=cube.shape[2])


def main():
    warnings.simplefilter("ignore")
    flight = smile.simulate(data(), smile.parabola(390, 1.5), cover="shuffled", lines=5000)
    with scratch() as out:
        line, long = (write_flight(out / f"{n}.bil", flight, n) for n in (1, 10))
        (out / "copy.toml").write_text('[[step]]\nname = "calibrate"\nto = "radiance"\n')
        runs = {
            "Plain copy": ("run", line, "--recipe", out / "copy.toml"),
            "`resample`": ("desmile", line),
            "`tlsc`": ("desmile", line, "--method", "tlsc"),
        }
        found = {
            name: min(
                command(*arguments, "--out", out / "out", "--overwrite", "--workers", 2)
                for _ in range(2)
            )
            for name, arguments in runs.items()
        }
        found["`resample`, ten times the lines"] = command(
            "desmile", long, "--out", out / "long", "--workers", 2
        )
    copy = found["Plain copy"][0]
    rows = [
        [name, f"{time:.1f}", f"{time / copy:.2f}", f"{memory:.2f}"]
        for name, (time, memory) in found.items()
    ]
    print_table("5,000 x 390 x 72", ["Run", "Seconds", "Times the copy", "GB a process"], rows)
    pixels_first = np.ascontiguousarray(flight.cube.transpose(1, 2, 0))
    ours, theirs = (
        seconds(lambda: thermotile.mnf(flight.cube), 2),
        seconds(lambda: their_mnf(pixels_first)),
    )
    print_table(
        "MNF of that cube, in memory",
        ["Seconds", "Spectral Python", "Times"],
        [[f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"]],
    )
