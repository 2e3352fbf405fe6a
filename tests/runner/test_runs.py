import json
import os
import shutil

import numpy as np
import pytest

import thermotile
from tests.support.scenes import items, only_item, produce, read_asset, refusal
from thermotile import qa


def test_a_truncated_band_is_named(small, cli, tmp_path):
    band = next(small.glob("*SR_B4.TIF"))
    band.write_bytes(band.read_bytes()[:-900])
    message = refusal(cli, tmp_path / "out", "run", small)
    assert band.name in message and "truncated" in message


def test_a_missing_mtl_is_named_where_the_gains_vary(data, cli, tmp_path):
    how = {"ignore": shutil.ignore_patterns("*MTL*"), "copy_function": shutil.copyfile}
    scene = shutil.copytree(data / "landsat/l5-l1-pre-para", tmp_path / "scene", **how)
    assert "MTL" in refusal(cli, tmp_path / "out", "run", scene)


def test_endmembers_of_other_bands_are_refused(small, data, cli, tmp_path):
    file = data / "published/heraklion-endmembers.csv"
    message = refusal(cli, tmp_path / "out", "run", small, "--endmembers", file)
    assert file.name in message and "B3N" in message


def test_water_vapour_in_other_units_is_refused(small, cli, tmp_path):
    message = refusal(cli, tmp_path / "out", "run", small, "--water-vapour", 25, status=2)
    assert "kg/m2" in message and "2.5" in message


def test_a_dry_run_writes_nothing(small, cli, tmp_path):
    result = cli("run", small, "--out", tmp_path / "out", "--dry-run", "--json", "--workers", 0)
    assert "lst" in json.loads(result.stdout)["scenes"][0]["plan"]["assets"]
    assert not (tmp_path / "out").exists()


def test_resume_redoes_only_what_changed(small, data, tmp_path):
    out, other = tmp_path / "out", data / "landsat/l1-c1-c2-archives-tiny"

    def statuses(*inputs, **options):
        return [s.status for s in thermotile.run(inputs, out, workers=0, **options).scenes]

    assert statuses(small) == ["done"]
    first = only_item(out)
    assert statuses(small, next(other.glob("LT05*"))) == ["skipped", "done"]
    assert items(out)[first["id"]] == first
    assert statuses(small, solver="fcls") == ["done"]
    band = next(small.glob("*SR_B4.TIF"))
    os.utime(band, (0, 0))
    assert statuses(small, solver="fcls") == ["done"]
    assert len(list(out.glob(f"data/{first['id']}/*"))) == 1


def test_verify_finds_damage_and_rebuilds(small, cli, tmp_path):
    item = produce(cli, out := tmp_path / "out", "run", small)
    assert cli("verify", out).exit_code == 0
    (out / "catalog.json").unlink()
    assert cli("verify", out).exit_code == 1
    assert cli("verify", out, "--rebuild").exit_code == 0
    shard = next(path for path in out.glob("data/*/*/layers.zarr/lst/c/**/*") if path.is_file())
    shard.write_bytes(shard.read_bytes()[::-1])
    result = cli("verify", out)
    assert (
        result.exit_code == 1 and item["id"] in result.stderr and "layers.zarr/lst" in result.stderr
    )


def test_one_corrupt_scene_among_twenty(small, cli, tmp_path):
    for day in range(1, 21):
        copy = shutil.copytree(small, tmp_path / "scenes" / f"σκηνή {day}")
        for file in copy.iterdir():
            stamp = file.name.split("_")[3]
            if "MTL" in file.name:
                text = file.read_text().replace(stamp, f"199804{day:02}")
                file.write_text(
                    text.replace(f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:]}", f"1998-04-{day:02}")
                )
            file.rename(file.with_name(file.name.replace(stamp, f"199804{day:02}")))
    spoilt = next(tmp_path.glob("scenes/* 7/*SR_B3.TIF"))
    spoilt.write_bytes(b"not a TIFF")
    out = tmp_path / "αποτελέσματα 1"
    result = cli(
        "run",
        tmp_path / "scenes",
        "--out",
        out,
        "--log-json",
        "--emissivity",
        "ndvi",
        "--workers",
        0,
    )
    assert result.exit_code == 1 and len(items(out)) == 19
    (event,) = [e for e in map(json.loads, result.stderr.splitlines()) if e["event"] == "failed"]
    assert "19980407" in event["scene"] and spoilt.name in event["message"]
    summary = json.loads(next(out.glob("runs/*.json")).read_text())
    assert [s["error_type"] for s in summary["scenes"] if s["status"] == "failed"] == ["InputError"]


def test_a_box_gives_the_same_pixels(data, cli, tmp_path):
    scene, options = data / "landsat/l5-l1-pre-para", ("--endmembers", "reference")
    whole = produce(cli, tmp_path / "whole", "run", scene, *options)
    west, south, east, north = whole["bbox"]
    box = f"{west},{(south + north) / 2},{(west + east) / 2},{north}"
    part = produce(cli, tmp_path / "part", "run", scene, *options, "--bbox", box)
    lst = read_asset(part, "lst")
    assert lst.size < 0.3 * read_asset(whole, "lst").size
    np.testing.assert_allclose(
        lst, read_asset(whole, "lst")[:, : lst.shape[1], : lst.shape[2]], atol=0.3
    )


@pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")
def test_the_python_functions_give_the_commands_result(small, cli, tmp_path):
    item = produce(cli, tmp_path / "out", "run", small)
    scene = thermotile.lst(thermotile.unmix(thermotile.open_scene(small)))
    assert scene.lst.chunks and not (scene.qa & qa.FILL).all()
    np.testing.assert_allclose(scene.lst, read_asset(item, "lst")[0], atol=0.0051)
    assert all(callable(getattr(thermotile, name)) for name in thermotile.__all__)


def test_only_the_chosen_assets_are_written_and_they_serve_every_command(small, cli, tmp_path):
    whole = produce(cli, tmp_path / "whole", "run", small)
    lean = produce(cli, out := tmp_path / "lean", "run", small, "--assets", "lst")
    assert {path.stem for path in out.glob("data/*/*/*.tif")} == {"lst", "qa"}
    assert set(thermotile.open_scene(out)) == {"lst", "qa"}
    for name in ("lst", "qa"):
        assert lean["assets"][name]["file:checksum"] == whole["assets"][name]["file:checksum"]
    assert thermotile.run(small, out, assets="qa,lst", workers=0).skipped
    assert cli("verify", out).exit_code == 0
    assert thermotile.composite(out, tmp_path / "composite", workers=0).done
    zones = tmp_path / "zones.geojson"
    zones.write_text(json.dumps(lean["geometry"]))
    assert thermotile.zonal(out, zones, workers=0)["count"].sum() > 1000
    covers = produce(cli, out, "run", small, "--assets", "fractions")
    assert [step["step"] for step in covers["properties"]["thermotile:steps"]] == ["mask", "unmix"]
    assert "'lts'" in refusal(cli, tmp_path / "none", "run", small, "--assets", "lts", status=2)
