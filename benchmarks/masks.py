"""The mask tests against Landsat's QA band, and on scenes that have none.

The scenes are real. Other sensors are imitated by taking bands away.
"""

import warnings

import numpy as np
from scipy import ndimage

import thermotile
from benchmarks.measure import data, print_table
from thermotile import qa

TUNING = [
    "l8-l1-pre-gulfcoast",
    "l8-l1-c1-carolina",
    "l8-l2sp-colombia",
    "l8-l2sp-amazon-allcloud",
    "l5-l2sp-au-tiny",
]
BAND_SETS = {
    "All": None,
    "No cirrus band, as TM": ["blue", "green", "red", "nir", "swir1", "thermal"],
    "No blue either, as ASTER": ["green", "red", "nir", "swir1", "thermal"],
    "No SWIR either, as ASTER since 2008": ["green", "red", "nir", "thermal"],
    "No thermal band": ["blue", "green", "red", "nir", "swir1"],
    "Thermal band only": ["thermal"],
}
MASKED = qa.CLOUD | qa.SHADOW
COLUMNS = ["Cloud found", "By one threshold", "Shadow masked", "Clear lost", "Far ground lost"]


def load(path):
    scene = thermotile.open_scene(data() / "landsat" / path)
    return scene[["image", "qa"]].compute()


def groups():
    """Give the scenes of each row of the table. Every other date of New York was held out."""
    archives = sorted((data() / "landsat/l1-c1-c2-archives-tiny").iterdir())
    series = (data() / "landsat/l8-l1-c1-newyork-series").iterdir()
    series = sorted(series, key=lambda path: path.name.split("_")[3:1:-1])
    tuning = {name: [name] for name in TUNING} | {"New York, 10 scenes": series[::2]}
    tuning |= {path.name[:25]: [path] for path in archives[:1]}
    held_out = {"New York, 9 scenes": series[1::2]} | {p.name[:25]: [p] for p in archives[1:]}
    return [
        {name: [load(path) for path in paths] for name, paths in group.items()}
        for group in (tuning, held_out)
    ]


def without_qa(scene):
    """Give the flags that the tests set when the QA band is withheld."""
    bare = scene.assign(qa=scene.qa & (qa.FILL | qa.SATURATED)).assign_attrs(masks=[])
    return thermotile.mask(bare).qa.values


def best_threshold(image, cloud, clear, lost):
    """Count the hits and the total of cloud, for the best threshold on any one band.

    The threshold takes `lost` clear pixels for cloud. With no clear pixel left, it finds all.
    """
    if lost == clear.sum():
        return cloud.sum(), cloud.sum()
    bands = np.concatenate([image, -image])
    return max((band[cloud] > np.sort(band[clear])[-lost - 1]).sum() for band in bands), cloud.sum()


def counts(scene, roles=None):
    """Count the hits and the totals for each of COLUMNS, by the QA band.

    Far ground is more than 1 km, and more than 2 pixels, from the QA band's cloud and shadow.
    """
    if roles:
        scene = scene.isel(band=np.isin(scene.role, roles))
    truth, found, metres = scene.qa.values, without_qa(scene), scene.rio.resolution()[0]
    far = ndimage.distance_transform_edt(truth & MASKED == 0) > max(1000 / metres, 2)
    measured = truth & qa.FILL == 0
    truth, found, far = truth[measured], found[measured], far[measured]
    cloud, shadow, clear = truth & qa.CLOUD > 0, truth & MASKED == qa.SHADOW, truth & MASKED == 0
    taken = (found[clear] & qa.CLOUD > 0).sum()
    return np.array(
        [
            ((found[cloud] & qa.CLOUD > 0).sum(), cloud.sum()),
            best_threshold(scene.image.values[:, measured], cloud, clear, taken),
            *(((found[where] & MASKED > 0).sum(), where.sum()) for where in (shadow, clear, far)),
        ]
    )


def shares(scenes, roles=None):
    totals = sum(counts(scene, roles) for scene in scenes)
    return [f"{hits / total:.1%} of {total:,}" if total else "none" for hits, total in totals]


def flathead_shadows(scene):
    """Outline the shadows by a rule of their own: vegetation that is dark in the near infrared."""
    red, nir, swir1 = scene.image.values[[2, 3, 4]]
    dark = (nir < 0.13) & (swir1 < 0.07) & (nir > 1.2 * red) & (scene.qa.values & qa.FILL == 0)
    return ndimage.binary_opening(dark, iterations=2)


def single_scenes():
    gulf = thermotile.lst(load("l8-l1-pre-gulfcoast"))
    yield "Gulf coast: pixels with an LST below 285 K", int((gulf.lst < 285).sum())
    lisbon = without_qa(load("l8-l1-c2-lisbon"))
    yield "Lisbon: cloud pixels", int((lisbon & qa.CLOUD > 0).sum())
    flathead = load("l5-l1-pre-flathead")
    found = without_qa(flathead)[flathead_shadows(flathead)]
    yield "Flathead: shadows masked", f"{(found & MASKED > 0).mean():.1%} of {found.size:,}"
    yield "Flathead: shadows flagged as shadow", f"{(found & qa.SHADOW > 0).mean():.1%}"
    sea = thermotile.mask(load("l8-l1-c1-carolina")).qa.values[175:235, 150:200]
    sea = sea[sea & (MASKED | qa.FILL) == 0]
    yield "Carolina: clear open sea that is water", f"{(sea & qa.WATER > 0).mean():.1%}"


def main():
    warnings.simplefilter("ignore")
    tuning, held_out = groups()
    for title, group in (("Scenes used to choose the defaults", tuning), ("Held out", held_out)):
        rows = ([name, *shares(scenes)] for name, scenes in group.items())
        print_table(title, ["Scene", *COLUMNS], rows)
    series = held_out["New York, 9 scenes"]
    rows = ([name, *shares(series, roles)] for name, roles in BAND_SETS.items())
    print_table("Fewer bands, on the held-out dates of New York", ["Bands", *COLUMNS], rows)
    print_table("Single scenes", ["Figure", "Value"], single_scenes())
