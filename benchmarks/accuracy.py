"""Each method of emissivity and of LST against USGS Level-2, and each simulated smile."""

import json
import subprocess
import sys

import thermotile
from benchmarks.measure import data, print_table, scratch
from tests.support import smile

SCENES = {"Landsat 8, Colombia": "l8-l2sp-colombia", "Landsat 5, Australia": "l5-l2sp-au-tiny"}
RUNS = {
    "emissivity": {
        "Unmixing by LAD (default)": {},
        "Unmixing by FCLS": {"solver": "fcls"},
        "NDVI thresholds": {"emissivity": "ndvi"},
    },
    "lst": {
        "Radiative transfer (default)": {},
        "The same, with USGS's emissivity": {"emissivity": "product"},
        "Single channel": {"lst": "single-channel"},
        "Mono-window": {"lst": "mono-window"},
    },
}


def measured(scene, layer, options):
    with scratch() as out:
        thermotile.run(scene, out, workers=0, **options)
        line = [sys.executable, "-m", "thermotile", "validate", out, scene, "--layer", layer]
        done = subprocess.run([*line, "--json", "--workers", "0"], capture_output=True, check=True)
    found, digits = json.loads(done.stdout), 2 if layer == "lst" else 4
    return f"{found['rmse']:.{digits}f} ({found['bias']:+.{digits}f})"


def smile_rows():
    for name, options in smile.cases(data()):
        resampled, tlsc = smile.both_scores(data(), options)
        shifts = (f"{resampled[key]:.3f}" for key in ("shift_rms", "shift_error"))
        cut = (
            f"{tlsc['removed']:.0%}; {tlsc['spread_cut']:.0%}" if tlsc["corrected"] else "declined"
        )
        yield (
            name,
            options["cover"],
            options["gradient"],
            f"{resampled['removed']:.0%}",
            *shifts,
            cut,
        )


def main():
    for layer, runs in RUNS.items():
        rows = [
            [
                name,
                *(
                    measured(data() / "landsat" / scene, layer, options)
                    for scene in SCENES.values()
                ),
            ]
            for name, options in runs.items()
        ]
        print_table(f"{layer}: RMSE (bias)", ["Method", *SCENES], rows)
    header = ["Smile", "Cover", "Gradient", "Removed", "Shifts, RMS", "Most", "TLSC: removed; cut"]
    print_table("Smile", header, smile_rows())
