"""Puts a local server behind TLS, and behind a network that takes its time."""

import asyncio
import contextlib
import ssl
import subprocess
import threading

from tests.deploy.tools import need


def issue(folder, key_usage=True):
    """Makes a private CA and a certificate for 127.0.0.1. Returns the CA's file and the server's context."""

    def make(name, *options):
        command = [need("openssl"), "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        files = ["-subj", f"/CN={name}", "-out", f"{name}.pem", "-keyout", f"{name}.key"]
        subprocess.run([*command, *files, *options], check=True, capture_output=True, cwd=folder)

    make("ca", *(["-addext", "keyUsage=critical,keyCertSign"] if key_usage else []))
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    make("peer", "-CA", "ca.pem", "-CAkey", "ca.key", *leaf)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "peer.pem", folder / "peer.key")
    return folder / "ca.pem", context


class Distant(contextlib.AbstractContextManager):
    """`url` leads through the delay to a TLS proxy, and on to `port`. A first reply takes 3 round trips."""

    def __init__(self, port, tls, round_trip_s):
        self.round_trip_s = round_trip_s
        self.connections = 0
        self._ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(port, tls)))
        self._thread.start()
        assert self._ready.wait(30)

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._done.set)
        self._thread.join()

    async def _serve(self, port, tls):
        self._loop, self._done = asyncio.get_running_loop(), asyncio.Event()
        proxy = await asyncio.start_server(lambda *client: _relay(client, port, 0), "127.0.0.1", 0, ssl=tls)

        async def travel(*client):
            self.connections += 1
            await _relay(client, proxy.sockets[0].getsockname()[1], self.round_trip_s)

        network = await asyncio.start_server(travel, "127.0.0.1", 0)
        self.url = f"https://127.0.0.1:{network.sockets[0].getsockname()[1]}"
        self._ready.set()
        await self._done.wait()
        network.close()
        proxy.close()


async def _relay(client, port, round_trip_s):
    with contextlib.closing(client[1]), contextlib.suppress(OSError, asyncio.CancelledError):
        await asyncio.sleep(round_trip_s)  # TCP's handshake, which loopback does at once
        server = await asyncio.open_connection("127.0.0.1", port)
        with contextlib.closing(server[1]):
            await asyncio.gather(
                _pass_on(client[0], server[1], round_trip_s / 2), _pass_on(server[0], client[1], round_trip_s / 2)
            )


async def _pass_on(reader, writer, delay_s):
    later = asyncio.get_running_loop().call_later
    with contextlib.suppress(OSError):
        while data := await reader.read(1 << 16):
            later(delay_s, lambda data: writer.is_closing() or writer.write(data), data)
    await asyncio.sleep(delay_s)
    writer.close()
