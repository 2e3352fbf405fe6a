"""Pages as headless Chromium shows them."""

import re
import shutil
import subprocess
from urllib.parse import unquote

from tests.conftest import unavailable


def load_page(path, scratch):
    """The page's DOM, once it has loaded with no error and with nothing from outside.

    The browser resolves no host name, so a request to one would be an error on its console.
    """
    browser = shutil.which("chromium") or unavailable("Chromium is not installed")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={scratch}/browser"]
    flags += ["--enable-logging=stderr", "--dump-dom", path.as_uri()]
    done = subprocess.run(
        [browser, *flags], capture_output=True, text=True, timeout=120, check=True
    )
    assert "CONSOLE" not in done.stderr, done.stderr
    assert not re.search(r"<script|@import|url\(", done.stdout)
    for link in re.findall(r'(?:src|href)="([^"]*)"', done.stdout):
        assert link.startswith("data:") or (path.parent / unquote(link)).is_file(), link
    return done.stdout
