"""A peer written from docs/peer-protocol.md alone, with the standard library, that can be told to misbehave."""

import contextlib
import hmac
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.processes import SECRET, request


def sign(secret, lines, body):
    return hmac.new(secret.encode(), "".join(f"{line}\n" for line in lines).encode() + body, "sha256").hexdigest()


def signed_headers(sender, receiver, path, body, secret=SECRET, skew_s=0):
    now = int(time.time()) + skew_s
    signature = sign(secret, ["coopzoom-request-v1", sender, receiver, now, "POST", path], body)
    return {"Coopzoom-Sender": sender, "Coopzoom-Time": str(now), "Coopzoom-Signature": signature}


class Partner(ThreadingHTTPServer):
    request_queue_size = 256
    daemon_threads = True
    skew_s = 0

    def __init__(self, name="partner", keep_alive=False):
        super().__init__(("127.0.0.1", 0), KeptAlive if keep_alive else Handler)
        self.name = name
        self.on_other = self.agree
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.config = {"peers": []}
        self.received = []
        self.probes = []
        """Kept apart from `received`, as they come by the clock."""
        self.on_call = self.deliver
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @staticmethod
    def deliver(handler):
        handler.reply({"id": "tent", "best_guess": True, "payload": {"title": "Tent"}, "from_the_future": 1})

    def agree(self, handler):
        statement = {"unit": "click", "unsent": 0, "days": {}, "time": time.time() + self.skew_s}
        handler.reply({"applied": 0, "count": None} | statement)

    def messages(self, route):
        return [json.loads(body) for path, body in self.received if path.endswith(route)]

    def send(self, node, route, message, **signing):
        path, body = f"/peer/v1/{route}", json.dumps(message).encode()
        headers = signed_headers(signing.pop("sender", self.name), node.name, path, body, **signing)
        response = request(node.port, "POST", path, body, headers)
        if response.status != 401:
            lines = ["coopzoom-reply-v1", headers["Coopzoom-Signature"], response.status]
            assert response.headers["Coopzoom-Signature"] == sign(signing.get("secret", SECRET), lines, response.body)
        return response


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        sender, sent = self.headers["Coopzoom-Sender"], self.headers["Coopzoom-Time"]
        lines = ["coopzoom-request-v1", sender, self.server.name, sent, "POST", self.path]
        with contextlib.suppress(OSError):
            if self.headers["Coopzoom-Signature"] != sign(SECRET, lines, body):
                self.reply({}, 401)
                return
            self.message = json.loads(body)
            (self.server.probes if self.message.get("probe") else self.server.received).append((self.path, body))
            if self.path.endswith("calls"):
                self.server.on_call(self)
            else:
                self.server.on_other(self)

    def reply(self, message, status=200, secret=SECRET, headers=()):
        body = message if isinstance(message, bytes) else json.dumps(message).encode()
        signature = sign(secret, ["coopzoom-reply-v1", self.headers["Coopzoom-Signature"], status], body)
        self.send_response(status)
        for name, value in [("Content-Length", len(body)), ("Coopzoom-Signature", signature), *headers]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class KeptAlive(Handler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
