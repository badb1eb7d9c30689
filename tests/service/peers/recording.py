"""What passed between nodes: a TCP relay that records it, and the outcomes that a node has logged."""

import contextlib
import io
import json
import select
import socket
import threading
from http.client import parse_headers
from socketserver import BaseRequestHandler, ThreadingTCPServer

from service.store.records import BODY_FIELD, Served, decode_entry


def served(redis, node):
    entries = (decode_entry(fields[BODY_FIELD]) for _, fields in redis.xrange(node.keys.log))
    return [entry for entry in entries if isinstance(entry, Served)]


class Recorder(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, node):
        super().__init__(("127.0.0.1", 0), _Link)
        self.target = node.port
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.sent, self.answered = [], []
        """The bytes to the node and from it, for each connection."""
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def bodies(streams):
    """The JSON of each whole HTTP message."""
    for stream in map(io.BytesIO, streams):
        while stream.readline():
            length = int(parse_headers(stream).get("content-length", 0))
            if length and len(body := stream.read(length)) == length:
                yield json.loads(body)


class _Link(BaseRequestHandler):
    def handle(self):
        self.server.sent.append(sent := bytearray())
        self.server.answered.append(answered := bytearray())
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as node:
            ways = {self.request: (node, sent), node: (self.request, answered)}
            while data := (source := select.select(list(ways), [], [])[0][0]).recv(1 << 20):
                target, record = ways[source]
                record += data
                target.sendall(data)
