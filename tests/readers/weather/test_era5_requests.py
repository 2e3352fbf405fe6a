"""The command `era5`, against a mock of the Climate Data Store on loopback."""

import json
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import thermotile
from tests.support.weather import era5
from thermotile.readers.weather.era5_requests import area_around, plan_requests

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


class Store(BaseHTTPRequestHandler):
    """Answers a request at once, with 18 kg/m2 over just the area and hours that it names."""

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, asked))
        if self.server.refusal:
            return self.answer(json.dumps({"message": self.server.refusal}).encode(), 403)
        north, west, south, east = asked["area"]
        month = f"{asked['year'][0]}-{asked['month'][0]}"
        times = [f"{month}-{day}T{hour}" for day in asked["day"] for hour in asked["time"]]
        fields = era5(times, [north, south], [west, east], tcwv=18.0, t2m=295.0, z=2000.0)
        self.server.file = bytes(fields.to_netcdf())
        done = {"state": "completed", "location": "/file", "content_length": len(self.server.file)}
        return self.answer(json.dumps(done).encode())

    def do_GET(self):
        self.answer(self.server.file if self.path == "/file" else b"{}")

    def answer(self, body, status=200):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def store(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Store) as server:
        server.requests, server.refusal = [], None
        monkeypatch.setenv("CDSAPI_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("CDSAPI_KEY", "1:dummy")
        monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "none"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_the_request_for_a_real_scene_is_printed(data, cli):
    (found,) = json.loads(cli("era5", data / "landsat/l5-l1-pre-para").stdout)
    request = found["request"]
    assert found["dataset"] == "reanalysis-era5-pressure-levels"
    assert [request[key] for key in ("year", "month", "day")] == [["1988"], ["08"], ["14"]]
    assert request["time"] == ["13:00", "14:00"] and request["area"] == [-3, -50, -4, -49]
    assert len(set(request["pressure_level"])) == 37


def test_what_is_downloaded_serves_a_run_and_is_not_asked_for_twice(data, cli, store, tmp_path):
    scene, folder = data / "landsat/l5-l1-pre-para", tmp_path / "era5"
    store.refusal = "required licences not accepted"
    refused = cli("era5", scene, "--single-levels", "--out", folder)
    assert refused.exit_code == 1 and store.refusal in refused.stderr and not list(folder.glob("*"))
    store.refusal = None
    for _ in range(2):
        assert cli("era5", scene, "--single-levels", "--out", folder).exit_code == 0
    assert [path for path, _ in store.requests] == ["/resources/reanalysis-era5-single-levels"] * 2
    plain = thermotile.mask(thermotile.open_scene(scene), cloud_mask="none", water_mask="none")
    used = thermotile.lst(thermotile.emissivity(plain, 0.98), water_vapour=folder).steps[-1]
    assert (used["water_vapour"], used["air_temperature"]) == (1.8, 295)


def test_days_share_a_request_and_midnight_is_crossed():
    area = area_around(np.array([10.2, 11.1]), np.array([179.3, -179.6]))
    assert area == (12, 179, 10, 181)
    times = [datetime(2020, 1, day, 10, 20) for day in (3, 19)] + [datetime(2020, 1, 31, 23, 40)]
    found = [r.request for r in plan_requests([(time, area) for time in times], "single-levels")]
    assert [(r["month"], r["day"], r["time"]) for r in found] == [
        (["01"], ["03", "19"], ["10:00", "11:00"]),
        (["01"], ["31"], ["23:00"]),
        (["02"], ["01"], ["00:00"]),
    ]
