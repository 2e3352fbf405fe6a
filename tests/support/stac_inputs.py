"""The sample scenes as the public archives list them, and a web server to stand in for those.

The items are the archives' own, so their assets have the real names. Every address is rewritten.
"""

import copy
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

COLOMBIA = "landsat/l8-l2sp-colombia"
AUSTRALIA = "landsat/l5-l2sp-au-tiny"
AMAZON = "landsat/l8-l2sp-amazon-allcloud"
TEMPLATES = {
    "earth-search": "stac/landsat-earthsearch/LC08_L2SP_033032_20231008_02_T1.json",
    "planetary-computer": "stac/landsat-pc/landsat-c2-l2-pc.json",
    "usgs-sr": "stac/landsat-usgs/LT05_L2SP_010067_19860424_20200918_02_T2_SR_stac.json",
    "usgs-st": "stac/landsat-usgs/LT05_L2SP_010067_19860424_20200918_02_T2_ST_stac.json",
}
_PRODUCT = r"L[CET]0\d_L2S[PR]_\d{6}_\d{8}_\d{8}_02_T\d"


def product_id(folder):
    return next(folder.glob("*_MTL.txt")).name.removesuffix("_MTL.txt")


def shipped_item(folder, half, base=None):
    """The STAC 0.7 item that USGS ships in a product's folder, with its assets under `base`."""
    item = json.loads(next(folder.glob(f"*_{half}_stac.json")).read_text())
    return _rewritten(item, folder, base)


def listed_item(data, template, scene, base=None):
    """An archive's item, made to describe the sample `scene` with its files under `base`."""
    folder = data / scene
    item = json.loads((data / TEMPLATES[template]).read_text())
    item = item[0] if isinstance(item, list) else item
    own, name = shipped_item(folder, "SR"), product_id(folder)
    item["id"] = name + item["id"][-3:] if "usgs" in template else name[:25] + name[34:]
    item |= {"geometry": own["geometry"], "bbox": own["bbox"]}
    time = re.search(r'SCENE_CENTER_TIME = "(.{8})', (folder / f"{name}_MTL.txt").read_text())[1]
    item["properties"] |= {
        "datetime": f"{own['properties']['datetime'][:10]}T{time}Z",
        "eo:cloud_cover": own["properties"]["eo:cloud_cover"],
        "view:sun_elevation": own["properties"]["eo:sun_elevation"],
        "view:sun_azimuth": own["properties"]["eo:sun_azimuth"],
    }
    return _rewritten(item, folder, base)


def _rewritten(item, folder, base):
    item = copy.deepcopy(item) | {"links": []}
    assets = {}
    for key, asset in item["assets"].items():
        name = re.sub(_PRODUCT, product_id(folder), asset["href"].rpartition("/")[2])
        if name and (folder / name).is_file():
            asset.pop("alternate", None)
            assets[key] = {**asset, "href": f"{base or folder}/{name}"}
    return item | {"assets": assets}


def write_json(path, value):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(value))
    return path


def upload(store, folder, url):
    """Copy a folder's files to `url` on the store."""
    client, prefix = store.client(), url.removeprefix(f"s3://{store.bucket}/")
    for path in folder.iterdir():
        client.put_object(Bucket=store.bucket, Key=f"{prefix}/{path.name}", Body=path.read_bytes())
    return url


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        server, parts = self.server, urlsplit(self.path)
        query = {name: values[0] for name, values in parse_qs(parts.query).items()}
        server.requests.append((parts.path, query, dict(self.headers)))
        path = Path(server.folder, unquote(parts.path).lstrip("/"))
        answer = server.intercept(parts.path, query, self.headers)
        if isinstance(answer, dict):
            return self.reply(
                200, json.dumps(answer).encode(), {"Content-Type": "application/json"}
            )
        if isinstance(answer, tuple):
            return self.reply(answer[0], b"", answer[1])
        if answer or not path.is_file():
            return self.reply(answer or 404, b"", {})
        content = path.read_bytes()
        headers = {"ETag": f'"{path.stat().st_mtime_ns}"'}
        if span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "")):
            start, size = int(span[1]), len(content)
            content = content[start : int(span[2] or size) + 1]
            headers["Content-Range"] = f"bytes {start}-{start + len(content) - 1}/{size}"
        return self.reply(206 if span else 200, content, headers)

    do_HEAD = do_GET

    def reply(self, status, content, headers):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(content)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.server.sent += len(content)
            self.wfile.write(content)

    def log_message(self, *_):
        pass


@contextmanager
def web_server(folder, intercept=lambda path, query, headers: None):
    """Serve `folder` on loopback, with ranges. `intercept` may answer with a status, with a status
    and headers, or with JSON.

    The server has `url`, the `requests` that it got and the bytes that it has `sent`.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.handle_error = lambda *_: None  # a client may hang up on a body
        server.folder, server.intercept, server.requests, server.sent = folder, intercept, [], 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
