import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.services"]

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def unavailable(reason):
    """Skip the test; in CI, where nothing may be missing, fail it."""
    if os.environ.get("THERMOTILE_TEST_STRICT"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real sample data."""
    folder = os.environ.get("THERMOTILE_TEST_DATA")
    if not folder or not Path(folder, "landsat").is_dir():
        unavailable("THERMOTILE_TEST_DATA does not name the folder of sample data")
    return Path(folder).resolve()


@pytest.fixture
def cli():
    """Run the command in this process: `cli("run", path, "--out", out, "--workers", 0)`."""
    from typer.testing import CliRunner

    from thermotile.cli import make_app

    def invoke(*arguments):
        return CliRunner().invoke(make_app(), list(map(str, arguments)), catch_exceptions=False)

    return invoke
