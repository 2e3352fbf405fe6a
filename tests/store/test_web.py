"""Files on web servers: proxies, credentials, waiting, and what a refusal is called."""

import base64
import functools
import http.server
import socket
import threading
import time

import numpy as np
import pytest
import xarray as xr

import thermotile
from tests.support.stac_inputs import AUSTRALIA, web_server
from thermotile_store import urls

BASIC = "Basic " + base64.b64encode(b"me:secret").decode()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in ("http_proxy", "no_proxy", "HTTP_PROXY", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("THERMOTILE_RETRY_SECONDS", "5")
    (tmp_path / "file.txt").write_text("abcdef")
    return tmp_path


def sent(server):
    return [headers.get("Authorization") for *_, headers in server.requests]


def test_a_proxy_is_used(folder, monkeypatch):
    with web_server(folder) as proxy, web_server(folder) as origin:
        monkeypatch.setenv("http_proxy", proxy.url)
        assert urls.read_range(f"{origin.url}/file.txt", 1, 3) == b"bc"
    assert len(proxy.requests) == 1 and not origin.requests


@pytest.mark.parametrize("how", ["token", "netrc", "url"])
def test_credentials_do_not_follow_a_redirect_to_another_host(how, folder, monkeypatch):
    with web_server(folder) as other:
        moved = {"Location": f"{other.url.replace('127.0.0.1', 'localhost')}/file.txt"}
        with web_server(folder, lambda *_: (302, moved)) as own:
            url = own.url.replace("//", "//me:secret@") if how == "url" else own.url
            if how == "token":
                monkeypatch.setenv("THERMOTILE_BEARER_TOKENS", "127.0.0.1=T0KEN, example.org=OTHER")
            elif how == "netrc":
                entries = "machine 127.0.0.1 login me password secret\ndefault login a password b\n"
                (folder / "netrc").write_text(entries)
            monkeypatch.setenv("EARTHDATA_TOKEN", "FOR-NASA-ONLY")
            assert urls.read_bytes(f"{url}/file.txt") == b"abcdef"
    assert sent(own) == ["Bearer T0KEN" if how == "token" else BASIC]
    assert sent(other) == [None]


def test_a_login_on_another_host_gives_a_cookie_as_earthdata_does(folder):
    def archive(path, query, headers):
        if path == "/back":
            return 302, {"Location": "/file.txt", "Set-Cookie": f"pass={query['code']}"}
        return None if headers.get("Cookie") == "pass=7" else (302, {"Location": login_url})

    def login(path, query, headers):
        known = headers.get("Authorization") == BASIC
        return (302, {"Location": f"{server.url}/back?code=7"}) if known else 401

    with web_server(folder, archive) as server, web_server(folder, login) as gate:
        login_url = gate.url.replace("127.0.0.1", "localhost")
        with pytest.raises(PermissionError, match=r"status 401; .* \.netrc"):
            urls.read_bytes(f"{server.url}/file.txt")
        (folder / "netrc").write_text("machine localhost login me password secret\n")
        assert [urls.read_bytes(f"{server.url}/file.txt") for _ in range(2)] == [b"abcdef"] * 2
    assert set(sent(server)) == {None} and len(gate.requests) == 2


def test_retry_after_is_waited_for_unless_it_is_too_long(folder, monkeypatch):
    waits, answers = [], [(429, {"Retry-After": "3"}), None, (503, {"Retry-After": "3600"})]
    monkeypatch.setattr(time, "sleep", waits.append)
    with web_server(folder, lambda *_: answers.pop(0)) as server:
        assert urls.read_bytes(f"{server.url}/file.txt") == b"abcdef"
        with pytest.raises(OSError, match="status 503"):
            urls.read_bytes(f"{server.url}/file.txt")
    assert waits == [3]


def test_a_refusal_is_not_called_a_missing_file(folder, cli, monkeypatch):
    monkeypatch.setenv("THERMOTILE_RETRY_SECONDS", "0")

    def message(url):
        result = cli("run", f"{url}/scene.tif?key=SECRET", "--out", folder / "out", "--workers", 0)
        assert result.exit_code == 1 and "SECRET" not in result.stderr
        return " ".join(result.stderr.split())

    with web_server(folder) as server:
        assert "does not exist" in message(server.url)
    with web_server(folder, lambda *_: 401) as server:
        assert "status 401" in message(server.url)
    with socket.socket() as closed:  # bound, so that nothing else listens there
        closed.bind(("127.0.0.1", 0))
        assert "could not be reached" in message(f"http://127.0.0.1:{closed.getsockname()[1]}")


@pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")
def test_an_index_page_is_a_folder_and_a_zarr_stack_is_read(data, folder):
    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    (folder / "scene").symlink_to(data / AUSTRALIA)
    cube = xr.Dataset({"red": (("y", "x"), np.eye(8, dtype=np.float32) / 4 + 0.1)})
    cube.to_zarr(folder / "stack.zarr", zarr_format=2)
    handler = functools.partial(Quiet, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name in ("scene", "stack.zarr"):
            found = thermotile.open_scene(f"http://127.0.0.1:{server.server_port}/{name}").image
            np.testing.assert_array_equal(found, thermotile.open_scene(folder / name).image)
        server.shutdown()
