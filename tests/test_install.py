"""The package as others get it: from a wheel or a git URL, away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
UV = str(Path(sys.executable).with_name("uv"))


def test_the_demo_runs_from_a_wheel_and_a_git_url_installs(tmp_path, data):
    environ = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

    def call(*command):
        return subprocess.run(
            command, cwd=tmp_path, env=environ, check=True, stdout=subprocess.PIPE
        ).stdout

    install = UV, "pip", "install", "--quiet", "--python", "env", "-c", ROOT / "requirements.txt"
    program = tmp_path / "env/bin/thermotile"
    call(UV, "build", "--wheel", "--quiet", "--out-dir", tmp_path, ROOT)
    call(UV, "venv", "--quiet", "--python", sys.executable, "env")
    call(*install, next(tmp_path.glob("*.whl")))
    found = json.loads(call(program, "demo", "--json"))
    errors = {name: error["rmse"] for name, error in found["errors"].items()}
    # The true emissivities are those of library materials. An error of 0.015 in them is 1 K.
    assert errors.pop("LST (K)") < 1 and errors.pop("emissivity") < 0.015
    assert max(errors.values()) < 0.12
    assert Path(found["report"]).is_file()
    call(*install, "--reinstall-package", "thermotile", f"git+{ROOT.as_uri()}")
    assert (
        b"grass"
        in call(
            program, "library", data / "speclib/aster-v2-commented", "--sensor", "aster"
        ).lower()
    )


def test_help_imports_nothing_heavy():
    script = "import sys, thermotile.cli as c; c.make_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    ).stdout.split()
    assert "typer" in loaded and not {"numpy", "dask", "pydantic"} & set(loaded)
