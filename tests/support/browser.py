"""Pages as headless Chromium shows them."""

import base64
import contextlib
import itertools
import json
import re
import shutil
import subprocess
import time
from pathlib import Path
from urllib.parse import unquote

from tests.conftest import unavailable

PHONE, DESKTOP = (360, 740), (1280, 900)
_PATIENCE = 90


class Browser:
    """One tab, driven through the DevTools protocol."""

    def __init__(self, socket):
        self._socket, self._numbers = socket, itertools.count()
        self._session = None
        self.errors, self.responses = [], {}
        tab = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **tab)["sessionId"]
        for domain in ("Page", "Runtime", "Log", "Network"):
            self._call(f"{domain}.enable")

    def _call(self, method, **params):
        message = {"id": next(self._numbers), "method": method, "params": params}
        session = {"sessionId": self._session} if self._session else {}
        self._socket.send(json.dumps(message | session))
        while (reply := json.loads(self._socket.recv())).get("id") != message["id"]:
            event, facts = reply.get("method"), reply.get("params")
            if event == "Network.responseReceived":
                self.responses[facts["response"]["url"]] = facts["response"]["status"]
            elif event == "Runtime.exceptionThrown" or (
                event == "Log.entryAdded" and facts["entry"]["level"] == "error"
            ):
                self.errors.append(facts)
        assert "error" not in reply, reply
        return reply["result"]

    def open(self, url, size=DESKTOP):
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **screen)
        self._call("Emulation.setScrollbarsHidden", hidden=True)
        self._call("Page.navigate", url=url)
        self.wait("location.href != 'about:blank' && document.readyState == 'complete'")

    def evaluate(self, script):
        found = self._call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def wait(self, script):
        """Give the script's value, once that is true."""
        deadline = time.monotonic() + _PATIENCE
        while not (value := self.evaluate(script)):
            assert time.monotonic() < deadline, (script, self.errors)
            time.sleep(0.05)
        return value

    def click(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            self._call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def screenshot(self):
        """Give the whole page as a PNG."""
        size = self._call("Page.getLayoutMetrics")["cssContentSize"]
        shot = self._call(
            "Page.captureScreenshot", clip={**size, "scale": 1}, captureBeyondViewport=True
        )
        return base64.b64decode(shot["data"])

    def fits_the_screen(self):
        return self.evaluate("document.documentElement.scrollWidth <= innerWidth")


@contextlib.contextmanager
def open_browser(scratch):
    """Start Chromium. It resolves no host name, so a request to one is among its `errors`."""
    import websocket

    program = shutil.which("chromium") or unavailable("Chromium is not installed")
    port_file = Path(scratch, "browser", "DevToolsActivePort")
    port_file.unlink(missing_ok=True)
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    flags += [f"--user-data-dir={port_file.parent}", "--remote-debugging-port=0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([program, *flags, "--no-startup-window"], **quiet) as process:
        try:
            deadline = time.monotonic() + _PATIENCE
            while not (port_file.exists() and len(address := port_file.read_text().split()) == 2):
                assert time.monotonic() < deadline and process.poll() is None, "Chromium failed"
                time.sleep(0.05)
            url = "ws://127.0.0.1:{}{}".format(*address)
            socket = websocket.create_connection(
                url, _PATIENCE, suppress_origin=True, http_no_proxy=["127.0.0.1"]
            )
            with contextlib.closing(socket):
                yield Browser(socket)
        finally:
            process.terminate()


def load_page(path, scratch):
    """Give a page's HTML, once it has loaded on a phone with no error and nothing from outside."""
    with open_browser(scratch) as browser:
        browser.open(path.as_uri(), PHONE)
        page = browser.evaluate("document.documentElement.outerHTML")
        assert browser.fits_the_screen()
        assert not browser.errors
    assert not re.search(r"<script|@import|url\(", page)
    for link in re.findall(r'(?:src|href)="([^"]*)"', page):
        assert link.startswith("data:") or (path.parent / unquote(link)).is_file(), link
    return page
