"""Stands between a client and a test's own node, and mistreats the requests that it is told to."""

import contextlib
import socket
import threading
import time
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from service.peers.signing import SIGNATURE
from tests.processes import request


def wire(status, body=b"", **headers):
    lines = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items())
    return f"HTTP/1.1 {status} X\r\nContent-Length: {len(body)}\r\n{lines}\r\n".encode() + body


INTERIM = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\nHTTP/1.1 102 Processing\r\n\r\n"


class Proxy(ThreadingHTTPServer):
    """Each request takes the next of `plan`: a mishap's name, or bytes to answer with in the node's place."""

    request_queue_size = 128

    def __init__(self, node, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.socket = tls.wrap_socket(self.socket, server_side=True) if tls else self.socket
        self.node = node
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.plan = deque()
        self.arrivals, self.paths, self.replies, self.connections = [], [], [], []
        self.ended = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def cut_connections(self):
        for connection in self.connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *_):
        self.ended.set()
        self.shutdown()
        self.cut_connections()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        self.server.connections.append(self.connection)
        with contextlib.suppress(OSError):
            super().handle()

    def do_POST(self):
        proxy, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy.arrivals.append(time.monotonic())
        proxy.paths.append(self.path)
        step = proxy.plan.popleft() if proxy.plan else "pass"
        self.close_connection = step not in ("pass", "hint", "hint early")
        if isinstance(step, bytes):
            self.wfile.write(step.replace(b"\r\n", b"\r\nConnection: close\r\n", 1))
            return
        if step == "hint early":
            self.wfile.write(INTERIM)
        reply = request(proxy.node.port, self.command, self.path, body, dict(self.headers))
        proxy.replies.append(reply)
        signed = {name: value for name, value in reply.headers.items() if name.lower() == SIGNATURE.lower()}
        self._answer(step, wire(reply.status, reply.body, **signed))

    do_GET = do_PUT = do_PATCH = do_DELETE = do_POST

    def _answer(self, step, data):
        if step == "hold":
            self.server.ended.wait()
        elif step == "trickle":
            for byte in data:
                self.wfile.write(bytes([byte]))
                self.server.ended.wait(0.05)
        else:
            sent = {"pass": data, "hint early": data, "hint": INTERIM + data, "lose": b"", "halve": data[:-10]}
            self.wfile.write(sent[step])
