"""A proxy in front of the local store, for spoiling or counting its requests."""

import http.client
from http.server import BaseHTTPRequestHandler


class Relay(BaseHTTPRequestHandler):
    """Passes each request on to the loopback port `server.store`."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.relay(self.rfile.read(int(self.headers.get("Content-Length", 0))))

    do_PUT = do_POST = do_HEAD = do_DELETE = do_GET

    def ask(self, body):
        store = http.client.HTTPConnection("127.0.0.1", self.server.store)
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        store.request(self.command, self.path, body, headers)
        answer = store.getresponse()
        content = answer.read()
        store.close()
        return answer, content

    def relay(self, body):
        """Returns the bytes of the answer's body."""
        answer, content = self.ask(body)
        self.send_response(answer.status)
        kept = {k: v for k, v in answer.getheaders() if k.lower() != "transfer-encoding"}
        for name, value in {"Content-Length": len(content), **kept}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)
        return len(content)

    def log_message(self, *_):
        pass
